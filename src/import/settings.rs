//! The flags of an import.

use super::{DateOrder, Decimal, RepeatedHour};
use crate::model::{Time, Zone};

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
