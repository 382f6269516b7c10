//! One counter's value in one reading, and which steps between two of them are plausible.

use serde::{Deserialize, Serialize};

use super::Micro;
use crate::model::{
    Source, Time,
    time::{DAY, HOUR},
};

/// How long the power may have been off before a boot that nobody vouches for.
const LONGEST_UNKNOWN_TIME: i64 = 30 * DAY;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sample {
    /// Its place among the quarter-hours, in seconds; and when it was really taken.
    pub at: i64,
    pub taken_ms: i64,
    pub value: Micro,
    /// What one count is worth.
    pub count: Micro,
    pub source: Source,
}

pub fn pace(amount: Micro, seconds: i64) -> i128 {
    i128::from(amount) * i128::from(HOUR) / i128::from(seconds.max(1))
}

impl Sample {
    pub fn point(self) -> (Time, Micro) {
        (Time(self.at), self.value)
    }

    /// Some meters send 0 when they cannot measure.
    pub fn is_polled_zero(self) -> bool {
        self.value == 0 && matches!(self.source, Source::Polled | Source::Salvaged)
    }

    /// How fast the counter ran from here to `later`, in millionths an hour.
    pub fn pace_to(self, later: Self) -> i128 {
        pace(later.value - self.value, later.at - self.at)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub per_hour: Micro,
    pub rollover: Option<Micro>,
    /// The time that may have passed, whatever the clock says.
    pub unknown_seconds: i64,
    /// The profile says what one count is worth.
    pub knows_count: bool,
}

impl Limits {
    pub fn across_unknown_time(self) -> Self {
        Self {
            unknown_seconds: LONGEST_UNKNOWN_TIME,
            ..self
        }
    }

    fn allow(self, step: Micro, from: Sample, to: Sample) -> bool {
        let elapsed_ms = (1000 * (to.at - from.at).max(self.unknown_seconds))
            .max((to.taken_ms - from.taken_ms).abs());
        let most = i128::from(self.per_hour) * i128::from(elapsed_ms) / i128::from(1000 * HOUR)
            + i128::from(from.count.max(to.count));
        step >= 0 && i128::from(step) <= most
    }

    pub fn plain_step(self, from: Sample, to: Sample) -> Option<Micro> {
        // A display shows fewer digits: a final reading of 5010 may follow a polled 5010.4.
        let step = if to.source == Source::Final && (1..to.count).contains(&(from.value - to.value))
        {
            0
        } else {
            to.value - from.value
        };
        self.allow(step, from, to).then_some(step)
    }

    pub fn rollover_step(self, from: Sample, to: Sample) -> Option<Micro> {
        let rollover = self
            .rollover
            .filter(|rollover| from.value <= *rollover && (1..from.value).contains(&to.value))?;
        let step = rollover - from.value + to.value;
        (step <= rollover / 10 && self.allow(step, from, to)).then_some(step)
    }
}
