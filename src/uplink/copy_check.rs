//! Finds out from the broker whether another copy of the card has used this stream's numbers.
//!
//! A logger leaves a retained mark: "record 500 was made in run 7f3a". A card that was imaged at
//! record 400 has no record 500, or has one from another run. This is best effort, so a broker that
//! refuses the topic, ignores it or hangs up on it gets its records all the same.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;

const SUBSCRIBED_WITHIN: Duration = Duration::from_secs(5);
/// A retained message follows the subscription's ack at once, and our own mark would replace it.
const RETAINED_WITHIN: Duration = Duration::from_millis(250);
const FAILURES_TO_PAUSE: u32 = 2;
const FIRST_PAUSE: Duration = Duration::from_secs(60);
const LONGEST_PAUSE: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    pub run: String,
    pub seq: i64,
}

/// On one connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CopyCheck {
    NotBegun,
    Subscribing {
        until: Instant,
    },
    Listening {
        until: Instant,
    },
    /// The first mark is in flight. Of two clones, the later hears the other's before its own ack.
    Marking,
    Marked {
        seq: i64,
    },
    /// The check itself may have ended the last connections, so records go first.
    Paused {
        until: Instant,
    },
    Skipped,
}

impl CopyCheck {
    pub fn begun(now: Instant) -> Self {
        Self::Subscribing {
            until: now + SUBSCRIBED_WITHIN,
        }
    }

    pub fn subscribed(&mut self, is_granted: bool, now: Instant) {
        if matches!(self, Self::Subscribing { .. }) {
            let until = now + RETAINED_WITHIN;
            *self = if is_granted {
                Self::Listening { until }
            } else {
                Self::Skipped
            };
        }
    }

    pub fn deadline(self) -> Option<Instant> {
        match self {
            Self::Subscribing { until } | Self::Listening { until } | Self::Paused { until } => {
                Some(until)
            }
            _ => None,
        }
    }

    pub fn lets_records_out(self) -> bool {
        matches!(
            self,
            Self::Marked { .. } | Self::Paused { .. } | Self::Skipped
        )
    }

    pub fn is_under_way(self) -> bool {
        self != Self::NotBegun && !self.lets_records_out()
    }
}

/// Counts the connections that ended during the check.
#[derive(Default)]
pub struct Failures {
    count: u32,
    paused_until: Option<Instant>,
}

impl Failures {
    pub fn add(&mut self, now: Instant) {
        self.count = self.count.saturating_add(1);
        if let Some(pauses) = self.count.checked_sub(FAILURES_TO_PAUSE) {
            let pause = FIRST_PAUSE.saturating_mul(4u32.saturating_pow(pauses));
            self.paused_until = Some(now + pause.min(LONGEST_PAUSE));
        }
    }

    pub fn pause(&self, now: Instant) -> Option<CopyCheck> {
        let until = self.paused_until.filter(|until| now < *until)?;
        Some(CopyCheck::Paused { until })
    }
}
