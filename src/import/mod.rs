//! Reading history and prices from files as people have them.
//!
//! A file is read twice, in flat memory: first to learn how it spells numbers and dates, then for its values.

// Bytes, and what they are packed in.
mod archive;
mod rows;
mod source;
mod xlsx;
mod xml;

// How things are spelt.
mod citing;
mod date;
mod meters;
mod nights;
mod number;
mod repeated_hour;
mod settings;
mod survey;
mod unit;

// What a table's columns are.
mod advice;
mod header;
mod layout;
mod recognise;
mod roles;
mod table;
mod top;

// A table's rows.
mod cells;
mod day_rows;
mod moments;
mod registers;
mod spelling;
mod table_rows;

// Any file of history.
mod assemble;
mod green_button;
mod job;
mod lengths;
mod nem12;
mod parse;

// A tariff's files.
mod prices;
mod titles;

#[cfg(test)]
mod tests;

use citing::in_row;
pub use citing::quoted;
pub use date::DateOrder;
pub use job::Parsed;
pub use layout::Layout;
pub use meters::Meters;
pub use number::{Decimal, typed};
pub use parse::parse;
pub use prices::{PRICE_PLACES, PriceList, PriceRow, read_days, read_prices};
pub use repeated_hour::RepeatedHour;
pub use settings::{Mapping, Settings, Stamps, Values};
pub use source::Source;
pub use unit::Unit;
