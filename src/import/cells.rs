//! The values of one row of a table, once its spelling is settled.

use super::{
    layout::fold,
    number,
    rows::Row,
    spelling::Spelling,
    table::{Table, ValueColumn},
};
use crate::{
    ledger::{Quality, to_exact},
    model::Exact,
};

/// The ledger counts millionths in 64 bits.
const LARGEST_COUNTER: i64 = 9_000_000_000_000;

pub struct Cells<'a> {
    pub table: &'a Table<'a>,
    pub spelling: &'a Spelling,
}

impl Cells<'_> {
    fn is_empty(&self, cell: &str) -> bool {
        let is_word = || !cell.contains(|it: char| it.is_ascii_digit());
        cell.is_empty()
            || self
                .table
                .known
                .as_ref()
                .is_some_and(|it| is_word() && it.layout.no_value.fits(&fold(cell)))
    }

    pub fn has_values(&self, row: &Row<'_>) -> bool {
        self.table
            .value_columns()
            .any(|column| !self.is_empty(row.cell(column.index)))
    }

    pub fn one(&self, column: ValueColumn, row: &Row<'_>) -> Result<Option<Exact>, String> {
        let cell = row.cell(column.index);
        if self.is_empty(cell) {
            return Ok(None);
        }
        let value = column.read(cell, self.spelling.decimal)?;
        if column.is_counter && (value.is_negative() || value > Exact::from(LARGEST_COUNTER)) {
            let fault = if value.is_negative() {
                "negative"
            } else {
                "above 9e12"
            };
            return Err(format!(
                "{} is {fault}, which no counter is; correct it, or empty the cell",
                super::quoted(cell)
            ));
        }
        let is_noisy = self
            .table
            .known
            .as_ref()
            .is_some_and(|it| it.layout.is_noisy);
        Ok(Some(
            value
                .rounded_to(-6)
                .filter(|_| is_noisy)
                .map_or(value, to_exact),
        ))
    }

    /// The sum of this number, and whether a column of it that the file uses is empty.
    pub fn sum(&self, number: usize, row: &Row<'_>) -> Result<(Option<Exact>, bool), String> {
        let sum = &self.table.sums[number];
        let is_used = &self.spelling.fillings[number].is_used;
        let named = |why| {
            if sum.channel.is_empty() {
                why
            } else {
                format!("{}: {why}", sum.meter.unwrap_or(&sum.channel))
            }
        };
        let mut total = None::<Exact>;
        let mut lacks_one = false;
        for (place, column) in sum.columns.iter().enumerate() {
            total = match (total, self.one(*column, row).map_err(named)?) {
                (_, None) => {
                    lacks_one |= is_used.get(place) == Some(&true);
                    total
                }
                (None, first) => first,
                (Some(total), Some(value)) => {
                    let finely = |it: Exact| Exact::new(it.rounded_to(-9)?, -9);
                    let added = total
                        .checked_add(value)
                        .or_else(|| finely(total)?.checked_add(finely(value)?));
                    Some(added.ok_or_else(|| {
                        named("its columns add up to more than 18 digits; correct them".to_owned())
                    })?)
                }
            };
        }
        Ok((total, lacks_one))
    }

    /// What an interval's row says of the sum of this number.
    pub fn amount(&self, number: usize, row: &Row<'_>) -> Result<(Option<Exact>, Quality), String> {
        let (mut amount, lacks_one) = self.sum(number, row)?;
        let mut quality = Quality::Measured;
        if let Some(known) = &self.table.known {
            let mark = known.quality.map_or("", |column| row.cell(column));
            let substitute = known
                .substitute
                .filter(|column| !row.cell(*column).is_empty() && number == 0);
            if let Some(index) =
                substitute.filter(|column| amount.is_none() && number::is_number(row.cell(*column)))
            {
                amount = self.one(
                    ValueColumn {
                        index,
                        ..self.table.sums[0].columns[0]
                    },
                    row,
                )?;
                quality = Quality::Estimated;
            } else if !mark.is_empty() && known.layout.estimated.fits(&fold(mark)) {
                quality = Quality::Estimated;
            }
        }
        if lacks_one && !self.spelling.fillings[number].takes_turns() {
            quality = Quality::Partial;
        }
        Ok((amount, quality))
    }
}
