//! NEM12, the Australian market's format. A record 200 names a register, each 300 below it holds a day, and 400s give
//! the quality of that day's intervals.

use std::collections::HashMap;

use super::{
    Decimal, Unit,
    assemble::{Assembler, Given},
    date::{self, Date},
    in_row,
    job::{Ids, Job, Output, bare_id},
    number, quoted,
    rows::{Row, Rows},
    top::Top,
};
use crate::{
    ledger::Quality,
    model::{
        Exact, Result, Time, channel,
        time::{DAY, HOUR, MINUTE},
    },
};

pub const NAME: &str = "nem12";
/// The market keeps this time all year.
const AHEAD_OF_UTC: i64 = 10 * HOUR;

/// Retailers leave out the record 100.
pub fn is_one(top: &Top) -> bool {
    let mut rows = top
        .rows
        .iter()
        .map(|row| &row.cells[..])
        .filter(|cells| !cells.is_empty());
    match (rows.next(), rows.next()) {
        (Some([kind, version, ..]), _) if kind == "100" => {
            version.to_uppercase().starts_with("NEM1")
        }
        (Some(first @ [kind, ..]), Some([next, ..])) => {
            kind == "200" && first.len() >= 9 && (next == "300" || next == "200")
        }
        _ => false,
    }
}

fn channel_of(suffix: &str) -> Option<&'static str> {
    let place = "EBQK".find(suffix.chars().next()?.to_ascii_uppercase())?;
    channel::ELECTRICAL.get(place).copied()
}

/// None for `V`, which leaves it to the 400s.
fn quality_of(cell: &str) -> Result<Option<Quality>, String> {
    match cell
        .chars()
        .next()
        .map(|letter| letter.to_ascii_uppercase())
    {
        Some('A') => Ok(Some(Quality::Measured)),
        Some('E' | 'S' | 'F') => Ok(Some(Quality::Estimated)),
        Some('N') => Ok(Some(Quality::Missing)),
        Some('V') => Ok(None),
        _ => Err(format!(
            "{} stands where its quality belongs, so it may have too few or too many values; download the file again",
            quoted(cell)
        )),
    }
}

struct Register<'a> {
    meter: &'a str,
    channel: &'a str,
    suffix: String,
    unit: Unit,
    length: i64,
}

impl<'a> Register<'a> {
    /// None for one that is passed over.
    fn read(
        job: &Job<'a>,
        meters: &HashMap<String, &'a str>,
        row: &Row<'_>,
    ) -> Result<Option<Self>> {
        let suffix = row.cell(4).to_uppercase();
        let Some((meter, channel)) = meters.get(bare_id(row.cell(1))).zip(channel_of(&suffix))
        else {
            return Ok(None);
        };
        let unit = Unit::named(&row.cell(7).to_uppercase())
            .filter(|it| !it.is_power && it.counted_in == channel::unit(channel));
        let length = row
            .cell(8)
            .parse::<i64>()
            .ok()
            .filter(|it| (1..=1440).contains(it) && 1440 % it == 0);
        let refuse = |place, what| {
            in_row(
                row.number,
                format!(
                    "{} is no {what} of register {suffix}; download the file again",
                    quoted(row.cell(place))
                ),
            )
        };
        Ok(Some(Self {
            meter,
            channel: job.redirected(channel)?,
            unit: unit.ok_or_else(|| refuse(7, "unit"))?,
            length: MINUTE * length.ok_or_else(|| refuse(8, "length in minutes"))?,
            suffix,
        }))
    }
}

struct Day {
    row: u64,
    start: Time,
    intervals: Vec<(Option<Exact>, Option<Quality>)>,
}

impl Day {
    fn read(
        register: &Register<'_>,
        row: &Row<'_>,
        separator: u8,
        flag: Option<Decimal>,
    ) -> Result<Self, String> {
        let Some(Date::Known(date)) = date::parse(row.cell(1), "").map(|stamp| stamp.date) else {
            return Err(format!(
                "{} is not a date such as 20250131; correct it",
                quoted(row.cell(1))
            ));
        };
        let count = (DAY / register.length) as usize;
        let quality = quality_of(row.cell(2 + count))?;
        let interval = |place: usize| {
            let cell = row.cell(2 + place);
            // A spreadsheet that saves with semicolons also writes decimal commas.
            let decimal = if separator != b',' && cell.contains(',') {
                Decimal::Comma
            } else {
                Decimal::Point
            };
            let value = (!cell.is_empty())
                .then(|| number::parse(cell, "", flag.unwrap_or(decimal)))
                .transpose()?;
            Ok((
                value.and_then(|value| register.unit.convert(value)),
                quality,
            ))
        };
        Ok(Self {
            row: row.number,
            start: Time::from_utc(date.into()) - AHEAD_OF_UTC,
            intervals: (0..count).map(interval).collect::<Result<_, String>>()?,
        })
    }

    fn qualify(&mut self, row: &Row<'_>) -> Result<(), String> {
        let [first, last] = [1, 2].map(|place| row.cell(place).parse::<usize>().ok());
        let named = first
            .zip(last)
            .and_then(|(first, last)| self.intervals.get_mut(first.checked_sub(1)?..last));
        let quality = quality_of(row.cell(3))?;
        for interval in
            named.ok_or("it names intervals that its day does not have; download the file again")?
        {
            interval.1 = quality;
        }
        Ok(())
    }

    fn deliver(self, register: &Register<'_>, assembler: &mut Assembler<'_>) -> Result<()> {
        for (number, (amount, quality)) in (0..).zip(self.intervals) {
            let why = "its quality is V, but the records 400 below it leave an interval out; download the file again";
            let quality = quality.ok_or_else(|| in_row(self.row, why))?;
            let amount = amount.filter(|_| quality != Quality::Missing);
            let given = Given {
                row: self.row,
                time: self.start + number * register.length,
                length: Some(register.length),
                amount: Some(amount.unwrap_or_default()),
                quality: amount.map_or(Quality::Missing, |_| quality),
                is_power: false,
            };
            assembler.add((register.meter, register.channel, &register.suffix), given)?;
        }
        Ok(())
    }
}

fn survey(job: &Job<'_>, separator: u8, out: &mut Output<'_>) -> Result<Ids> {
    let mut ids = Ids::default();
    let mut is_open = false;
    let mut rows = Rows::new(job.source, separator);
    while let Some(row) = rows.next_row()? {
        (out.progress)(row.offset);
        match row.cell(0) {
            "100" if !row.cell(1).eq_ignore_ascii_case("NEM12") => {
                return Err(in_row(
                    row.number,
                    "this is not NEM12, but readings of a basic meter; enter those with `meterlog meter reading`",
                ));
            }
            "100" | "900" => is_open = row.cell(0) == "100",
            "200" if channel_of(row.cell(4)).is_some() => ids.see(bare_id(row.cell(1)))?,
            "200" => out.note(format!("register {} is passed over", quoted(row.cell(4)))),
            _ => {}
        }
    }
    if is_open {
        out.note(
            "it has a record 100 but no 900, so it may be cut short; check the period".to_owned(),
        );
    }
    Ok(ids)
}

pub fn read(job: &Job<'_>, separator: u8, out: &mut Output<'_>) -> Result<()> {
    job.refuse_table_flags("NEM12")?;
    let ids = survey(job, separator, out)?;
    let meters = job.meters_of(&ids, out)?;
    let mut assembler = Assembler::new(job.settings)?;
    let mut has_register = false;
    let mut register = None;
    let mut day = None::<Day>;
    let mut rows = Rows::new(job.source, separator);
    loop {
        let row = rows.next_row()?;
        if row
            .as_ref()
            .is_none_or(|row| row.width() > 0 && row.cell(0) != "400")
            && let Some((day, register)) = day.take().zip(register.as_ref())
        {
            day.deliver(register, &mut assembler)?;
            out.parsed.rows += 1;
        }
        let Some(row) = row else {
            return out.add_intervals(assembler);
        };
        (out.progress)(job.source.size() + row.offset);
        let at_row = |why| in_row(row.number, why);
        match row.cell(0) {
            "200" => {
                register = Register::read(job, &meters, &row)?;
                has_register = true;
            }
            "300" if has_register => {
                day = register
                    .as_ref()
                    .map(|it| Day::read(it, &row, separator, job.settings.decimal))
                    .transpose()
                    .map_err(at_row)?
            }
            "400" => day
                .iter_mut()
                .try_for_each(|day| day.qualify(&row))
                .map_err(at_row)?,
            "100" | "900" => has_register = false,
            "500" => {}
            "" if row.width() == 0 => {}
            other => {
                return Err(at_row(format!(
                    "a record {} does not belong here in NEM12; download the file again",
                    quoted(other)
                )));
            }
        }
    }
}
