//! The pages, drawn here and not in the browser. maud escapes every text.

pub mod balance;
pub mod billing;
mod chart;
pub mod costs;
mod format;
mod heat_map;
mod history;
pub mod invoices;
mod layout;
pub mod meter;
mod meter_summary;
mod month_picker;
pub mod overview;
mod period;

pub use layout::{refusal, sign_in};
