//! From counter readings to energy used: a pure function of the readings, whatever the meters did meanwhile.

mod counter;
mod entries;
mod fallback;
mod messages;
mod meter;
mod outside;
mod quarter;
mod recorded;
mod released;
mod replacement;
mod sample;
mod spread;
mod stall;
mod trail;

pub use entries::{CounterEntries, Entries};
pub use meter::{Ledger, RULES, Totals};
pub use quarter::{Break, Micro, Quality, Quarter, Series, Usage, to_exact};
pub use recorded::{Interval, Misfit, Recorded};
pub use released::ReleasedLedger;
pub use replacement::{Replacement, SwapFinder};

#[cfg(test)]
mod tests;
