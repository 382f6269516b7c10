//! Tells a silent connection from a silent meter. A gateway that restarted, or a router that forgot
//! the connection, shows only as silence; but a gateway for one client is slow to take a new one.

use std::time::Duration;

use tokio::time::Instant;

/// A connection that carried a reply so shortly before a request has not been forgotten.
const STILL_ALIVE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Silence {
    /// The addresses that have answered since they last cost a connection.
    answering: Vec<u8>,
    misses_in_a_row: u32,
    last_reply: Option<Instant>,
}

impl Silence {
    pub fn note_reply(&mut self, address: u8, now: Instant) {
        if !self.answering.contains(&address) {
            self.answering.push(address);
        }
        self.misses_in_a_row = 0;
        self.last_reply = Some(now);
    }

    /// Says whether to connect anew, after a request that was sent at this time got no reply.
    pub fn blames_connection(&mut self, address: u8, sent: Instant) -> bool {
        self.misses_in_a_row += 1;
        let was_idle = self.last_reply.is_none_or(|last| sent > last + STILL_ALIVE);
        let is_repeated = self.misses_in_a_row >= 2;
        let is_blamed = match self.answering.contains(&address) {
            true => was_idle || is_repeated,
            false => self.answering.is_empty() && is_repeated,
        };
        if is_blamed {
            self.answering.retain(|known| *known != address);
            self.misses_in_a_row = 0;
        }
        is_blamed
    }
}
