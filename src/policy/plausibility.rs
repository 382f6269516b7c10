//! Whether a file's counter values can mean what it says. A glitch or an idle meter is no reason to refuse one.

use std::collections::BTreeSet;

use crate::{
    ledger::{Micro, Quality, Quarter, to_exact},
    model::{
        Exact, Reading, Source, Span, Time, channel,
        time::{DAY, QUARTER},
    },
};

const SUSPECT_LEVELS: usize = 5;
const FRUITLESS_LEVELS: usize = 3;
/// One value in so many may be suspect.
const SUSPECT_SHARE: u64 = 5;

/// Intervals that are so many times what the meter has used so far are likely in Wh.
const LIKE_A_THOUSAND: f64 = 300.0;

/// A counter's mean use in an hour.
#[derive(Clone, Copy, Default)]
pub struct Pace {
    energy: f64,
    seconds: i64,
}

impl Pace {
    pub fn add(&mut self, energy: Micro, seconds: i64) {
        self.energy += energy as f64;
        self.seconds += seconds;
    }

    /// How many times `usual` it is, if that is like a thousand and both are known for a day or more.
    pub fn far_above(self, usual: Self) -> Option<f64> {
        let [own, usual] = [self, usual].map(|it| {
            (it.seconds >= DAY && it.energy > 0.0).then(|| it.energy / it.seconds as f64)
        });
        Some(own? / usual?).filter(|times| *times >= LIKE_A_THOUSAND)
    }
}

/// A quarter-hour that polled readings measured, and that an import would change.
struct Moved {
    channel: String,
    start: Time,
    before: Micro,
    after: Option<Micro>,
}

#[derive(Default)]
struct Levels {
    /// Only the first few.
    different: BTreeSet<Exact>,
    last: Option<Exact>,
}

/// What is seen of one meter while its ledger is derived with a file's rows.
#[derive(Default)]
pub struct Evidence {
    /// The file's counter values, whether new or not.
    pub values: u64,
    pub suspects: u64,
    suspect_levels: BTreeSet<Exact>,
    /// By column.
    levels: Vec<Levels>,
    rises: u64,
    falls: u64,
    has_counted: bool,
    /// The times in which it was polled at least each quarter-hour, and those beside a replaced value.
    polled: Vec<Span>,
    replaced: Vec<Span>,
    moved: Option<Moved>,
}

fn note_level(levels: &mut BTreeSet<Exact>, level: Exact) {
    if levels.len() < SUSPECT_LEVELS {
        levels.insert(level);
    }
}

/// Makes the last span longer if `span` begins within `reach` of its end.
fn extend(spans: &mut Vec<Span>, span: Span, reach: i64) {
    match spans.last_mut() {
        Some(last) if (last.from..=last.to + reach).contains(&span.from) => {
            last.to = last.to.max(span.to)
        }
        _ => spans.push(span),
    }
}

fn covers(spans: &[Span], start: Time) -> bool {
    spans
        .iter()
        .any(|span| span.from <= start && start + QUARTER <= span.to)
}

impl Evidence {
    /// With whether a counter advanced by it.
    pub fn see_new(&mut self, reading: &Reading, has_counted: bool) {
        self.has_counted |= has_counted;
        self.levels
            .resize_with(reading.cells.len(), Levels::default);
        for ((column, cell), levels) in reading.columns().zip(&mut self.levels) {
            let Some(value) = cell.raw().filter(|_| channel::is_judged(&column.channel)) else {
                continue;
            };
            note_level(&mut levels.different, value);
            if cell.suspect().is_none() {
                levels.last = Some(value);
                continue;
            }
            self.suspects += 1;
            if !value.is_zero() {
                note_level(&mut self.suspect_levels, value);
            }
            match levels.last.replace(value) {
                Some(last) if last > value => self.falls += 1,
                Some(_) => self.rises += 1,
                None => {}
            }
        }
    }

    pub fn see_stored(&mut self, reading: &Reading) {
        if matches!(reading.shape.source, Source::Polled | Source::Salvaged) {
            let at = reading.counted_at();
            extend(&mut self.polled, Span { from: at, to: at }, QUARTER);
        }
    }

    pub fn see_replaced(&mut self, time: Time) {
        let beside = Span {
            from: (time - 1).floor(QUARTER),
            to: (time + 1).ceil(QUARTER),
        };
        extend(&mut self.replaced, beside, 0);
    }

    pub fn is_polled(&self) -> bool {
        !self.polled.is_empty()
    }

    /// Takes a quarter-hour as it is stored, and as it would be.
    pub fn see_quarter(
        &mut self,
        channel: &str,
        start: Time,
        before: Option<Quarter>,
        after: Option<Quarter>,
    ) {
        let after = after.and_then(|it| it.usage.known());
        if let Some(before) = before.map(|it| it.usage)
            && self.moved.is_none()
            && before.quality == Quality::Measured
            && before.energy != after.unwrap_or(0)
            && covers(&self.polled, start)
            && !covers(&self.replaced, start)
        {
            self.moved = Some(Moved {
                channel: channel.to_owned(),
                start,
                before: before.energy,
                after,
            });
        }
    }

    /// Why the file is refused, with the likely cause.
    pub fn objection(&self, meter: &str) -> Option<String> {
        let is_mostly_suspect = self.suspects * SUSPECT_SHARE > self.values
            && self.suspect_levels.len() >= SUSPECT_LEVELS;
        let varies = self
            .levels
            .iter()
            .any(|it| it.different.len() >= FRUITLESS_LEVELS);
        let what = if is_mostly_suspect {
            format!(
                "{} of the {} counter values of meter {meter:?} would be suspect",
                self.suspects, self.values
            )
        } else if varies && !self.has_counted {
            format!("the values of meter {meter:?} differ, but none of them would yield any energy")
        } else {
            return self.moved.as_ref().map(|moved| moved.objection(meter));
        };
        let cause = if self.falls > 0 && self.falls * SUSPECT_SHARE >= self.rises {
            "They fall, which a counter does not. If they are what was used in each interval, add --values interval with \
             --stamps start or --stamps end; if they are mean power, --values power. Otherwise check that they are this \
             meter's, and the order of day and month"
        } else {
            "They rise faster than the meter's `max_kw` or `max_m3_per_hour` allows, or do not fit its other readings. If \
             they are in Wh, add --unit Wh. Otherwise check --decimal, that limit, and that they are this meter's"
        };
        Some(format!("{what}. {cause}"))
    }
}

impl Moved {
    fn objection(&self, meter: &str) -> String {
        let after = self
            .after
            .map_or("unknown".to_owned(), |it| to_exact(it).to_string());
        format!(
            "it would move energy that the logger measured on meter {meter:?}: {} in the quarter-hour from {} would go from \
             {} to {after}. Check that the file is this meter's, and its --timezone. If the meter's `max_kw` or \
             `rollover_kwh` has changed, run `meterlog db rebuild` first",
            self.channel,
            self.start,
            to_exact(self.before)
        )
    }
}
