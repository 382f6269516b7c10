//! Suspects a packet limit where a broker announces none, and just hangs up.
//!
//! A bad link looks the same, so the suspicion only makes batches smaller, and expires. If a batch
//! of 60 kB fails twice, the next have 30 kB. After ten good seconds the full size is tried again,
//! and if that fails, after twenty.

use std::time::Duration;

use tokio::time::Instant;

/// One failure is an ordinary outage.
const FAILURES_TO_SUSPECT: u32 = 2;
const SMALLEST: usize = 128;
const FIRST_LIFE: Duration = Duration::from_secs(10);
const LONGEST_LIFE: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub struct SizeLimit {
    suspected: Option<usize>,
    /// What was suspected until it expired, unless something larger has passed since.
    expired: Option<usize>,
    failures: u32,
    /// Set once the link works.
    expires_at: Option<Instant>,
    life: Duration,
}

impl Default for SizeLimit {
    fn default() -> Self {
        Self {
            suspected: None,
            expired: None,
            failures: 0,
            expires_at: None,
            life: FIRST_LIFE,
        }
    }
}

impl SizeLimit {
    /// The largest packet worth sending, where there is a choice.
    pub fn bytes(&self) -> usize {
        self.suspected.unwrap_or(usize::MAX)
    }

    pub fn expires_at(&self) -> Option<Instant> {
        self.expires_at
    }

    pub fn expire(&mut self, now: Instant) {
        if self.expires_at.take_if(|at| *at <= now).is_some() {
            self.expired = self.suspected.take();
            self.life = (2 * self.life).min(LONGEST_LIFE);
        }
    }

    /// A connection ended with a packet of this size in flight. Says whether the next try will
    /// differ, and so need not wait long.
    pub fn failed(&mut self, bytes: usize) -> bool {
        let before = self.suspected;
        self.failures = self.failures.saturating_add(1);
        self.expires_at = None;
        if let Some(expired) = self.expired.take_if(|expired| bytes > *expired) {
            self.suspected = Some(expired);
        } else if self.failures >= FAILURES_TO_SUSPECT {
            self.suspected = Some((bytes.min(self.bytes()) / 2).max(SMALLEST));
        }
        self.suspected != before
    }

    pub fn passed(&mut self, bytes: usize) {
        self.suspected = self.suspected.map(|suspected| suspected.max(bytes));
        if self
            .expired
            .take_if(|expired| bytes > 2 * *expired)
            .is_some()
        {
            self.life = FIRST_LIFE;
        }
    }

    /// Records arrive, or none waits.
    pub fn link_works(&mut self, now: Instant) {
        self.failures = 0;
        if self.suspected.is_some() {
            self.expires_at.get_or_insert(now + self.life);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_suspicion_expires_and_one_failure_renews_it_for_twice_as_long() {
        let start = Instant::now();
        let mut limit = SizeLimit::default();
        assert!(!limit.failed(60_000));
        assert!(limit.failed(60_000));
        limit.expire(start + LONGEST_LIFE);
        assert_eq!(limit.bytes(), 30_000, "the link has not worked yet");
        limit.link_works(start);
        limit.expire(start + FIRST_LIFE);
        assert_eq!(limit.bytes(), usize::MAX);
        assert!(limit.failed(60_000));
        limit.link_works(start);
        assert_eq!(
            (limit.bytes(), limit.expires_at()),
            (30_000, Some(start + 2 * FIRST_LIFE))
        );
    }
}
