//! The messages in flight on one connection, and how far their acks carry the cursor.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

const MOST_BATCHES: usize = 8;
const MOST_SIDE_MESSAGES: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    /// Records up to this `seq`.
    Batch { through: i64, records: usize },
    /// A [`Mark`](super::copy_check::Mark) of this `seq`.
    Mark { seq: i64 },
    /// Status, newest values and the like, which are not sent again.
    Side,
}

#[derive(Clone, Debug)]
pub struct InFlight {
    pub id: u64,
    pub kind: MessageKind,
    pub topic: String,
    pub bytes: usize,
    accepted: bool,
}

pub struct Flow {
    in_flight: VecDeque<InFlight>,
    next_id: u64,
    /// Starts at one batch, so that a slow link is not flooded and a failure has one suspect.
    window: usize,
    /// When the oldest message became the oldest.
    waiting_since: Instant,
}

impl Flow {
    pub fn new(now: Instant) -> Self {
        Self {
            in_flight: VecDeque::new(),
            next_id: 0,
            window: 1,
            waiting_since: now,
        }
    }

    fn count(&self, batches: bool) -> usize {
        self.in_flight
            .iter()
            .filter(|sent| matches!(sent.kind, MessageKind::Batch { .. }) == batches)
            .count()
    }

    pub fn has_room_for_batch(&self) -> bool {
        self.count(true) < self.window
    }

    pub fn has_room_for_side_message(&self) -> bool {
        self.count(false) < MOST_SIDE_MESSAGES
    }

    pub fn is_idle(&self) -> bool {
        self.in_flight.is_empty()
    }

    pub fn track(&mut self, kind: MessageKind, topic: String, bytes: usize, now: Instant) -> u64 {
        if self.is_idle() {
            self.waiting_since = now;
        }
        self.next_id += 1;
        self.in_flight.push_back(InFlight {
            id: self.next_id,
            kind,
            topic,
            bytes,
            accepted: false,
        });
        self.next_id
    }

    pub fn get(&self, id: u64) -> Option<&InFlight> {
        self.in_flight.iter().find(|sent| sent.id == id)
    }

    /// The `seq` up to which everything is now accepted, if that has moved.
    pub fn accept(&mut self, id: u64, now: Instant) -> Option<i64> {
        self.in_flight
            .iter_mut()
            .find(|sent| sent.id == id)?
            .accepted = true;
        let mut reached = None;
        while let Some(sent) = self.in_flight.pop_front_if(|sent| sent.accepted) {
            self.waiting_since = now;
            if let MessageKind::Batch { through, .. } = sent.kind {
                reached = Some(through);
                self.window = (self.window + 1).min(MOST_BATCHES);
            }
        }
        reached
    }

    /// Pings may work while an ack never comes, so the oldest message has a deadline of its own.
    pub fn deadline(&self, ack_timeout: Duration) -> Option<Instant> {
        (!self.is_idle()).then_some(self.waiting_since + ack_timeout)
    }

    /// The likeliest cause, if a packet's size ended the connection.
    pub fn largest_unaccepted(&self) -> Option<&InFlight> {
        self.in_flight
            .iter()
            .filter(|sent| !sent.accepted)
            .max_by_key(|sent| sent.bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cursor_stops_at_a_withheld_ack_whose_deadline_stands() {
        let start = Instant::now();
        let timeout = Duration::from_secs(30);
        let mut flow = Flow::new(start);
        let [first, second, third] = [10, 20, 30].map(|through| {
            flow.track(
                MessageKind::Batch {
                    through,
                    records: 10,
                },
                "data".into(),
                100,
                start,
            )
        });
        assert_eq!(flow.accept(first, start), Some(10));
        assert_eq!(flow.accept(third, start + timeout / 2), None);
        assert_eq!(flow.deadline(timeout), Some(start + timeout));
        assert_eq!(flow.accept(second, start + timeout / 2), Some(30));
        assert_eq!(flow.deadline(timeout), None);
    }
}
