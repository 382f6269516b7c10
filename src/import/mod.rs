//! Reading history from CSV files as people save them.
//!
//! A file is read twice, in flat memory: first to learn how it spells numbers and dates, then for its values.

mod date;
mod header;
mod meters;
mod number;
mod parse;
mod repeated_hour;
mod rows;
mod source;
mod survey;

pub use date::DateOrder;
pub use number::Decimal;
pub use parse::{Parsed, Sink, parse};
pub use repeated_hour::RepeatedHour;
pub use source::Source;

use crate::model::{Failure, Time, Zone};

/// What the user says about a file, where the file cannot.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub meter: Option<String>,
    pub ignored_columns: Vec<String>,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    pub zone: Option<Zone>,
    pub repeated_hour: Option<RepeatedHour>,
    /// Later rows are refused.
    pub latest: Option<Time>,
}

fn in_row(row: u64, why: impl std::fmt::Display) -> Failure {
    Failure::input(format!("row {row}: {why}"))
}

/// A cell as an error shows it: quoted, escaped and short.
fn quoted(cell: &str) -> String {
    const LONGEST: usize = 60;
    let start: String = cell.chars().take(LONGEST).collect();
    format!(
        "{start:?}{}",
        if start.len() < cell.len() { "..." } else { "" }
    )
}
