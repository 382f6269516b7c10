//! Finds a packet limit that the broker does not announce: it just hangs up.

use super::flow::{InFlight, MessageKind};

/// One failure is an ordinary outage.
const FAILURES_TO_SHRINK: u32 = 2;
const SMALLEST: usize = 128;
const FIRST_PATIENCE: u32 = 32;
/// How often a record must fail right after an empty batch has passed, before its size takes the blame. A lossy link
/// can do that a few times by chance; a hang-up at a size that has never passed says more.
const PROOFS_TO_ABRIDGE: u32 = 12;
const HANG_UP_COUNTS: u32 = 6;

#[derive(Debug)]
pub struct SizeLimit {
    bytes: Option<usize>,
    failures: u32,
    /// Batches to go before larger ones are tried again, and how many that will be after the next shrink.
    until_growth: u32,
    patience: u32,
    /// The size of a record that fails even alone, and how often that was proved.
    oversized: Option<(usize, u32)>,
    largest_passed: usize,
}

impl Default for SizeLimit {
    fn default() -> Self {
        Self {
            bytes: None,
            failures: 0,
            until_growth: 0,
            patience: FIRST_PATIENCE,
            oversized: None,
            largest_passed: 0,
        }
    }
}

impl SizeLimit {
    /// The largest packet worth sending.
    pub fn bytes(&self) -> usize {
        self.bytes.unwrap_or(usize::MAX)
    }

    /// Whether a connection should begin with an empty batch, to tell a size limit from a refused topic.
    pub fn wants_proof(&self) -> bool {
        self.oversized
            .is_some_and(|(_, proofs)| proofs < PROOFS_TO_ABRIDGE)
    }

    /// The packet size from which a lone record is known never to pass.
    pub fn impassable(&self) -> Option<usize> {
        self.oversized
            .filter(|_| !self.wants_proof())
            .map(|(bytes, _)| bytes)
    }

    /// A connection ended with this in flight; `proved` if an empty batch had passed on it.
    /// Says whether the next try will differ, and so need not wait long.
    pub fn failed(&mut self, sent: &InFlight, proved: bool, hung_up: bool) -> bool {
        self.failures += 1;
        if self.failures < FAILURES_TO_SHRINK {
            return false;
        }
        let before = (self.bytes, self.oversized);
        self.bytes = Some((sent.bytes.min(self.bytes()) / 2).max(SMALLEST));
        if self.failures == FAILURES_TO_SHRINK {
            self.until_growth = self.patience;
            self.patience = self.patience.saturating_mul(2).min(1 << 14);
        }
        if matches!(sent.kind, MessageKind::Batch { records: 1, .. }) {
            let weight = if hung_up && sent.bytes > self.largest_passed {
                HANG_UP_COUNTS
            } else {
                1
            };
            let proofs =
                self.oversized.map_or(0, |(_, proofs)| proofs) + weight * u32::from(proved);
            self.oversized = Some((sent.bytes, proofs.min(PROOFS_TO_ABRIDGE)));
        }
        before != (self.bytes, self.oversized)
    }

    /// A batch of records was accepted.
    pub fn passed(&mut self, packet_bytes: usize) {
        self.failures = 0;
        self.largest_passed = self.largest_passed.max(packet_bytes);
        self.oversized = self
            .oversized
            .filter(|(bytes, proofs)| packet_bytes < *bytes && *proofs >= PROOFS_TO_ABRIDGE);
        self.bytes = self.bytes.map(|bytes| bytes.max(packet_bytes));
        self.until_growth = self.until_growth.saturating_sub(1);
        if self.until_growth == 0 {
            // The broker may have been mended meanwhile.
            self.bytes = self
                .bytes
                .and_then(|bytes| bytes.checked_mul(2))
                .filter(|bytes| *bytes < 1 << 23);
            self.oversized = None;
            if self.bytes.is_none() {
                self.patience = FIRST_PATIENCE;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::uplink::flow::Flow;

    #[test]
    fn a_lossy_link_is_not_soon_taken_for_a_limit() {
        let now = tokio::time::Instant::now();
        let mut flow = Flow::new(now);
        let id = flow.track(
            MessageKind::Batch {
                through: 1,
                records: 1,
            },
            "data".into(),
            300,
            now,
        );
        let failures_to_abridge = |passed: usize, hung_up: bool| {
            let mut limit = SizeLimit::default();
            limit.passed(passed);
            (1..).find(|_| {
                limit.failed(flow.get(id).unwrap(), limit.wants_proof(), hung_up);
                limit.impassable().is_some()
            })
        };
        assert_eq!(
            [
                failures_to_abridge(200, true),
                failures_to_abridge(300, true),
                failures_to_abridge(200, false)
            ],
            [4, 14, 14].map(Some)
        );
    }
}
