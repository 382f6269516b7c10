//! The pages, drawn here and not in the browser. maud escapes every text.

pub mod billing;
mod chart;
mod format;
mod heat_map;
mod history;
mod layout;
pub mod meter;
mod meter_summary;
pub mod overview;
mod period;

pub use layout::{refusal, sign_in};
