//! From counter readings to energy used: a pure function of the readings, whatever the meters did meanwhile.

mod counter;
mod entries;
mod messages;
mod meter;
mod quarter;
mod replacement;
mod spread;

pub use entries::{CounterEntries, Entries};
pub use meter::{Ledger, RULES, SAME_ELECTRICAL_RULES_SINCE, Totals};
pub use quarter::{Break, Micro, Quality, Quarter, Series, Usage, to_exact};
pub use replacement::{Replacement, SwapFinder};

#[cfg(test)]
mod tests;
