//! Batches that the broker may have taken but no consumer has confirmed.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

const MOST_AHEAD: usize = 32;
/// While nobody confirms, little is sent again, and in time less often: the link may be metered.
const MOST_AHEAD_UNHEARD: usize = 2;
const TIMEOUTS_BEFORE_SLOWING: u32 = 10;

pub struct Confirmations {
    /// The last `seq` of each.
    batches: VecDeque<i64>,
    waiting_since: Instant,
    timeouts: u32,
    /// A consumer claims to have this much, more than is known to have left.
    claimed: i64,
}

impl Confirmations {
    pub fn new(now: Instant) -> Self {
        Self {
            batches: VecDeque::new(),
            waiting_since: now,
            timeouts: 0,
            claimed: 0,
        }
    }

    pub fn is_idle(&self) -> bool {
        self.batches.is_empty()
    }

    pub fn is_unheard(&self) -> bool {
        self.timeouts > 0
    }

    pub fn has_room(&self, position: i64) -> bool {
        position < self.claimed
            || self.batches.len()
                < if self.is_unheard() {
                    MOST_AHEAD_UNHEARD
                } else {
                    MOST_AHEAD
                }
    }

    pub fn sent(&mut self, through: i64, now: Instant) {
        if self.is_idle() || through <= self.claimed {
            self.waiting_since = now;
        }
        self.batches.push_back(through);
    }

    pub fn confirmed(&mut self, seq: i64, now: Instant) {
        self.batches.retain(|through| *through > seq);
        self.waiting_since = now;
        self.timeouts = 0;
    }

    /// After a crash the logger may not know all that it sent. Sending that far makes the claim acceptable.
    pub fn claim(&mut self, seq: i64) {
        self.claimed = self.claimed.max(seq);
    }

    pub fn deadline(&self, ack_timeout: Duration) -> Option<Instant> {
        (!self.is_idle()).then(|| {
            self.waiting_since
                + ack_timeout
                    * if self.timeouts < TIMEOUTS_BEFORE_SLOWING {
                        1
                    } else {
                        10
                    }
        })
    }

    pub fn time_out(&mut self) {
        self.batches.clear();
        self.timeouts = self.timeouts.saturating_add(1);
    }
}
