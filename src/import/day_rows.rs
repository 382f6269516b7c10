//! A table in which a row is a day, and a column a quarter-hour by the clock. The day on which clocks go back has two
//! rows, each padded with zeros: one up to the end of summer time, and one from the start of winter time.

use std::collections::BTreeMap;

use jiff::civil::Date;

use super::{
    Values,
    assemble::{Assembler, Given},
    cells::Cells,
    in_row,
    moments::{Moments, Wall},
    rows::Row,
};
use crate::{
    ledger::Quality,
    model::{Exact, Instants, Result},
};

const MOST_ROWS_OF_A_DAY: usize = 100;

struct Slot {
    instants: Instants,
    length: i64,
    amount: Option<Exact>,
}

impl Slot {
    fn is_used(&self) -> bool {
        self.amount.is_some_and(|it| !it.is_zero())
    }

    fn is_repeated(&self) -> bool {
        matches!(self.instants, Instants::Twice(..))
    }
}

struct Day {
    row: u64,
    slots: Vec<Slot>,
}

pub struct DayRows<'a> {
    cells: &'a Cells<'a>,
    moments: &'a Moments<'a>,
    /// These wait until it is known whether they have a second row.
    long_days: BTreeMap<(&'a str, Date), Vec<Day>>,
}

impl<'a> DayRows<'a> {
    pub fn new(cells: &'a Cells<'a>, moments: &'a Moments<'a>) -> Self {
        Self {
            cells,
            moments,
            long_days: BTreeMap::new(),
        }
    }

    pub fn add(
        &mut self,
        meter: &'a str,
        row: &Row<'_>,
        times: &[(usize, i64, i64)],
        assembler: &mut Assembler<'_>,
    ) -> Result<()> {
        let at_row = |why| in_row(row.number, why);
        let date = self.moments.wall(row).map_err(at_row)?.date;
        let mut day = Day {
            row: row.number,
            slots: Vec::new(),
        };
        for (column, &(_, start, length)) in self.cells.table.value_columns().zip(times) {
            let slot = Slot {
                instants: Wall {
                    date,
                    clock: Some(start),
                    offset: None,
                }
                .instants(self.moments.zone),
                length,
                amount: self.cells.one(*column, row).map_err(at_row)?,
            };
            if matches!(slot.instants, Instants::Skipped(_)) && slot.is_used() {
                return Err(at_row(self.moments.skipped(&format!(
                    "{:?} on {date}",
                    self.cells.table.titles[column.index]
                ))));
            }
            day.slots.push(slot);
        }
        if !day.slots.iter().any(Slot::is_repeated) {
            return self.deliver(meter, day.row, &day.slots, false, assembler);
        }
        let rows = self.long_days.entry((meter, date)).or_default();
        rows.push(day);
        match rows.len() > MOST_ROWS_OF_A_DAY {
            true => Err(at_row(format!(
                "{date} has over {MOST_ROWS_OF_A_DAY} rows; check the file"
            ))),
            false => Ok(()),
        }
    }

    fn deliver(
        &self,
        meter: &str,
        row: u64,
        slots: &[Slot],
        is_second: bool,
        assembler: &mut Assembler<'_>,
    ) -> Result<()> {
        let table = self.cells.table;
        for slot in slots {
            let time = match slot.instants {
                Instants::Twice(_, time) if is_second => time,
                Instants::Once(time) | Instants::Twice(time, _) => time,
                Instants::Skipped(_) => continue,
            };
            let given = Given {
                row,
                time,
                length: Some(slot.length),
                amount: slot.amount,
                quality: Quality::Measured,
                is_power: table.kind == Values::Power,
            };
            assembler.add((meter, &table.sums[0].channel, ""), given)?;
        }
        Ok(())
    }

    pub fn finish(self, assembler: &mut Assembler<'_>) -> Result<()> {
        for ((meter, _), days) in &self.long_days {
            for (number, Day { row, slots }) in days.iter().enumerate() {
                let begins = slots.iter().take_while(|it| !it.is_repeated()).count();
                let ends = slots.len()
                    - slots
                        .iter()
                        .rev()
                        .take_while(|it| !it.is_repeated())
                        .count();
                let [has_early, has_late] =
                    [&slots[..begins], &slots[ends..]].map(|part| part.iter().any(Slot::is_used));
                let is_second = if has_early == has_late {
                    number % 2 == 1
                } else {
                    has_late
                };
                let is_half = has_early != has_late
                    && (has_early || slots[begins..ends].iter().any(Slot::is_used));
                match is_second {
                    _ if (days.len() == 1 && !is_half) || (has_early && has_late) => {
                        self.deliver(meter, *row, slots, false, assembler)?
                    }
                    true => self.deliver(meter, *row, &slots[begins..], true, assembler)?,
                    false => self.deliver(meter, *row, &slots[..ends], false, assembler)?,
                }
            }
        }
        Ok(())
    }
}
