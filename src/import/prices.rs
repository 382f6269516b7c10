//! A tariff's files: prices by time, and lists of days. They have the encodings and spellings of an import.

use std::collections::BTreeSet;

use jiff::{SignedDuration, civil};

use super::{
    DateOrder, Decimal, RepeatedHour, Source,
    date::{self, Date, Stamp},
    in_row, number, quoted,
    repeated_hour::RowOrder,
    rows::Rows,
    survey::{DateSurvey, DecimalSurvey},
    table::ValueColumn,
    titles::Titles,
    top::MOST_TITLE_ROWS,
};
use crate::model::{Exact, Failure, Instants, Result, Span, Time, Zone, time::HOUR};

/// Ten years of quarter-hours in ENTSO-E's widest form.
const LARGEST_FILE: u64 = 40_000_000;
pub const PRICE_PLACES: u32 = 9;
const NO_PRICE: [&str; 5] = ["", "-", "–", "n/a", "n/e"];
const SIGNS: [char; 3] = ['€', '$', '£'];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PriceRow {
    pub span: Span,
    /// Per kWh, in units of its last place.
    pub price: i64,
}

#[derive(Debug)]
pub struct PriceList {
    /// In order of time, and without the times that have no price.
    pub rows: Vec<PriceRow>,
    /// The one that its header names.
    pub currency: Option<&'static str>,
}

/// A row as it is written.
struct Written {
    row: u64,
    start: Stamp,
    end: Option<Stamp>,
    price: Option<String>,
}

fn require_modest(source: &Source) -> Result<()> {
    match source.size() > LARGEST_FILE {
        true => Err(Failure::input(
            "it is larger than the limit of 40 MB; move old rows to another file, for an earlier entry of the tariff",
        )),
        false => Ok(()),
    }
}

/// An import's advice is to give a flag, which a tariff's file has no use for.
fn with_advice(failure: Failure, advice: &str) -> Failure {
    let cause = failure.message.split("; ").next().unwrap_or_default();
    Failure::input(format!("{cause}; {advice}"))
}

const PLAIN_DATES: &str = "write the dates as 2026-10-31";
const PLAIN_NUMBERS: &str =
    "write each price as 0.1234, or as 0,1234 with semicolons between the cells";

/// ENTSO-E marks the times around a change of the clocks with `(CET)` or `(CEST)`.
fn stamp(row: u64, when: &str, clock: &str) -> Result<Stamp> {
    let marks = [("(CET)", HOUR), ("(CEST)", 2 * HOUR), ("(UTC)", 0)];
    let marked = marks
        .into_iter()
        .find_map(|(mark, offset)| Some((when.strip_suffix(mark)?, Some(offset))));
    let (text, offset) = marked.unwrap_or((when, None));
    let stamp = date::parse(text.trim(), clock).ok_or_else(|| {
        in_row(
            row,
            format!(
                "{} is not a time such as 2026-10-31 08:30; correct or remove the row",
                quoted(when)
            ),
        )
    })?;
    Ok(Stamp {
        offset: offset.or(stamp.offset),
        ..stamp
    })
}

fn written(source: &Source, titles: &Titles) -> Result<(Vec<Written>, DateOrder, Decimal)> {
    let column = ValueColumn {
        index: titles.price,
        suffix: "",
        unit: None,
        is_counter: false,
    };
    let mut decimals = DecimalSurvey::new(titles.separator);
    let mut dates = DateSurvey::new();
    let mut found = Vec::new();
    let mut rows = Rows::new(source, titles.separator);
    while let Some(row) = rows.next_row()? {
        let cell = |column: Option<usize>| column.map_or("", |it| row.cell(it));
        if row.number <= titles.row || row.width() == 0 || cell(titles.sequence).ends_with('2') {
            continue;
        } else if row.width() > titles.width {
            return Err(in_row(
                row.number,
                format!("it has more cells than the header; {PLAIN_NUMBERS}"),
            ));
        }
        let when = row.cell(titles.start);
        let (first, last) = when.split_once(" - ").unwrap_or((when, cell(titles.end)));
        let start = stamp(row.number, first, cell(titles.clock))?;
        let end = || stamp(row.number, last, "").or_else(|_| stamp(row.number, first, last));
        dates
            .see(row.number, first, start.date)
            .map_err(|it| with_advice(it, PLAIN_DATES))?;
        let price = row.cell(titles.price).replace(SIGNS, "");
        let price = Some(price.trim()).filter(|it| !NO_PRICE.contains(&it.to_lowercase().as_str()));
        decimals
            .see(row.number, "", &column, price.unwrap_or_default())
            .map_err(|it| with_advice(it, PLAIN_NUMBERS))?;
        found.push(Written {
            row: row.number,
            start,
            end: (!last.is_empty()).then(end).transpose()?,
            price: price.map(str::to_owned),
        });
    }
    let order = if titles.is_entsoe {
        Ok(DateOrder::Dmy)
    } else {
        dates.settle()
    };
    let (decimal, _) = decimals
        .settle()
        .map_err(|it| with_advice(it, PLAIN_NUMBERS))?;
    Ok((
        found,
        order.map_err(|it| with_advice(it, PLAIN_DATES))?,
        decimal,
    ))
}

fn wall(row: u64, stamp: Stamp, order: DateOrder) -> Result<civil::DateTime> {
    let order = if matches!(stamp.date, Date::Numbers(_, '.')) {
        DateOrder::Dmy
    } else {
        order
    };
    let date = stamp
        .date
        .read(order)
        .filter(|date| (1970..2200).contains(&date.year()));
    let midnight = civil::DateTime::from(date.ok_or_else(|| {
        in_row(
            row,
            format!("it has no date from 1970 to 2199; {PLAIN_DATES}"),
        )
    })?);
    Ok(midnight.saturating_add(SignedDuration::from_secs(stamp.clock.unwrap_or(0))))
}

fn instants(stamp: Stamp, local: civil::DateTime, zone: Zone) -> Instants {
    match (stamp.offset, stamp.clock) {
        (Some(offset), _) => Instants::Once(Time::from_utc(local) - offset),
        (None, None) => Instants::Once(Time::from_local(local, zone)),
        _ => Time::instants(local, zone),
    }
}

/// In autumn two rows say `02:00 - 03:00`, and in spring one may say `01:00 - 03:00`. Each is an hour.
fn end_of(start: Time, by_the_wall: i64, end: Instants) -> Option<Time> {
    let instants = match end {
        Instants::Twice(first, second) => [first, second],
        Instants::Once(time) | Instants::Skipped(time) => [time; 2],
    };
    instants
        .into_iter()
        .chain((by_the_wall <= HOUR).then(|| start + by_the_wall))
        .filter(|end| *end > start)
        .min()
}

/// A row, once its time is settled.
struct Placed {
    row: u64,
    start: Time,
    end: Option<Time>,
    price: Option<i64>,
}

fn value(text: &str, decimal: Decimal, exponent: i32) -> Result<i64, String> {
    let number = number::parse(text, "", decimal)
        .map_err(|_| format!("{} is not a price; {PLAIN_NUMBERS}", quoted(text)))?;
    let per_kwh = Exact::new(1, exponent).and_then(|unit| number.checked_mul(unit));
    per_kwh
        .and_then(|it| it.rounded_to(-(PRICE_PLACES as i32)))
        .ok_or_else(|| format!("{} is too large for a price; correct it", quoted(text)))
}

/// `zone` is the site's.
pub fn read_prices(source: &Source, zone: Zone) -> Result<PriceList> {
    require_modest(source)?;
    let titles = Titles::find(source)?;
    let zone = titles.zone.unwrap_or(zone);
    let (rows, date_order, decimal) = written(source, &titles)?;
    let mut order = RowOrder::default();
    for it in &rows {
        let local = wall(it.row, it.start, date_order)?;
        match instants(it.start, local, zone) {
            Instants::Once(time) => order.see_certain("", it.row, time),
            Instants::Twice(first, _) => order.see_repeated("", local.date(), it.row, first),
            Instants::Skipped(_) => {}
        }
    }
    let mut placed = Vec::new();
    for Written {
        row,
        start,
        end,
        price,
    } in rows
    {
        let local = wall(row, start, date_order)?;
        let time = match instants(start, local, zone) {
            Instants::Twice(_, second)
                if order.settle("", local.date(), row) == Some(RepeatedHour::Second) =>
            {
                second
            }
            Instants::Once(time) | Instants::Twice(time, _) => time,
            Instants::Skipped(_) if price.is_none() => continue,
            Instants::Skipped(_) => {
                return Err(in_row(
                    row,
                    format!(
                        "{local} does not exist in {zone}; remove the row, or if the times are UTC, call their column `time (UTC)`"
                    ),
                ));
            }
        };
        let ending = |stamp: Stamp| {
            let mut last = wall(row, stamp, date_order)?;
            // An end that is only a time of day, and is midnight.
            if titles.clock.is_some() && stamp.clock == Some(0) && last.date() == local.date() {
                last = last.saturating_add(SignedDuration::from_hours(24));
            }
            let found = end_of(
                time,
                last.duration_since(local).as_secs(),
                instants(stamp, last, zone),
            );
            found.ok_or_else(|| in_row(row, "it ends before it starts; correct it"))
        };
        placed.push(Placed {
            row,
            start: time,
            end: end.map(ending).transpose()?,
            price: price
                .map(|it| value(&it, decimal, titles.exponent))
                .transpose()
                .map_err(|why| in_row(row, why))?,
        });
    }
    Ok(PriceList {
        rows: spans(placed, zone)?,
        currency: titles.currency,
    })
}

/// Without an end, a price holds until the next row, and the last for as long as the one before.
fn spans(mut placed: Vec<Placed>, zone: Zone) -> Result<Vec<PriceRow>> {
    placed.sort_by_key(|it| it.start);
    placed.dedup_by(|a, b| a.start == b.start && a.end == b.end && a.price == b.price);
    let clash =
        |pair: &&[Placed]| pair[0].start == pair[1].start || pair[0].end > Some(pair[1].start);
    if let Some([first, second]) = placed.windows(2).find(clash) {
        let when = second.start.on_the_wall(zone);
        return Err(in_row(
            second.row,
            format!(
                "row {} has another price for {when}; keep one of them",
                first.row
            ),
        ));
    }
    let last_end = match &placed[..] {
        [] => {
            return Err(Failure::input(
                "there is no row below its header; add the prices",
            ));
        }
        [.., before, last] if last.start - before.start > 12 * HOUR => {
            let local = last.start.local(zone);
            Time::from_local(
                local.saturating_add(local.duration_since(before.start.local(zone))),
                zone,
            )
        }
        [.., before, last] => last.start + (last.start - before.start),
        [only] => only.start,
    };
    let nexts = placed
        .iter()
        .skip(1)
        .map(|next| next.start)
        .chain([last_end]);
    let row = |(it, next): (&Placed, Time)| {
        Some(PriceRow {
            span: Span {
                from: it.start,
                to: it.end.unwrap_or(next),
            },
            price: it.price?,
        })
    };
    Ok(placed
        .iter()
        .zip(nexts)
        .filter_map(row)
        .filter(|it| !it.span.is_empty())
        .collect())
}

/// A date on each line, under a header if it likes.
pub fn read_days(source: &Source) -> Result<BTreeSet<civil::Date>> {
    require_modest(source)?;
    let mut dates = DateSurvey::new();
    let mut stamps = Vec::new();
    let mut titles = 0;
    let mut rows = Rows::new(source, b';');
    while let Some(row) = rows.next_row()? {
        let cell = row.cell(0).trim_end_matches([',', '|']).trim_matches('"');
        let is_title = stamps.is_empty()
            && titles < MOST_TITLE_ROWS
            && !cell.contains(|it: char| it.is_ascii_digit());
        if row.width() == 0 || cell.is_empty() || is_title {
            titles += 1;
            continue;
        } else if row.width() > 1 {
            return Err(in_row(
                row.number,
                "it has more than a date; give each kind of day a file of its own",
            ));
        }
        let stamp = date::parse(cell, "").ok_or_else(|| {
            in_row(
                row.number,
                format!(
                    "{} is not a date; {PLAIN_DATES}, one on each line",
                    quoted(cell)
                ),
            )
        })?;
        dates
            .see(row.number, cell, stamp.date)
            .map_err(|it| with_advice(it, PLAIN_DATES))?;
        stamps.push((row.number, stamp));
    }
    let order = dates.settle().map_err(|it| with_advice(it, PLAIN_DATES))?;
    stamps
        .into_iter()
        .map(|(row, stamp)| Ok(wall(row, stamp, order)?.date()))
        .collect()
}

#[cfg(test)]
mod tests;
