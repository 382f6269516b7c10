//! From the meters' quarter-hours to a statement for each tenant and period.
//!
//! `gather` has an `Account` read, and `compose` makes the statement from that alone.

mod account;
mod balance;
mod calendar;
mod charges;
mod comparison;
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
mod peaks;
mod periods;
mod pool_parts;
mod pools;
mod price_doubts;
mod quantity;
mod rates;
mod running;
mod split;
mod statement;
mod steps;
mod tariff_files;
mod timetable;
mod witnesses;

pub use crate::model::LineKind;
pub use balance::{Balance, balances, unaccounted_percent};
pub use calendar::parse_month;
pub use comparison::{Comparison, Offer};
pub use doubt_summary::summarise_doubts;
pub use gather::{Asked, Biller};
pub use local::{Local, period};
pub use number::{Number, money, sum};
pub use periods::stay_within;
pub use running::{Running, running};
pub use statement::{
    Basis, CounterUse, Day, DocumentKind, Doubt, Interruption, Issue, Issuer, Line, MeterUse, Peak,
    PoolKind, PoolShare, Previous, Statement, Tax,
};
pub use tariff_files::file_warnings;

#[cfg(test)]
mod tests;
