//! Reading history and prices from CSV files as people save them.
//!
//! A file is read twice, in flat memory: first to learn how it spells numbers and dates, then for its values.

mod citing;
mod date;
mod header;
mod meters;
mod number;
mod parse;
mod prices;
mod repeated_hour;
mod rows;
mod settings;
mod source;
mod survey;
mod titles;

use citing::in_row;
pub use citing::quoted;
pub use date::DateOrder;
pub use number::Decimal;
pub use parse::{Parsed, Sink, parse};
pub use prices::{PRICE_PLACES, PriceList, PriceRow, read_days, read_prices};
pub use repeated_hour::RepeatedHour;
pub use settings::Settings;
pub use source::Source;
