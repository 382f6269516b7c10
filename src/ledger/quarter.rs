//! What the ledger yields: energy by the quarter-hour, and the places where a counter's level broke.

use serde::{Deserialize, Serialize};

use crate::model::{EventKind, Exact, Span, Time, named_enum};

/// Millionths of a counter's unit.
pub type Micro = i64;

pub fn to_exact(energy: Micro) -> Exact {
    Exact::fixed(energy, 6)
}

named_enum! {
    /// From best to worst.
    Quality {
        /// There is a trusted reading at both edges.
        Measured = "measured",
        /// An edge is interpolated.
        Estimated = "estimated",
        /// Some of it is unknown.
        Partial = "partial",
        Missing = "missing",
    }
}

impl Quality {
    pub fn is_known(self) -> bool {
        self < Self::Partial
    }

    /// Of two parts taken together: the worse, but `missing` only if both are.
    pub fn and(self, other: Self) -> Self {
        if self == other {
            self
        } else {
            self.max(other).min(Self::Partial)
        }
    }
}

/// One counter's advance in some time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Usage {
    /// The part that is known; 0 if the quality is `missing`.
    pub energy: Micro,
    pub quality: Quality,
}

impl Usage {
    pub const MISSING: Self = Self {
        energy: 0,
        quality: Quality::Missing,
    };

    pub fn and(self, other: Self) -> Self {
        Self {
            energy: self.energy.saturating_add(other.energy),
            quality: self.quality.and(other.quality),
        }
    }

    pub fn known(self) -> Option<Micro> {
        (self.quality != Quality::Missing).then_some(self.energy)
    }
}

/// One counter's quarter-hour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quarter {
    pub usage: Usage,
    /// The counter's level at the last moment in it at which that is known.
    pub closing: Option<Micro>,
    /// The clock stepped back, so it holds more than 15 minutes' energy and must set no demand.
    pub squeezed: bool,
}

impl Quarter {
    pub const ZERO: Self = Self {
        usage: Usage {
            energy: 0,
            quality: Quality::Measured,
        },
        ..Self::MISSING
    };

    /// The counter's level at its start, unless that broke within it.
    pub fn opening(self) -> Option<Micro> {
        self.closing?.checked_sub(self.usage.energy)
    }

    pub const MISSING: Self = Self {
        usage: Usage::MISSING,
        closing: None,
        squeezed: false,
    };

    /// Takes the place of an earlier result for the same quarter-hour. Once squeezed, it stays so.
    pub fn replacing(self, earlier: Option<Self>) -> Self {
        let squeezed = self.squeezed || earlier.is_some_and(|earlier| earlier.squeezed);
        Self { squeezed, ..self }
    }
}

/// A counter's quarter-hours in a row. There is none before its first reading or after its last.
pub type Series = Vec<Option<Quarter>>;

/// A rollover, reset, jump, swap or change of ratio between two readings; or a stall, or a step
/// that only unknown time makes plausible.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Break {
    pub kind: EventKind,
    /// The time and value of the reading before it, and of the one after.
    pub before: (Time, Micro),
    pub after: (Time, Micro),
}

impl Break {
    /// A stall, a step across unknown time, or one that imported intervals contradict. None breaks the level.
    pub fn is_doubt(&self) -> bool {
        matches!(
            self.kind,
            EventKind::CounterStalled | EventKind::UntimedStep | EventKind::IntervalsMisfit
        )
    }

    pub fn touches(&self, span: Span) -> bool {
        self.before.0 < span.to && (self.after.0 > span.from || self.before.0 == span.from)
    }
}
