//! Settles the decimal mark and the order of dates from all of a file's rows.

use std::collections::HashMap;

use super::{
    DateOrder, Decimal,
    date::Date,
    in_row,
    number::{self, Clue},
    quoted,
    table::ValueColumn,
};
use crate::model::{Named, Result};

/// A cell that bears on a decision.
#[derive(Clone)]
struct CitedCell {
    row: u64,
    cell: String,
}

impl CitedCell {
    fn new(row: u64, cell: &str) -> Self {
        Self {
            row,
            cell: quoted(cell),
        }
    }
}

/// A counter's value, while no cell has proven the decimal mark.
#[derive(Clone, Copy)]
enum Unproven {
    Whole(u16),
    /// The digits before the mark.
    Marked(u16),
}

#[derive(Default)]
pub struct DecimalSurvey<'a> {
    commas_separate: bool,
    /// The mark of the file's layout.
    pub usual: Option<Decimal>,
    /// It is written as in the countries where `10.412` is ten thousand.
    pub may_group_by_points: bool,
    proven: Option<(Decimal, CitedCell)>,
    /// The first cell such as `1.234`, and the first such as `1,234`.
    suggested: Vec<(Decimal, CitedCell)>,
    /// By meter and column.
    previous: HashMap<(&'a str, usize), (Unproven, u64)>,
    /// The first row that makes more sense with a thousands separator.
    doubt: Option<u64>,
}

impl<'a> DecimalSurvey<'a> {
    pub fn new(separator: u8) -> Self {
        Self {
            commas_separate: separator == b',',
            ..Self::default()
        }
    }

    /// Notices a counter that goes from `998` to `1.002`, or back.
    fn follow(&mut self, row: u64, series: (&'a str, usize), cell: &str, is_marked: bool) {
        /// From 998 to `1.002` is a fall by a factor of 996, or as 1002 a rise by 1.004. Past a factor of √1000, the
        /// second reading is the smaller step.
        const FACTOR: u16 = 32;
        let start = cell
            .split(|letter: char| !letter.is_ascii_digit())
            .next()
            .unwrap_or_default();
        let Ok(digits @ ..1000) = start.parse::<u16>() else {
            return;
        };
        let value = if is_marked {
            Unproven::Marked(digits)
        } else {
            Unproven::Whole(digits)
        };
        if let Some(before) = self.previous.insert(series, (value, row))
            && let ((Unproven::Whole(whole), _), (Unproven::Marked(marked), row))
            | ((Unproven::Marked(marked), row), (Unproven::Whole(whole), _)) =
                (before, (value, row))
            && whole > marked * FACTOR
        {
            self.doubt.get_or_insert(row);
        }
    }

    pub fn see(
        &mut self,
        row: u64,
        meter: &'a str,
        column: &ValueColumn,
        cell: &str,
    ) -> Result<()> {
        let mut marks = cell.bytes().filter(|byte| matches!(byte, b'.' | b','));
        let is_usual = |(decimal, _): &(Decimal, CitedCell)| {
            marks
                .next()
                .is_none_or(|mark| char::from(mark) == decimal.mark())
                && marks.next().is_none()
        };
        if self.proven.as_ref().is_some_and(is_usual) {
            return Ok(());
        }
        let clue = number::clue(cell, column.suffix);
        if column.is_counter && self.proven.is_none() {
            self.follow(row, (meter, column.index), cell, clue.is_some());
        }
        match (clue, &self.proven) {
            (Some(Clue::Proves(decimal)), None) => {
                self.proven = Some((decimal, CitedCell::new(row, cell)))
            }
            (Some(Clue::Proves(decimal)), Some((earlier, cited))) if decimal != *earlier => {
                let why = format!(
                    "{} needs a decimal {decimal}, but {} in row {} needs a decimal {earlier}; write them all one way (--decimal point or --decimal comma finds the odd ones)",
                    quoted(cell),
                    cited.cell,
                    cited.row
                );
                return Err(in_row(row, why));
            }
            (Some(Clue::Suggests(decimal)), None)
                if self.suggested.iter().all(|(seen, _)| *seen != decimal) =>
            {
                self.suggested.push((decimal, CitedCell::new(row, cell)));
            }
            _ => {}
        }
        Ok(())
    }

    /// The mark, with a note if the file leaves room for doubt.
    pub fn settle(self) -> Result<(Decimal, Option<String>)> {
        match (self.proven, &self.suggested[..]) {
            (Some((decimal, _)), _) => Ok((decimal, None)),
            (None, []) => Ok((Decimal::Point, None)),
            (None, [(decimal, CitedCell { row, cell })]) => {
                let is_unusual = match (self.usual, decimal) {
                    (Some(usual), _) if usual == *decimal => return Ok((usual, None)),
                    (Some(_), _) => true,
                    (None, Decimal::Comma) => self.commas_separate,
                    (None, Decimal::Point) => self.may_group_by_points,
                };
                if let Some(row) = self.doubt.or(is_unusual.then_some(*row)) {
                    let why = format!(
                        "a number such as {cell} is ambiguous here; add --decimal {decimal} if it has decimals, or --decimal {} if it has thousands",
                        decimal.other()
                    );
                    return Err(in_row(row, why));
                }
                let note = format!(
                    "{cell} in row {row} is read with a decimal {decimal}; --decimal changes that"
                );
                Ok((*decimal, Some(note)))
            }
            (None, [(_, first), (_, second), ..]) => {
                let why = format!(
                    "either {} or {} in row {} has a thousands separator; name the decimal mark with --decimal point or --decimal comma",
                    second.cell, first.cell, first.row
                );
                Err(in_row(second.row, why))
            }
        }
    }
}

pub struct DateSurvey {
    /// The order of the file's layout.
    pub usual: Option<DateOrder>,
    possible: Vec<DateOrder>,
    /// The last cell that ruled out an order.
    narrowed_by: Option<CitedCell>,
    /// For each pair of orders, the first cell that they read differently.
    disputes: Vec<([DateOrder; 2], Date, CitedCell)>,
}

impl DateSurvey {
    pub fn new() -> Self {
        Self {
            usual: None,
            possible: DateOrder::ALL.to_vec(),
            narrowed_by: None,
            disputes: Vec::new(),
        }
    }

    pub fn see(&mut self, row: u64, cell: &str, date: Date) -> Result<()> {
        // `6/3/25` in a layout that writes `03/06/2025` was saved again, perhaps in America.
        if matches!(date, Date::Numbers(..))
            && !cell
                .get(6..10)
                .is_some_and(|year| year.bytes().all(|it| it.is_ascii_digit()))
        {
            self.usual.take_if(|usual| *usual == DateOrder::Dmy);
        }
        // Nobody writes the month first with dashes.
        self.usual
            .take_if(|usual| *usual == DateOrder::Mdy && matches!(date, Date::Numbers(_, '-')));
        let fits =
            |order: &DateOrder| date.usual_orders().contains(order) && date.read(*order).is_some();
        // A date that fits no order is reported when its row is read.
        if !DateOrder::ALL.iter().any(fits) {
            return Ok(());
        }
        if !self.possible.iter().all(fits) {
            self.possible.retain(fits);
            if let Some(earlier) = self
                .narrowed_by
                .as_ref()
                .filter(|_| self.possible.is_empty())
            {
                let why = format!(
                    "{} has day and month in another order than {} in row {}; write them all one way (--date-order dmy or --date-order mdy finds the odd ones)",
                    quoted(cell),
                    earlier.cell,
                    earlier.row
                );
                return Err(in_row(row, why));
            }
            self.narrowed_by = Some(CitedCell::new(row, cell));
        }
        for (index, first) in self.possible.iter().enumerate() {
            for pair in self
                .possible
                .iter()
                .skip(index + 1)
                .map(|second| [*first, *second])
            {
                if self.disputes.iter().all(|(seen, ..)| *seen != pair)
                    && date.read(pair[0]) != date.read(pair[1])
                {
                    self.disputes.push((pair, date, CitedCell::new(row, cell)));
                }
            }
        }
        Ok(())
    }

    /// Where only its layout settles the order.
    pub fn note(&self) -> Option<String> {
        let usual = self.usual.filter(|usual| self.possible.contains(usual))?;
        let is_open = |pair: &[DateOrder; 2]| {
            pair.contains(&usual) && pair.iter().all(|it| self.possible.contains(it))
        };
        let (_, date, cited) = self.disputes.iter().find(|(pair, ..)| is_open(pair))?;
        Some(format!(
            "{} in row {} is read as {}, as is usual in its layout; --date-order changes that",
            cited.cell,
            cited.row,
            date.read(usual)?
        ))
    }

    pub fn settle(self) -> Result<DateOrder> {
        if let Some(usual) = self.usual.filter(|usual| self.possible.contains(usual)) {
            return Ok(usual);
        }
        let open = self
            .disputes
            .iter()
            .find(|(pair, ..)| pair.iter().all(|order| self.possible.contains(order)));
        let Some((_, date, CitedCell { row, cell })) = open else {
            return Ok(self.possible.first().copied().unwrap_or(DateOrder::Dmy));
        };
        let choice =
            |order: &DateOrder| Some(format!("--date-order {order} for {}", date.read(*order)?));
        let choices: Vec<String> = self.possible.iter().filter_map(choice).collect();
        let why = format!(
            "{cell} is ambiguous, and no row shows whether day or month comes first; add {}",
            choices.join(" or ")
        );
        Err(in_row(*row, why))
    }
}
