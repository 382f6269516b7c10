//! Turns what happened into records: a logger's sweeps, an imported file, a swap of meters. It asks
//! `policy` and `ledger` what they mean, and has `store` keep the result.

mod acknowledge;
mod backfill;
mod by_hand;
mod card;
mod change;
mod import;
mod live_ledgers;
mod reconcile;
pub mod repair;
mod replace;
mod restore;
mod retime;
mod state;
mod timekeeping;
mod transaction;
mod writer;

pub use acknowledge::{acknowledge, unacknowledged};
pub use by_hand::{Entered, HandReading};
pub use card::{CHECKED_BEFORE_START, Card, LongWork, note_unstored};
pub use change::{Change, Committed, Origin, Tip};
pub use import::{Import, Imported, Month, Undone, undo};
pub use replace::replace_meter;
pub use restore::{Restored, restore_missing};
pub use retime::retime;
pub use writer::Writer;

#[cfg(test)]
mod tests;
