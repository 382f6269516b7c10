//! From counter readings to energy used: a pure function of the readings, whatever the meters did meanwhile.

mod counter;
mod meter;
mod quarter;
mod replacement;
mod spread;

pub use meter::{Entries, Ledger, Patch, Totals};
pub use quarter::{Break, Micro, Quality, Quarter, Usage, to_exact};
pub use replacement::{Replacement, SwapFinder};

#[cfg(test)]
mod tests;
