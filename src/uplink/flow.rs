//! The messages in flight on one connection, and how far their acks carry the cursor.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

const MOST_BATCHES: usize = 8;
const MOST_SIDE_MESSAGES: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cargo {
    /// Records up to this `seq`.
    Batch { through: i64, records: usize },
    /// Status, newest values and the like, which are not sent again.
    Side,
}

#[derive(Clone, Debug)]
pub struct Flight {
    pub id: u64,
    pub cargo: Cargo,
    pub topic: String,
    pub bytes: usize,
    accepted: bool,
}

pub struct Flow {
    flights: VecDeque<Flight>,
    next_id: u64,
    /// Starts at one batch, so that a slow link is not flooded and a failure has one suspect.
    window: usize,
    /// When the oldest flight became the oldest.
    waiting_since: Instant,
}

impl Flow {
    pub fn new(now: Instant) -> Self {
        Self {
            flights: VecDeque::new(),
            next_id: 0,
            window: 1,
            waiting_since: now,
        }
    }

    fn count(&self, batches: bool) -> usize {
        self.flights
            .iter()
            .filter(|flight| (flight.cargo != Cargo::Side) == batches)
            .count()
    }

    pub fn has_room_for_batch(&self) -> bool {
        self.count(true) < self.window
    }

    pub fn has_room_for_side_message(&self) -> bool {
        self.count(false) < MOST_SIDE_MESSAGES
    }

    pub fn is_idle(&self) -> bool {
        self.flights.is_empty()
    }

    pub fn launch(&mut self, cargo: Cargo, topic: String, bytes: usize, now: Instant) -> u64 {
        if self.is_idle() {
            self.waiting_since = now;
        }
        self.next_id += 1;
        self.flights.push_back(Flight {
            id: self.next_id,
            cargo,
            topic,
            bytes,
            accepted: false,
        });
        self.next_id
    }

    pub fn get(&self, id: u64) -> Option<&Flight> {
        self.flights.iter().find(|flight| flight.id == id)
    }

    /// The `seq` up to which everything is now accepted, if that has moved.
    pub fn accept(&mut self, id: u64, now: Instant) -> Option<i64> {
        self.flights
            .iter_mut()
            .find(|flight| flight.id == id)?
            .accepted = true;
        let mut reached = None;
        while let Some(flight) = self.flights.pop_front_if(|flight| flight.accepted) {
            self.waiting_since = now;
            if let Cargo::Batch { through, .. } = flight.cargo {
                reached = Some(through);
                self.window = (self.window + 1).min(MOST_BATCHES);
            }
        }
        reached
    }

    /// Pings may work while an ack never comes, so the oldest flight has a deadline of its own.
    pub fn deadline(&self, ack_timeout: Duration) -> Option<Instant> {
        (!self.is_idle()).then_some(self.waiting_since + ack_timeout)
    }

    /// The likeliest cause, if a packet's size ended the connection.
    pub fn largest_unaccepted(&self) -> Option<&Flight> {
        self.flights
            .iter()
            .filter(|flight| !flight.accepted)
            .max_by_key(|flight| flight.bytes)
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
            flow.launch(
                Cargo::Batch {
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
