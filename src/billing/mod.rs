//! From the ledger's quarter-hours to a statement per tenant and calendar month.

mod charges;
mod chart;
mod compose;
mod gather;
mod html;
mod load;
mod meter_use;
mod month;
mod output;
mod remark;
mod remark_summary;
mod statement;

pub use gather::statements;
pub use month::{month_span, parse_month};
pub use output::write;
pub use remark::{Remark, RemarkKind};
pub use remark_summary::summarise_remarks;
pub use statement::{
    Day, Interruption, Line, LineKind, MeterUse, Number, Peak, Statement, Tax, grouped,
};

#[cfg(test)]
mod tests;
