//! What each column of a table holds, however that was found out, and the rows below its header.

use super::{
    Source, Stamps, Unit, Values, in_row,
    layout::Layout,
    number, quoted,
    rows::{Row, Rows},
};
use crate::model::{Exact, Result, channel};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeColumns {
    /// The date, or the date and the time.
    pub when: usize,
    /// The time of day, where it has a column of its own.
    pub clock: Option<usize>,
}

/// How a row tells the time that it covers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Extent {
    Unstated,
    End(TimeColumns),
    /// Its time is written as `08:00-08:15`.
    Range,
    Minutes(usize),
    /// The number of its hour within the day, from 1.
    HourNumber(usize),
    /// It is a day. Each of these columns holds the use from so many seconds by the clock, for so long.
    DayInColumns(Vec<(usize, i64, i64)>),
}

#[derive(Clone, Copy)]
pub struct ValueColumn {
    pub index: usize,
    /// What may stand behind its numbers.
    pub suffix: &'static str,
    /// None for a channel that has no other unit than its own.
    pub unit: Option<Unit>,
    pub is_counter: bool,
}

impl ValueColumn {
    pub fn new(index: usize, channel: &str, unit: Option<Unit>, kind: Values) -> Self {
        Self {
            index,
            suffix: unit.map_or(channel::unit(channel), |it| it.name),
            unit,
            is_counter: kind == Values::Counter && channel::is_counter(channel),
        }
    }

    /// In the channel's unit.
    pub fn read(self, cell: &str, decimal: number::Decimal) -> Result<Exact, String> {
        let value = number::parse(cell, self.suffix, decimal)?;
        let converted = self.unit.map_or(Some(value), |unit| unit.convert(value));
        converted.ok_or_else(|| {
            format!(
                "{} is out of range; correct it, or empty the cell",
                quoted(cell)
            )
        })
    }
}

/// The columns that add up to one channel.
pub struct Sum<'a> {
    /// Where a column is named for its meter.
    pub meter: Option<&'a str>,
    /// Empty where each row names its own.
    pub channel: String,
    pub columns: Vec<ValueColumn>,
}

/// For the values of a column that are import where positive, and export where negative.
pub const NET: &str = "net";

/// The columns that only a layout gives a meaning to.
pub struct Known<'a> {
    pub layout: &'a Layout,
    pub quality: Option<usize>,
    pub substitute: Option<usize>,
    pub register: Vec<usize>,
    /// The cells above the header, as patterns see them.
    pub above: Vec<String>,
    /// Those rows as they are. Joined downloads have them again.
    pub preamble: Vec<Vec<String>>,
}

pub struct Table<'a> {
    pub separator: u8,
    /// The header's, or the one above the first values.
    pub row: u64,
    pub titles: Vec<String>,
    pub time: TimeColumns,
    pub stamps: Stamps,
    pub extent: Extent,
    /// As in `Time (UTC)`.
    pub says_utc: bool,
    pub meter: Option<usize>,
    pub kind: Values,
    /// Those of one meter are side by side.
    pub sums: Vec<Sum<'a>>,
    /// These must be empty.
    pub unnamed: Vec<usize>,
    pub known: Option<Known<'a>>,
}

/// Adds a column to the sum of its meter and channel.
pub fn add_column<'a>(
    sums: &mut Vec<Sum<'a>>,
    meter: Option<&'a str>,
    channel: &str,
    column: ValueColumn,
) {
    match sums
        .iter_mut()
        .find(|it| it.meter == meter && it.channel == channel)
    {
        Some(sum) => sum.columns.push(column),
        None => {
            let place = sums
                .iter()
                .rposition(|it| it.meter == meter)
                .map_or(sums.len(), |last| last + 1);
            let sum = Sum {
                meter,
                channel: channel.to_owned(),
                columns: vec![column],
            };
            sums.insert(place, sum);
        }
    }
}

impl Table<'_> {
    pub fn value_columns(&self) -> impl Iterator<Item = &ValueColumn> {
        self.sums.iter().flat_map(|sum| &sum.columns)
    }

    /// Calls `visit` with each row below the header that is not blank, a comment, units or the header again.
    pub fn each_row(
        &self,
        source: &Source,
        mut visit: impl FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut rows = Rows::new(source, self.separator);
        while let Some(row) = rows.next_row()? {
            let width = row.width();
            let is_comment = width == 1 && row.cell(0).starts_with('#');
            let is_header = || {
                let preamble = self.known.iter().flat_map(|known| &known.preamble);
                preamble
                    .chain([&self.titles])
                    .any(|cells| cells.len() == width && row.cells().eq(cells))
            };
            if row.number > self.row
                && width > 0
                && !is_comment
                && !is_header()
                && !self.is_units(&row)
            {
                self.check_shape(&row, width)
                    .map_err(|why| in_row(row.number, why))?;
                visit(&row)?;
            }
        }
        Ok(())
    }

    fn is_units(&self, row: &Row<'_>) -> bool {
        let shows_unit = |column: &ValueColumn| {
            let cell = row.cell(column.index).trim_matches(['(', ')', '[', ']']);
            !cell.is_empty() && cell.eq_ignore_ascii_case(column.suffix)
        };
        self.value_columns().any(shows_unit)
            && !row
                .cells()
                .any(|cell| cell.contains(char::is_numeric) && Unit::named(cell).is_none())
    }

    fn check_shape(&self, row: &Row<'_>, width: usize) -> Result<(), String> {
        if width > self.titles.len() {
            return Err(format!(
                "it has {width} cells, but the header has {}; name every column, and put quotes around a cell that holds {:?}",
                self.titles.len(),
                char::from(self.separator)
            ));
        } else if let Some(index) = self
            .unnamed
            .iter()
            .find(|index| !row.cell(**index).is_empty())
        {
            return Err(format!(
                "column {} holds {}, but has no name in the header; name it or remove it",
                index + 1,
                quoted(row.cell(*index))
            ));
        }
        // Even in an ignored column, a stray quote must not swallow the readings below it.
        let holds_a_row = |line: &str| {
            line.bytes().filter(|byte| *byte == self.separator).count() + 1 >= self.titles.len()
                && line.contains(|letter: char| letter.is_ascii_digit())
        };
        if row.spans_lines()
            && row
                .cells()
                .any(|cell| cell.lines().skip(1).any(holds_a_row))
        {
            return Err(
                "a quote (\") is not closed, and takes in the rows below; close or remove it"
                    .to_owned(),
            );
        }
        Ok(())
    }
}
