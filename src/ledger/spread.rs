//! Spreads the energy between two readings over the quarter-hours, so that they add up to it exactly.

use serde::{Deserialize, Serialize};

use super::{Micro, Quality, Quarter, Usage};
use crate::model::{
    Span, Time,
    time::{DAY, QUARTER},
};

const WATT_HOUR: i128 = 1000;
/// Only a broken clock makes a longer gap, and its rows would fill the disk.
pub const LONGEST_GAP: i64 = 5 * 366 * DAY;

/// The quarter-hour in progress, up to some reading.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tail {
    energy: Micro,
    some_known: bool,
    some_unknown: bool,
    estimated: bool,
    squeezed: bool,
}

/// A quarter-hour, by its start.
pub type Share = (Time, Quarter);

/// From one reading to the next.
pub struct Step {
    pub from: (Time, Micro),
    pub to: (Time, Micro),
    /// None if what was used between them is unknown.
    pub energy: Option<Micro>,
    /// It took longer than its times say.
    pub squeezed: bool,
}

impl Step {
    pub fn span(&self) -> Span {
        Span {
            from: self.from.0,
            to: self.to.0,
        }
    }
}

impl Tail {
    /// At a counter's first reading.
    pub fn first(time: Time) -> Self {
        Self {
            some_unknown: time != time.floor(QUARTER),
            ..Self::default()
        }
    }

    fn add(&mut self, energy: Option<Micro>, squeezed: bool) {
        self.squeezed = self.squeezed || squeezed;
        self.estimated = self.estimated || squeezed;
        self.energy = self.energy.saturating_add(energy.unwrap_or(0));
        *if energy.is_some() {
            &mut self.some_known
        } else {
            &mut self.some_unknown
        } = true;
    }

    fn with(mut self, usage: Usage, squeezed: bool) -> Self {
        self.add(usage.known(), squeezed);
        self.some_unknown |= usage.quality == Quality::Partial;
        self.estimated |= usage.quality == Quality::Estimated;
        self
    }

    /// The quarter-hour of the reading at `last`, with what is recorded for the rest of it.
    pub fn completed(self, last: (Time, Micro), rest: Usage) -> Share {
        self.with(rest, false)
            .share(last.0.floor(QUARTER), Some(last.1))
    }

    /// Like [`Self::advance`], for a step whose `usages` are given: one for each quarter-hour that it touches.
    pub fn follow(mut self, step: &Step, usages: &[Usage], emit: &mut dyn FnMut(Share)) -> Self {
        let (to, level_after) = step.to;
        let mut start = step.from.0.floor(QUARTER);
        let mut level = Some(step.from.1).filter(|_| step.energy.is_some() || self.some_known);
        for &usage in usages {
            self = self.with(usage, step.squeezed);
            if start + QUARTER > to {
                emit(self.completed(step.to, Usage::MISSING));
                break;
            }
            let closing = match step.energy {
                Some(_) if start + QUARTER == to => Some(level_after),
                Some(_) => {
                    level = level.map(|level| level.saturating_add(usage.energy));
                    level
                }
                None => level.take(),
            };
            emit(std::mem::take(&mut self).share(start, closing));
            start = start + QUARTER;
        }
        self
    }

    fn share(self, start: Time, closing: Option<Micro>) -> Share {
        let quality = match self {
            Self {
                some_known: false, ..
            } => Quality::Missing,
            Self {
                some_unknown: true, ..
            } => Quality::Partial,
            Self {
                estimated: true, ..
            } => Quality::Estimated,
            _ => Quality::Measured,
        };
        let usage = Usage {
            energy: self.energy,
            quality,
        };
        (
            start,
            Quarter {
                usage,
                closing,
                squeezed: self.squeezed,
            },
        )
    }

    /// Gives every quarter-hour that the step touches, and the tail at its end.
    pub fn advance(mut self, step: &Step, emit: &mut dyn FnMut(Share)) -> Self {
        let (from, level_before) = step.from;
        let (to, level_after) = step.to;
        if to - from > LONGEST_GAP {
            return Self::first(to);
        }
        let mut start = from.floor(QUARTER);
        let mut spread = 0;
        while start + QUARTER <= to {
            let edge = start + QUARTER;
            let reached = step.energy.map(|energy| {
                if edge == to {
                    energy
                } else {
                    interpolate(level_before, energy, edge - from, to - from)
                }
            });
            self.add(reached.map(|reached| reached - spread), step.squeezed);
            self.estimated |= edge != to;
            let closing = match reached {
                Some(_) if edge == to => Some(level_after),
                Some(reached) => Some(level_before.saturating_add(reached)),
                None => self.some_known.then_some(level_before),
            };
            emit(self.share(start, closing));
            self = Self {
                estimated: edge != to,
                ..Self::default()
            };
            start = edge;
            spread = reached.unwrap_or(0);
        }
        // A second reading on the same edge starts the next quarter-hour only if it adds something.
        if start < to
            || (from == to && (step.energy != Some(0) || self.some_known || step.squeezed))
        {
            self.add(step.energy.map(|energy| energy - spread), step.squeezed);
            emit(
                Self {
                    some_unknown: true,
                    ..self
                }
                .share(start, Some(level_after)),
            );
        }
        self
    }
}

/// The part of `energy` that is used after `elapsed` of `length`, such that the counter stands at a whole Wh.
pub fn interpolate(level: Micro, energy: Micro, elapsed: i64, length: i64) -> Micro {
    let level = i128::from(level);
    let energy = i128::from(energy);
    let exact = level + energy * i128::from(elapsed) / i128::from(length);
    ((exact + WATT_HOUR / 2) / WATT_HOUR * WATT_HOUR - level).clamp(0, energy) as Micro
}
