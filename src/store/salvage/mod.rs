//! Copies what is sound in a damaged file to a new database. SQLite gives up at the first bad page,
//! so this reads the file by SQLite's documented format, and never writes to it.

mod copy;
mod pages;
mod records;
mod tree;

pub use copy::{Kept, Salvaged, copy};
