//! The ledger: everything that is derived from the readings. Each meter has a ledger, and each
//! ledger has counters.

pub mod checkpoints;
pub mod counters;
mod day;
pub mod derivations;
pub mod intervals;
pub mod ledgers;
pub mod quarters;

pub use counters::{StoredCounter, Version};
pub use day::{Day, EMPTY_DAY, QUARTERS_PER_DAY, place_of, start_of};
pub use ledgers::LedgerId;
