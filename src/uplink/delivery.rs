//! What an uplink remembers from one connection to the next. It does no I/O.

use super::{
    UplinkStatus, backoff::Backoff, copy_check::Failures, feed::Feed, size_limit::SizeLimit,
};
use crate::{config::Uplink, store::state::Cursor};

pub(super) struct Delivery {
    pub settings: Uplink,
    pub feed: Feed,
    /// A replay leaves the retained topics alone.
    pub is_replay: bool,
    pub status: UplinkStatus,
    pub size_limit: SizeLimit,
    pub backoff: Backoff,
    pub check_failures: Failures,
}

impl Delivery {
    pub fn new(settings: Uplink, feed: Feed, status: UplinkStatus, seed: u64) -> Self {
        Self {
            settings,
            feed,
            is_replay: false,
            status,
            size_limit: SizeLimit::default(),
            backoff: Backoff::new(seed),
            check_failures: Failures::default(),
        }
    }

    /// Moves the cursor forward, never back.
    pub fn advance(&mut self, to: Cursor) {
        let cursor = &mut self.status.cursor;
        cursor.delivered = cursor.delivered.max(to.delivered);
        cursor.sent = cursor.sent.max(to.sent);
    }
}
