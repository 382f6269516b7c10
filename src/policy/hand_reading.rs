//! Whether a reading that someone typed is a likely slip.

use std::collections::HashMap;

use crate::{
    ledger::{Micro, to_exact},
    model::{
        Reading, Time, Zone, channel,
        time::{DAY, HOUR},
    },
};

/// A time and the counter's level.
type Point = (Time, Micro);

const REMEMBERED: i64 = 400 * DAY;
/// Use may be so many times the most that it has been. Less than `TRIFLE` is never worth a question.
const TIMES_THE_USUAL: i128 = 3;
const TRIFLE: Micro = 20_000_000;
/// With no use to compare with, a level that is about ten times the last has a digit too many.
const A_DIGIT_MORE: Micro = 9;

/// The trusted readings of one counter around a time.
#[derive(Default)]
pub struct Neighbours {
    /// In order of time, about a day apart or more, and ending with the last one before.
    earlier: Vec<Point>,
    pub later: Option<Point>,
}

impl Neighbours {
    /// Takes them in order of time.
    pub fn see(&mut self, point: Point, time: Time) {
        if point.0 > time {
            self.later.get_or_insert(point);
        } else if point.0 < time {
            if let [.., before, last] = self.earlier[..]
                && last.0 - before.0 < DAY
            {
                self.earlier.pop();
            }
            self.earlier.push(point);
        }
    }

    pub fn last(&self) -> Option<Point> {
        self.earlier.last().copied()
    }

    /// The most that it used in an hour, on average over any time about as long as `seconds`.
    fn highest_pace(&self, seconds: i64) -> Option<i128> {
        let (end, _) = self.last()?;
        let recent = self
            .earlier
            .partition_point(|it| end - it.0 > REMEMBERED)
            .saturating_sub(1);
        let pace = |(place, from): (usize, &Point)| {
            let rest = &self.earlier[recent + place + 1..];
            let to = rest
                .iter()
                .find(|it| it.0 - from.0 >= seconds / 2)
                .or(rest.last().filter(|_| place == 0))?;
            (to.1 >= from.1).then(|| {
                i128::from(to.1 - from.1) * i128::from(HOUR) / i128::from((to.0 - from.0).max(1))
            })
        };
        self.earlier[recent..]
            .iter()
            .enumerate()
            .filter_map(pace)
            .max()
    }

    /// `most_per_hour` is the meter's limit.
    pub fn objection(
        &self,
        (time, level): Point,
        most_per_hour: Micro,
        unit: &str,
        zone: Zone,
    ) -> Option<String> {
        let shown = |(time, level): Point| {
            format!("{} {unit} at {}", to_exact(level), time.on_the_wall(zone))
        };
        if let Some(later) = self
            .later
            .filter(|later| later.1 < level && self.last().is_none_or(|last| last.1 <= later.1))
        {
            return Some(format!("it is above the next reading, {}", shown(later)));
        }
        let last = self.last()?;
        let used = level - last.1;
        let seconds = time - last.0;
        let allows = |per_hour: i128, seconds: i64| {
            i128::from(used) <= per_hour * i128::from(seconds) / i128::from(HOUR)
        };
        let why = match self.highest_pace(seconds) {
            _ if used < 0 => return Some(format!("it is below the last reading, {}", shown(last))),
            _ if !allows(most_per_hour.into(), seconds) => {
                "more than the meter's `max_kw` or `max_m3_per_hour` allows"
            }
            _ if used <= TRIFLE || self.later.is_some() => return None,
            Some(pace) if !allows(TIMES_THE_USUAL * pace, seconds.max(DAY)) => {
                "over three times the most that it has used in such a time"
            }
            None if last.1 >= TRIFLE && level / A_DIGIT_MORE >= last.1 => {
                "as if it had a digit too many"
            }
            _ => return None,
        };
        Some(format!(
            "it would mean {} {unit} since the last reading, {}, which is {why}",
            to_exact(used),
            shown(last)
        ))
    }
}

/// Finds the values of a file that someone should look at. They are stored all the same, since a sheet has many.
pub struct Slips {
    zone: Zone,
    /// By counter. None for a file that is too long to have been typed.
    neighbours: Option<HashMap<String, Neighbours>>,
    pub notes: Vec<String>,
}

impl Slips {
    pub fn new(rows: u64, zone: Zone) -> Self {
        const MOST_TYPED_ROWS: u64 = 10_000;
        Self {
            zone,
            neighbours: (rows <= MOST_TYPED_ROWS).then(HashMap::new),
            notes: Vec::new(),
        }
    }

    /// Takes one meter's readings in order, once they are judged.
    pub fn see(&mut self, reading: &Reading, is_new: bool) {
        const MOST_NOTES: usize = 3;
        if self.notes.len() >= MOST_NOTES
            || (self.neighbours.is_none() && (!is_new || reading.suspects().next().is_none()))
        {
            return;
        }
        for (column, cell) in reading
            .columns()
            .filter(|(column, _)| channel::is_judged(&column.channel))
        {
            let Some(level) = cell.raw().and_then(|it| it.rounded_to(-6)) else {
                continue;
            };
            let point = (reading.time, level);
            let unit = channel::unit(&column.channel);
            let own = self
                .neighbours
                .as_mut()
                .map(|all| all.entry(column.channel.clone()).or_default());
            let is_suspect = cell.suspect().is_some();
            let is_by_hand = |own: &&Neighbours| {
                is_suspect
                    || own
                        .last()
                        .is_some_and(|last| reading.time - last.0 >= 2 * DAY)
            };
            let why = own
                .as_deref()
                .filter(|_| is_new)
                .filter(is_by_hand)
                .and_then(|own| own.objection(point, Micro::MAX, unit, self.zone));
            if is_new && (is_suspect || why.is_some()) {
                self.notes.push(format!(
                    "check {} {unit} of meter {} at {}{}: {}",
                    to_exact(level),
                    reading.meter(),
                    reading.time.on_the_wall(self.zone),
                    if is_suspect {
                        ", which is suspect, and the reading before it"
                    } else {
                        ""
                    },
                    why.as_deref()
                        .unwrap_or("it fell, or rose faster than the meter can count")
                ));
            }
            own.filter(|_| !is_suspect)
                .into_iter()
                .for_each(|own| own.see(point, Time::LATEST));
        }
    }
}
