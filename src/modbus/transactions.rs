//! Modbus TCP's transaction ids. They can show that a reply is stale, but never that it is not.

/// Far from the small numbers that a gateway with ids of its own counts from.
const FIRST_ID: u16 = 0x4D00;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Gateway {
    Unknown,
    RepeatsIds,
    MakesUpIds,
}

pub struct Transactions {
    latest: u16,
    sent_on_this_connection: u16,
    gateway: Gateway,
    has_dropped_a_reply: bool,
}

impl Default for Transactions {
    fn default() -> Self {
        Self {
            latest: FIRST_ID,
            sent_on_this_connection: 0,
            gateway: Gateway::Unknown,
            has_dropped_a_reply: false,
        }
    }
}

impl Transactions {
    pub fn next(&mut self) -> u16 {
        self.latest = self.latest.wrapping_add(1);
        self.sent_on_this_connection = self.sent_on_this_connection.saturating_add(1);
        self.has_dropped_a_reply = false;
        self.latest
    }

    pub fn reconnect(&mut self) {
        self.sent_on_this_connection = 0;
    }

    /// Whether a reply with this id may be the one that is waited for.
    pub fn admits(&mut self, id: u16) -> bool {
        let is_ours = self.latest.wrapping_sub(id) < self.sent_on_this_connection;
        if id == self.latest {
            self.gateway = Gateway::RepeatsIds;
        } else if self.gateway == Gateway::Unknown && !is_ours {
            self.gateway = Gateway::MakesUpIds;
        }
        let is_admitted = id == self.latest || self.gateway == Gateway::MakesUpIds;
        self.has_dropped_a_reply |= !is_admitted;
        is_admitted
    }

    /// The latest request got no reply. If one was dropped for its id, the gateway's own numbers may
    /// have met ours only by chance.
    pub fn give_up(&mut self) {
        if self.has_dropped_a_reply {
            self.gateway = Gateway::Unknown;
        }
    }
}
