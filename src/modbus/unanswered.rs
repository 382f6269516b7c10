//! Requests whose replies may still come. A meter answers in order, or not at all.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    BusError,
    frame::{Expected, Reply},
};

/// A request is given up once its meter, and those asked before it, have been quiet for this many timeouts.
const TIMEOUTS_TO_FORGET: u32 = 10;
const MOST_PER_METER: usize = 32;

#[derive(Default)]
pub struct Unanswered {
    requests: Vec<Waiting>,
}

struct Waiting {
    expected: Expected,
    patience: Duration,
    since: Instant,
}

impl Unanswered {
    pub fn sent(&mut self, expected: Expected, timeout: Duration, now: Instant) {
        if self.count_for(expected.address) >= MOST_PER_METER {
            self.settle_through(expected.address, |_| true);
        }
        self.requests.push(Waiting {
            expected,
            patience: timeout * TIMEOUTS_TO_FORGET,
            since: now,
        });
    }

    /// A reply settles the oldest request of its length, and all before it. A refusal has no length, and
    /// settles the oldest of its function. Other exceptions settle nothing: "busy" may overtake an
    /// older reply, and a gateway that gives up may still pass the reply on.
    pub fn heard(&mut self, to: Expected, reply: &Reply, now: Instant) {
        if matches!(reply, Reply::Exception(code) if !BusError::Exception(*code).is_refusal()) {
            return;
        }
        // A gateway works through its queue in order, so what was sent after a late reply's request may be late too.
        let later = self
            .requests
            .iter_mut()
            .skip_while(|waiting| waiting.expected != to);
        later.for_each(|waiting| waiting.since = now);
        match reply {
            Reply::Data(_) => self.settle_through(to.address, |expected| expected == to),
            Reply::Exception(_) => {
                self.settle_through(to.address, |expected| expected.is_of_the_kind_of(to))
            }
        }
        for waiting in self
            .requests
            .iter_mut()
            .filter(|waiting| waiting.expected.address == to.address)
        {
            waiting.since = now;
        }
    }

    fn settle_through(&mut self, address: u8, answered: impl Fn(Expected) -> bool) {
        let mut settled = false;
        self.requests.retain(|waiting| {
            let keep = settled || waiting.expected.address != address;
            settled |= !keep && answered(waiting.expected);
            keep
        });
    }

    pub fn forget_stale(&mut self, now: Instant) {
        self.requests
            .retain(|waiting| now < waiting.since + waiting.patience);
    }

    /// Whether a late reply could be taken for the reply to a new request like this.
    pub fn includes(&self, expected: Expected) -> bool {
        self.expected().any(|waiting| waiting == expected)
    }

    pub fn count_for(&self, address: u8) -> usize {
        self.expected()
            .filter(|expected| expected.address == address)
            .count()
    }

    pub fn expected(&self) -> impl Iterator<Item = Expected> + Clone {
        self.requests.iter().map(|waiting| waiting.expected)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::modbus::{Block, Request, Table};

    #[test]
    fn another_meters_late_reply_keeps_only_the_requests_behind_it_waiting() {
        let start = Instant::now();
        let second = Duration::from_secs(1);
        let mut unanswered = Unanswered::default();
        let requests = [1, 2, 3].map(|address| {
            Expected::of(
                address,
                &Request::Read(Block {
                    table: Table::Holding,
                    start: 0,
                    count: 1,
                }),
            )
        });
        requests
            .iter()
            .for_each(|request| unanswered.sent(*request, second, start));
        unanswered.heard(requests[1], &Reply::Data(Vec::new()), start + 8 * second);
        unanswered.forget_stale(start + 15 * second);
        assert_eq!(
            requests.map(|request| unanswered.includes(request)),
            [false, false, true]
        );
    }
}
