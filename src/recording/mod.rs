//! Turns what happened into records: a logger's sweeps, an imported file, a swap of meters. It asks
//! `policy` and `ledger` what they mean, and has `store` keep the result.

mod backfill;
mod change;
mod import;
mod live_ledgers;
mod replace;
mod set_aside;
mod transaction;
mod writer;

pub use change::{Change, Committed};
pub use import::{Import, Imported};
pub use replace::replace_meter;
pub use set_aside::set_aside;
pub use writer::Writer;

#[cfg(test)]
mod tests;
