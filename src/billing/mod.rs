//! From the meters' quarter-hours to a statement for each tenant and period.
//!
//! `gather`, `loads`, `pools`, `witnesses`, `earlier` and `balance` read. The other files only decide.

mod account;
mod balance;
mod calendar;
mod charges;
mod compose;
mod doubt_summary;
mod doubts;
mod earlier;
mod gather;
mod load;
mod loads;
mod local;
mod meter_doubts;
mod meter_use;
mod number;
mod periods;
mod pools;
mod split;
mod statement;
mod witnesses;

pub use balance::{Balance, balances};
pub use calendar::parse_month;
pub use doubt_summary::summarise_doubts;
pub use gather::{Asked, Biller};
pub use local::{Local, period};
pub use number::{Number, money, sum};
pub use periods::stay_within;
pub use statement::{
    Basis, Day, DocumentKind, Doubt, Interruption, Issue, Issuer, Line, LineKind, MeterUse, Peak,
    PoolKind, PoolShare, Previous, Statement, Tax,
};

#[cfg(test)]
mod tests;
