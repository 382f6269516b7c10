//! Whether a reading that someone typed is a likely slip.

use std::collections::HashMap;

use crate::{
    ledger::{Micro, to_exact},
    model::{
        Reading, Span, Time, Zone, channel,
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

/// Readings in order of time, about a day apart or more, and ending with the very last.
#[derive(Default)]
struct Trace(Vec<Point>);

impl Trace {
    fn push(&mut self, point: Point) {
        if let [.., before, last] = self.0[..]
            && last.0 - before.0 < DAY
        {
            self.0.pop();
        }
        self.0.push(point);
    }

    /// The most that it used in an hour within `span`, on average over any time about as long as `seconds`.
    fn highest_pace(&self, span: Span, seconds: i64) -> Option<i128> {
        let first = self
            .0
            .partition_point(|it| it.0 < span.from)
            .saturating_sub(1);
        let near = &self.0[first
            ..self
                .0
                .len()
                .min(self.0.partition_point(|it| it.0 < span.to) + 1)];
        let pace = |(place, from): (usize, &Point)| {
            let rest = &near[place + 1..];
            let to = rest
                .iter()
                .find(|it| it.0 - from.0 >= seconds / 2)
                .or(rest.last().filter(|_| place == 0))?;
            (to.1 >= from.1).then(|| {
                i128::from(to.1 - from.1) * i128::from(HOUR) / i128::from((to.0 - from.0).max(1))
            })
        };
        near.iter().enumerate().filter_map(pace).max()
    }

    /// Why the step from `from` to `to` is unlikely beside these readings.
    fn objection(&self, from: Point, to: Point, most_per_hour: Micro) -> Option<&'static str> {
        let used = to.1 - from.1;
        let seconds = to.0 - from.0;
        let allows = |per_hour: i128, seconds: i64| {
            i128::from(used) <= per_hour * i128::from(seconds) / i128::from(HOUR)
        };
        let remembered = Span {
            from: from.0 - REMEMBERED,
            to: to.0 + REMEMBERED,
        };
        match self.highest_pace(remembered, seconds) {
            _ if !allows(most_per_hour.into(), seconds) => {
                Some("more than the meter's `max_kw` or `max_m3_per_hour` allows")
            }
            _ if used <= TRIFLE => None,
            Some(pace) => (!allows(TIMES_THE_USUAL * pace, seconds.max(DAY)))
                .then_some("over three times the most that it has used in such a time"),
            None => (from.1 >= TRIFLE && to.1 / A_DIGIT_MORE >= from.1)
                .then_some("as if one of the two had a digit too many"),
        }
    }
}

/// The trusted readings of one counter around a time.
#[derive(Default)]
pub struct Neighbours {
    earlier: Trace,
    later: Trace,
}

impl Neighbours {
    /// Takes them in order of time.
    pub fn see(&mut self, point: Point, time: Time) {
        if point.0 > time {
            self.later.push(point);
        } else if point.0 < time {
            self.earlier.push(point);
        }
    }

    pub fn last(&self) -> Option<Point> {
        self.earlier.0.last().copied()
    }

    /// Whether the last two before `time` reach over days, as hand readings do.
    fn are_far_apart(&self, time: Time) -> bool {
        self.earlier
            .0
            .iter()
            .rev()
            .take(2)
            .any(|it| time - it.0 > 3 * DAY)
    }

    /// `most_per_hour` is the meter's limit.
    pub fn objection(
        &self,
        own: Point,
        most_per_hour: Micro,
        unit: &str,
        zone: Zone,
    ) -> Option<String> {
        let shown = |(time, level): Point| {
            format!("{} {unit} at {}", to_exact(level), time.on_the_wall(zone))
        };
        let (side, other, why) = match (self.last(), self.later.0.first().copied()) {
            (Some(last), _) if own.1 < last.1 => {
                return Some(format!("it is below the last reading, {}", shown(last)));
            }
            (last, Some(next)) if own.1 > next.1 && last.is_none_or(|last| last.1 <= next.1) => {
                return Some(format!("it is above the next reading, {}", shown(next)));
            }
            (Some(last), Some(next)) => {
                let all = Trace([&self.earlier.0[..], &self.later.0].concat());
                match all.objection(last, own, most_per_hour) {
                    Some(why) => ("since the last", last, why),
                    None => (
                        "up to the next",
                        next,
                        all.objection(own, next, most_per_hour)?,
                    ),
                }
            }
            (Some(last), None) => (
                "since the last",
                last,
                self.earlier.objection(last, own, most_per_hour)?,
            ),
            (None, Some(next)) => (
                "up to the next",
                next,
                self.later.objection(own, next, most_per_hour)?,
            ),
            (None, None) => return None,
        };
        Some(format!(
            "it would mean {} {unit} {side} reading, {}, which is {why}",
            to_exact((own.1 - other.1).abs()),
            shown(other)
        ))
    }
}

/// Finds the values of a file that someone should look at. They are stored all the same, since a sheet has many.
pub struct Slips {
    zone: Zone,
    /// By counter. None for a file that is too long to have been typed.
    neighbours: Option<HashMap<String, Neighbours>>,
    /// The step from a new reading to a stored one is new too.
    follows_new: bool,
    pub notes: Vec<String>,
}

impl Slips {
    pub fn new(rows: u64, zone: Zone) -> Self {
        const MOST_TYPED_ROWS: u64 = 10_000;
        Self {
            zone,
            neighbours: (rows <= MOST_TYPED_ROWS).then(HashMap::new),
            follows_new: false,
            notes: Vec::new(),
        }
    }

    /// Takes one meter's readings in order, once they are judged.
    pub fn see(&mut self, reading: &Reading, is_new: bool) {
        const MOST_NOTES: usize = 3;
        let is_new = std::mem::replace(&mut self.follows_new, is_new) || is_new;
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
            let is_by_hand = |own: &&Neighbours| is_suspect || own.are_far_apart(reading.time);
            let why = own
                .as_deref()
                .filter(|_| is_new)
                .filter(is_by_hand)
                .and_then(|own| own.objection(point, Micro::MAX, unit, self.zone));
            if is_new && (is_suspect || why.is_some()) {
                self.notes.push(format!(
                    "check {} {unit} of meter {} at {}{} and the reading before it: {}",
                    to_exact(level),
                    reading.meter(),
                    reading.time.on_the_wall(self.zone),
                    if is_suspect {
                        ", which is suspect,"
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
