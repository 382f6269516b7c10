//! The kinds of value that several tables share.

use rust_decimal::Decimal;

use crate::{document::Entry, model::Result};

/// The bounds keep every product of a share, a price and an energy within reach of exact arithmetic.
pub fn bounded(entry: Entry<'_>, least: i64, most: i64, places: u32) -> Result<Decimal> {
    let value = entry.decimal()?;
    let number = Decimal::from_str_exact(&value.to_string()).ok();
    number.filter(|number| (least.into()..=most.into()).contains(number) && number.scale() <= places).ok_or_else(|| {
        entry.error(format!("{value} is out of range; give from {least} to {most}, with at most {places} decimals"))
    })
}

/// A list, or one item written without the brackets.
pub fn one_or_more(entry: Entry<'_>) -> Vec<Entry<'_>> {
    entry.items().unwrap_or_else(|_| vec![entry])
}
