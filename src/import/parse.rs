//! The passes over a file that turn its rows into readings.

use jiff::{SignedDuration, civil};

use super::{
    DateOrder, Decimal, RepeatedHour, Settings, Source,
    date::{self, Date, Stamp},
    header::{self, Header},
    in_row,
    meters::Meters,
    number, quoted,
    repeated_hour::RowOrder,
    rows::Row,
    survey::{DateSurvey, DecimalSurvey},
};
use crate::{
    config::Config,
    model::{Exact, Failure, Instants, Result, Time, Zone},
};

/// The ledger counts millionths in 64 bits.
const LARGEST_COUNTER: i64 = 9_000_000_000_000;

/// Takes a row's number, meter, time and values. Rows need not come in order.
pub type Sink<'a> = dyn FnMut(u64, &str, Time, &[(&str, Exact)]) -> Result<()> + 'a;

/// What a file held, and how it was read.
#[derive(Debug, serde::Serialize)]
pub struct Parsed {
    pub rows: u64,
    pub values: u64,
    pub first: Time,
    pub last: Time,
    pub encoding: &'static str,
    pub notes: Vec<String>,
}

/// `progress` is told the work done and its total.
pub fn parse(
    source: &Source,
    config: &Config,
    settings: &Settings,
    sink: &mut Sink<'_>,
    progress: &mut dyn FnMut(u64, u64),
) -> Result<Parsed> {
    let meters = Meters::new(&config.meters);
    let only_meter = settings
        .meter
        .as_deref()
        .map(|name| meters.find(name))
        .transpose();
    let only_meter = only_meter.map_err(|why| Failure::input(format!("--meter: {why}")))?;
    let known = header::known_channels(config)?;
    let header = Header::find(source, &known, settings)?;
    let work = 2 * source.size();
    let spelling = survey(source, &header, &meters, settings, &mut |done| {
        progress(done, work)
    })?;
    let zone = settings.zone.unwrap_or(if header.says_utc {
        Zone::UTC
    } else {
        config.site.zone
    });
    let reader = Reader {
        header: &header,
        settings,
        spelling: &spelling,
        meters,
        only_meter,
        zone,
    };

    let encoding = source.encoding();
    let mut notes = Vec::from_iter(spelling.note.clone());
    let new_counters = header
        .channels
        .iter()
        .filter(|column| !known.contains(&column.name));
    notes.extend(new_counters.map(|column| format!("{} is kept as a counter of its own, which no bill uses; a meter's main counter is called active_import_kwh", column.name)));
    let mut parsed = Parsed {
        rows: 0,
        values: 0,
        first: Time::LATEST,
        last: Time::EARLIEST,
        encoding,
        notes,
    };
    let mut values = Vec::new();
    let mut deliver = |row: &Row<'_>, meter: &str, time: Time| {
        reader
            .check_time(row, time)
            .and_then(|()| reader.values(row, &mut values))
            .map_err(|why| in_row(row.number, why))?;
        parsed.rows += 1;
        parsed.values += values.len() as u64;
        parsed.first = parsed.first.min(time);
        parsed.last = parsed.last.max(time);
        sink(row.number, meter, time, &values)
    };

    let mut order = RowOrder::default();
    header.each_row(source, |row| {
        progress(source.size() + row.offset, work);
        match reader.place(row)? {
            (meter, Moment::Certain(time)) if reader.has_values(row) => {
                order.see_certain(meter, row.number, time);
                deliver(row, meter, time)?;
            }
            (meter, Moment::Repeated { night, first, .. }) => {
                order.see_repeated(meter, night, row.number, first)
            }
            (_, Moment::Skipped) if reader.has_values(row) => return Err(reader.skipped(row)),
            _ => {}
        }
        Ok(())
    })?;
    // Only now is the order of all rows known.
    if order.has_repeated() {
        header.each_row(source, |row| match reader.place(row)? {
            (
                meter,
                Moment::Repeated {
                    night,
                    first,
                    second,
                },
            ) if reader.has_values(row) => {
                match order
                    .settle(meter, night, row.number)
                    .or(settings.repeated_hour)
                {
                    Some(RepeatedHour::First) => deliver(row, meter, first),
                    Some(RepeatedHour::Second) => deliver(row, meter, second),
                    None => Err(reader.repeated(row, first, second)),
                }
            }
            _ => Ok(()),
        })?;
    }
    if parsed.rows == 0 {
        return Err(in_row(
            header.row,
            "there is no value below this header; add a row for each reading",
        ));
    }
    Ok(parsed)
}

struct Spelling {
    decimal: Decimal,
    date_order: DateOrder,
    note: Option<String>,
}

fn survey(
    source: &Source,
    header: &Header,
    meters: &Meters<'_>,
    settings: &Settings,
    progress: &mut dyn FnMut(u64),
) -> Result<Spelling> {
    let mut decimals = DecimalSurvey::new(header.separator);
    let mut dates = DateSurvey::new();
    header.each_row(source, |row| {
        progress(row.offset);
        if settings.date_order.is_none() {
            let stamp = stamp(header, row).map_err(|why| in_row(row.number, why))?;
            dates.see(row.number, row.cell(header.when), stamp.date)?;
        }
        let meter = header
            .meter
            .map_or(Ok(""), |column| meters.find(row.cell(column)));
        let meter = meter.map_err(|why| in_row(row.number, why))?;
        let mut columns = header
            .channels
            .iter()
            .filter(|_| settings.decimal.is_none());
        columns
            .try_for_each(|column| decimals.see(row.number, meter, column, row.cell(column.index)))
    })?;
    let (decimal, note) = settings
        .decimal
        .map_or_else(|| decimals.settle(), |decimal| Ok((decimal, None)))?;
    Ok(Spelling {
        decimal,
        date_order: settings.date_order.map_or_else(|| dates.settle(), Ok)?,
        note,
    })
}

fn clock_cell<'a>(header: &Header, row: &'a Row<'_>) -> &'a str {
    header.clock.map_or("", |column| row.cell(column))
}

fn quoted_time(header: &Header, row: &Row<'_>) -> String {
    quoted(format!("{} {}", row.cell(header.when), clock_cell(header, row)).trim())
}

fn stamp(header: &Header, row: &Row<'_>) -> Result<Stamp, String> {
    const EXAMPLES: &str = "2026-10-31, 31/10/2026 08:30 or 2026-10-31T08:30:00+01:00";
    let when = row.cell(header.when);
    date::parse(when, clock_cell(header, row)).ok_or_else(|| {
        if when.is_empty() {
            format!("the date is missing; give every row one, such as {EXAMPLES}")
        } else if when.replace(',', ".").parse::<f64>().is_ok() {
            format!(
                "{} is a number, not a date; format the column as dates, and save it again",
                quoted(when)
            )
        } else {
            format!(
                "{} is not a date and time such as {EXAMPLES}; correct or remove the row",
                quoted_time(header, row)
            )
        }
    })
}

enum Moment {
    Certain(Time),
    Repeated {
        night: civil::Date,
        first: Time,
        second: Time,
    },
    Skipped,
}

/// Reads single rows, once the file's spelling is settled.
struct Reader<'a> {
    header: &'a Header,
    settings: &'a Settings,
    spelling: &'a Spelling,
    meters: Meters<'a>,
    only_meter: Option<&'a str>,
    zone: Zone,
}

impl<'a> Reader<'a> {
    fn place(&self, row: &Row<'_>) -> Result<(&'a str, Moment)> {
        let named = || {
            self.meters
                .find(self.header.meter.map_or("", |column| row.cell(column)))
        };
        let meter = self.only_meter.map_or_else(named, Ok);
        meter
            .and_then(|meter| Ok((meter, self.moment(row)?)))
            .map_err(|why| in_row(row.number, why))
    }

    fn moment(&self, row: &Row<'_>) -> Result<Moment, String> {
        let Stamp {
            date,
            clock,
            offset,
        } = stamp(self.header, row)?;
        let order = match date {
            Date::Numbers(_, '.') => self.settings.date_order.unwrap_or(DateOrder::Dmy),
            _ => self.spelling.date_order,
        };
        let date = date.read(order).ok_or_else(|| {
            let text = quoted_time(self.header, row);
            format!("{text} is not a date in the order {order}; correct it, or name another order with --date-order")
        })?;
        let Some(clock) = clock else {
            return Ok(Moment::Certain(Time::start_of_day(date, self.zone)));
        };
        let midnight = civil::DateTime::from(date);
        if let Some(offset) = offset {
            return Ok(Moment::Certain(Time::from_utc(midnight) + clock - offset));
        }
        let local = midnight.saturating_add(SignedDuration::from_secs(clock));
        Ok(match Time::instants(local, self.zone) {
            Instants::Once(time) => Moment::Certain(time),
            Instants::Twice(first, second) => Moment::Repeated {
                night: local.date(),
                first,
                second,
            },
            Instants::Skipped(_) => Moment::Skipped,
        })
    }

    fn check_time(&self, row: &Row<'_>, time: Time) -> Result<(), String> {
        let why = if !(Time::EARLIEST..Time::LATEST).contains(&time) {
            "is not between 1970 and 2199; correct the year"
        } else if self.settings.latest.is_some_and(|latest| time > latest) {
            "is more than a day in the future; correct it or this computer's clock, or add --allow-future"
        } else {
            return Ok(());
        };
        Err(format!("{} {why}", quoted_time(self.header, row)))
    }

    fn has_values(&self, row: &Row<'_>) -> bool {
        self.header
            .channels
            .iter()
            .any(|column| !row.cell(column.index).is_empty())
    }

    fn values(&self, row: &Row<'_>, values: &mut Vec<(&'a str, Exact)>) -> Result<(), String> {
        values.clear();
        for column in &self.header.channels {
            let name = column.name.as_str();
            let cell = row.cell(column.index);
            if cell.is_empty() {
                continue;
            }
            let value = number::parse(cell, column.unit, self.spelling.decimal)
                .map_err(|why| format!("{name}: {why}"))?;
            if column.is_counter && (value.is_negative() || value > Exact::from(LARGEST_COUNTER)) {
                let fault = if value.is_negative() {
                    "negative"
                } else {
                    "above 9e12"
                };
                return Err(format!(
                    "{name}: {} is {fault}, which no counter is; correct it, or empty the cell",
                    quoted(cell)
                ));
            }
            values.push((name, value));
        }
        Ok(())
    }

    fn skipped(&self, row: &Row<'_>) -> Failure {
        let why = format!(
            "{} does not exist in {}, where the clocks went forward; correct it, or name the file's zone with --timezone (Etc/GMT-1 is UTC+1 all year)",
            quoted_time(self.header, row),
            self.zone
        );
        in_row(row.number, why)
    }

    fn repeated(&self, row: &Row<'_>, first: Time, second: Time) -> Failure {
        let why = format!(
            "{} is ambiguous: it happens twice in {}, where the clocks went back; add --repeated-hour first for {} or --repeated-hour second for {}, or write the offset in the file",
            quoted_time(self.header, row),
            self.zone,
            first.in_zone(self.zone),
            second.in_zone(self.zone)
        );
        in_row(row.number, why)
    }
}
