//! The SQLite file: SQL and the encodings of rows, and no decisions.

mod convert;
mod database;
mod file;
pub mod format;
mod journal_index;
pub mod ledger;
mod lock;
pub mod records;
mod staging;
pub mod state;
mod varint;

pub use database::{Database, FORMAT};
pub use file::{free_disk_bytes, is_writable, move_aside, total_bytes};
pub use journal_index::{Extent, RowList};
pub use lock::{LoggerLock, sibling};
pub use staging::{StagedMeter, StagedRow, Staging};

#[cfg(test)]
mod tests;
