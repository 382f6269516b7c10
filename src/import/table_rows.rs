//! The passes over a table that turn its rows into readings or intervals.

use std::{
    collections::{BTreeMap, HashMap},
    hash::{DefaultHasher, Hash, Hasher},
};

use super::{
    DateOrder, RepeatedHour, Stamps, Values,
    assemble::{Assembler, Given},
    cells::Cells,
    day_rows::DayRows,
    in_row,
    job::{Job, NAME_THE_METER, Output, bare_id},
    moments::{Moment, Moments, StampReader, quoted_time},
    nights::Nights,
    registers::Registers,
    repeated_hour::RowOrder,
    rows::Row,
    spelling::{self, Spelling},
    table::{Extent, NET, Table},
};
use crate::model::{
    Exact, Failure, Result, Time, Zone,
    channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
};

/// They are remembered until the order of all rows is known.
const MOST_REPEATED_ROWS: usize = 500_000;

/// A row that is to be read.
#[derive(Clone, Copy)]
struct Placed<'a> {
    /// Empty where its columns name their meters.
    meter: &'a str,
    register: usize,
    moment: Moment,
    length: Option<i64>,
}

struct Reader<'a> {
    job: &'a Job<'a>,
    table: &'a Table<'a>,
    spelling: &'a Spelling,
    cells: &'a Cells<'a>,
    moments: &'a Moments<'a>,
    meters: Option<HashMap<String, &'a str>>,
    registers: Option<Registers<'a>>,
    /// None for counters.
    assembler: Option<Assembler<'a>>,
    /// The counters of the row at hand.
    values: Vec<(&'a str, Exact)>,
    /// Times are kept to the second. Of a noisy sensor's two states within one, the later counts, so each meter's last waits here.
    waiting: BTreeMap<&'a str, Levels<'a>>,
}

struct Levels<'a> {
    row: u64,
    time: Time,
    values: Vec<(&'a str, Exact)>,
}

fn zone_of(job: &Job<'_>, table: &Table<'_>, out: &mut Output<'_>) -> Zone {
    let fixed = table.known.as_ref().and_then(|it| it.layout.zone);
    if let Some(fixed) = fixed.filter(|fixed| job.settings.zone.is_some_and(|it| it != *fixed)) {
        out.note(format!(
            "the times of this layout are always {fixed}, whatever --timezone says"
        ));
    }
    fixed.or(job.settings.zone).unwrap_or(if table.says_utc {
        Zone::UTC
    } else {
        job.site_zone
    })
}

pub fn read<'a>(job: &'a Job<'a>, table: &'a Table<'a>, out: &mut Output<'_>) -> Result<()> {
    out.parsed.kind = table.kind;
    if table.meter.is_none() && job.only_meter.is_none() && table.known.is_some() {
        return Err(Failure::input(NAME_THE_METER));
    } else if table.meter.is_none() && job.settings.only.is_some() {
        return Err(Failure::input(
            "--only: it has no column of ids to choose from; leave that out",
        ));
    }
    let has_registers = table.sums.iter().any(|sum| sum.channel.is_empty());
    let mut registers = table
        .known
        .as_ref()
        .filter(|_| has_registers)
        .map(Registers::new);
    let spelling = spelling::survey(job, table, &mut registers, out)?;
    for name in registers.iter().flat_map(Registers::passed_over) {
        out.note(format!("the register {name} is passed over"));
    }
    let moments = Moments {
        table,
        stamps: StampReader::default(),
        zone: zone_of(job, table, out),
        date_order: spelling.date_order,
        ends_with_its_day: table.stamps == Stamps::End
            && table.kind != Values::Counter
            && spelling.has_only_last_days,
        dotted_order: job.settings.date_order.unwrap_or(DateOrder::Dmy),
    };
    let mut assembler = (table.kind != Values::Counter)
        .then(|| Assembler::new(job.settings))
        .transpose()?;
    if let Some(assembler) = &mut assembler {
        assembler.stamps = table.stamps;
        assembler.stated_length = table.known.as_ref().and_then(|it| it.layout.length);
        assembler.zone = moments.zone;
    }
    let cells = Cells {
        table,
        spelling: &spelling,
    };
    let mut reader = Reader {
        job,
        table,
        spelling: &spelling,
        cells: &cells,
        moments: &moments,
        meters: spelling
            .ids
            .as_ref()
            .map(|ids| job.meters_of(ids, out))
            .transpose()?,
        registers,
        assembler,
        waiting: BTreeMap::new(),
        values: Vec::new(),
    };
    match &table.extent {
        Extent::DayInColumns(times) => reader.read_days(times, out)?,
        _ => reader.read_rows(out)?,
    }
    for (meter, last) in reader.waiting {
        out.add_reading(last.row, meter, last.time, &last.values)?;
    }
    reader
        .assembler
        .map_or(Ok(()), |assembler| out.add_intervals(assembler))
}

impl<'a> Reader<'a> {
    /// None for the row of an id that `--only` leaves out.
    fn meter(&self, row: &Row<'_>) -> Result<Option<&'a str>, String> {
        match (self.table.meter, &self.meters) {
            (None, _) => Ok(Some(self.job.only_meter.unwrap_or_default())),
            (Some(column), Some(meters)) => Ok(meters.get(bare_id(row.cell(column))).copied()),
            (Some(column), None) => self.job.meters.find(row.cell(column)).map(Some),
        }
    }

    fn place(&mut self, row: &Row<'_>) -> Result<Option<Placed<'a>>, String> {
        let Some(meter) = self.meter(row)? else {
            return Ok(None);
        };
        let mut register = 0;
        if let Some(registers) = &mut self.registers {
            register = registers.of(row)?;
            let id = self
                .table
                .meter
                .map_or("", |column| bare_id(row.cell(column)));
            let is_given = |channel: &String| {
                self.spelling
                    .channels
                    .contains(&(id.to_owned(), channel.clone()))
            };
            if registers.rule(register).is_none_or(|rule| {
                rule.target.is_none() || rule.unless.as_ref().is_some_and(is_given)
            }) {
                return Ok(None);
            }
        }
        let (moment, length) = self.moments.of(row)?;
        Ok(Some(Placed {
            meter,
            register,
            moment,
            length,
        }))
    }

    fn read_days(&mut self, times: &[(usize, i64, i64)], out: &mut Output<'_>) -> Result<()> {
        let mut days = DayRows::new(self.cells, self.moments);
        self.table.each_row(self.job.source, |row| {
            (out.progress)(self.job.source.size() + row.offset);
            let meter = self.meter(row).map_err(|why| in_row(row.number, why))?;
            meter
                .zip(self.assembler.as_mut())
                .map_or(Ok(()), |(meter, assembler)| {
                    out.parsed.rows += 1;
                    days.add(meter, row, times, assembler)
                })
        })?;
        self.assembler
            .as_mut()
            .map_or(Ok(()), |assembler| days.finish(assembler))
    }

    /// A plain file of counters must show which hour is which. Any other goes by the rule of `Nights`.
    fn read_rows(&mut self, out: &mut Output<'_>) -> Result<()> {
        let Self { job, table, .. } = *self;
        let is_strict = table.kind == Values::Counter && table.known.is_none();
        let mut order = RowOrder::default();
        let mut nights = Nights::new();
        let mut repeated_rows = 0;
        table.each_row(job.source, |row| {
            (out.progress)(job.source.size() + row.offset);
            let Some(placed) = self.place(row).map_err(|why| in_row(row.number, why))? else {
                return Ok(());
            };
            let Placed {
                meter, register, ..
            } = placed;
            match placed.moment {
                Moment::Certain(_) if is_strict && !self.cells.has_values(row) => {}
                Moment::Certain(time) if is_strict => order.see_certain(meter, row.number, time),
                Moment::Certain(time) => nights.see_certain((meter, register), time),
                Moment::Repeated(it) if is_strict => {
                    order.see_repeated(meter, it.night, row.number, it.first)
                }
                Moment::Repeated(_) if repeated_rows >= MOST_REPEATED_ROWS => {
                    return Err(in_row(
                        row.number,
                        "over 500,000 rows lie in hours that the clocks repeat; split the file",
                    ));
                }
                Moment::Repeated(it) => {
                    repeated_rows += 1;
                    let mut cells = DefaultHasher::new();
                    row.cells().for_each(|cell| cell.hash(&mut cells));
                    nights.see_repeated((meter, register), row.number, it, cells.finish());
                }
                Moment::Skipped if self.is_padding(row) => {}
                Moment::Skipped => {
                    return Err(in_row(
                        row.number,
                        self.moments.skipped(&quoted_time(table, row)),
                    ));
                }
            }
            match placed.moment {
                Moment::Certain(time) => self.deliver(row, placed, time, out),
                _ => Ok(()),
            }
        })?;
        if !order.has_repeated() && repeated_rows == 0 {
            return Ok(());
        }
        // Only now is the order of all rows known.
        let hours = nights.settle(job.settings.repeated_hour.unwrap_or(RepeatedHour::First));
        table.each_row(job.source, |row| {
            let placed = self.place(row).map_err(|why| in_row(row.number, why))?;
            let Some(
                placed @ Placed {
                    moment: Moment::Repeated(it),
                    ..
                },
            ) = placed
            else {
                return Ok(());
            };
            let hour = hours
                .get(&row.number)
                .copied()
                .or_else(|| order.settle(placed.meter, it.night, row.number));
            match hour.or(job.settings.repeated_hour) {
                Some(RepeatedHour::First) => self.deliver(row, placed, it.first, out),
                Some(RepeatedHour::Second) => self.deliver(row, placed, it.second, out),
                None if self.cells.has_values(row) => {
                    Err(in_row(row.number, self.moments.ambiguous(row, it)))
                }
                None => Ok(()),
            }
        })
    }

    /// Some files keep the rows of the hour that spring skips, with nothing or 0 in them.
    fn is_padding(&self, row: &Row<'_>) -> bool {
        let is_zero = |number| {
            self.cells
                .sum(number, row)
                .is_ok_and(|(sum, _)| sum.is_none_or(Exact::is_zero))
        };
        !self.cells.has_values(row)
            || (self.table.kind != Values::Counter && (0..self.table.sums.len()).all(is_zero))
    }

    fn deliver(
        &mut self,
        row: &Row<'_>,
        placed: Placed<'a>,
        time: Time,
        out: &mut Output<'_>,
    ) -> Result<()> {
        let has_values = self.cells.has_values(row);
        out.parsed.rows += u64::from(has_values);
        if let Some(why) = self.job.settings.objection_to(time).filter(|_| has_values) {
            return Err(in_row(
                row.number,
                format!("{} {why}", quoted_time(self.table, row)),
            ));
        }
        match self.table.kind {
            Values::Counter => self.deliver_levels(row, placed.meter, time, out),
            _ => self.deliver_amounts(row, placed, time),
        }
    }

    fn deliver_levels(
        &mut self,
        row: &Row<'_>,
        of_row: &'a str,
        time: Time,
        out: &mut Output<'_>,
    ) -> Result<()> {
        let sums = &self.table.sums;
        for (number, sum) in sums.iter().enumerate() {
            let (level, lacks_one) = self
                .cells
                .sum(number, row)
                .map_err(|why| in_row(row.number, why))?;
            if level.is_some() && lacks_one {
                out.note(format!("where one of the columns that add up to {} is empty, the row gives it no reading", sum.channel));
            }
            self.values.extend(
                level
                    .filter(|_| !lacks_one)
                    .map(|level| (sum.channel.as_str(), level)),
            );
            if sums
                .get(number + 1)
                .is_none_or(|next| next.meter != sum.meter)
                && !self.values.is_empty()
            {
                let meter = sum.meter.unwrap_or(of_row);
                if self
                    .table
                    .known
                    .as_ref()
                    .is_some_and(|it| it.layout.is_noisy)
                {
                    let own = Levels {
                        row: row.number,
                        time,
                        values: self.values.clone(),
                    };
                    if let Some(last) = self
                        .waiting
                        .insert(meter, own)
                        .filter(|last| last.time != time)
                    {
                        out.add_reading(last.row, meter, last.time, &last.values)?;
                    }
                } else {
                    out.add_reading(row.number, meter, time, &self.values)?;
                }
                self.values.clear();
            }
        }
        Ok(())
    }

    fn deliver_amounts(&mut self, row: &Row<'_>, placed: Placed<'a>, time: Time) -> Result<()> {
        let Some(assembler) = &mut self.assembler else {
            return Ok(());
        };
        for (number, sum) in self.table.sums.iter().enumerate() {
            let meter = sum.meter.unwrap_or(placed.meter);
            let (amount, quality) = self
                .cells
                .amount(number, row)
                .map_err(|why| in_row(row.number, why))?;
            let given = Given {
                row: row.number,
                time,
                length: placed.length,
                amount,
                quality,
                is_power: self.table.kind == Values::Power,
            };
            let named = self.registers.as_ref().and_then(|it| {
                Some((
                    it.rule(placed.register)?.target.as_ref()?,
                    it.part(placed.register),
                ))
            });
            if let Some(((channel, unit), register)) = named {
                let amount = amount.and_then(|it| unit.convert(it));
                assembler.add(
                    (meter, self.job.redirected(channel)?, &register),
                    Given {
                        amount,
                        is_power: unit.is_power,
                        ..given
                    },
                )?;
            } else if sum.channel == NET {
                for (channel, is_negative) in [(ACTIVE_IMPORT, false), (ACTIVE_EXPORT, true)] {
                    let amount = amount.map(|it| {
                        if it.is_negative() == is_negative {
                            it.abs()
                        } else {
                            Exact::ZERO
                        }
                    });
                    assembler.add((meter, channel, NET), Given { amount, ..given })?;
                }
            } else {
                assembler.add((meter, &sum.channel, ""), given)?;
            }
        }
        Ok(())
    }
}
