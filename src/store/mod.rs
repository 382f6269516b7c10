//! The SQLite file: SQL and the encodings of rows, and no decisions.

mod beacon;
mod convert;
mod database;
pub mod disk;
mod file;
pub mod format;
pub mod held;
pub mod inspection;
pub mod invoices;
mod journal_index;
pub mod ledger;
mod lock;
pub mod records;
pub mod salvage;
mod staging;
pub mod state;
mod varint;

pub use beacon::Beacon;
pub use database::{Database, FORMAT};
pub use disk::{free_disk_bytes, is_writable, total_bytes};
pub use journal_index::{Extent, RowList};
pub use lock::{LoggerLock, lock_mail, sibling};
pub use staging::{StagedMeter, StagedRow, StagedRows, StagedSeries, Staging};

#[cfg(test)]
mod tests;
