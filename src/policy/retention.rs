//! Which sealed readings lose their live values, and in what order.

use crate::model::{Column, Time, channel};

pub fn is_kept_for_ever(column: &Column) -> bool {
    column.is_kept || channel::group(&column.channel).is_kept()
}

/// Why a block may be trimmed. The first kind goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    /// It is older than `keep_live`, and every uplink has it.
    Expired,
    /// The file is too large, and every uplink has it.
    Delivered,
    /// The file is too large, though an uplink still owes it.
    Owed,
}

pub struct RetentionRules {
    /// The `seq` up to which every uplink has delivered.
    pub delivered: i64,
    pub expired_before: Option<Time>,
    pub is_too_large: bool,
}

impl RetentionRules {
    pub fn may_claim_any(&self) -> bool {
        self.is_too_large || self.expired_before.is_some()
    }

    pub fn claim(&self, last_seq: i64, last_time: Time) -> Option<Claim> {
        let is_expired = self.expired_before.is_some_and(|before| last_time < before);
        match (last_seq <= self.delivered, is_expired) {
            (true, true) => Some(Claim::Expired),
            (true, false) => self.is_too_large.then_some(Claim::Delivered),
            (false, _) => self.is_too_large.then_some(Claim::Owed),
        }
    }
}
