//! Results as tables, CSV, JSON and XLSX, written row by row.

mod destination;
mod field;
pub mod intervals;
pub mod records;
mod sheet;
mod text_table;
mod xlsx;

pub use destination::{Destination, Out};
pub use field::Field;
pub use sheet::{Format, JsonList, Sheet, Style, write_document};
