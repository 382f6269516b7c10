//! Reading and writing a counter's quarter-hours by the day, in whichever form that day has.
//!
//! A ledger's open day is single rows in `open_quarter`. Each of its other days is one row of
//! `counter_day` for each counter. No day is in both.

use rusqlite::Row;

use super::{
    Day, EMPTY_DAY, LedgerId, QUARTERS_PER_DAY, StoredCounter, Version, counters,
    day::{DayRow, quality_from},
    ledgers, place_of,
};
use crate::{
    ledger::{CounterEntries, Entries, Micro, Quarter, Usage},
    model::{Failure, Result, Span, Time},
    store::Database,
};

fn first_number(day: i64) -> i64 {
    day * QUARTERS_PER_DAY as i64
}

fn unreadable() -> Failure {
    Failure::runtime(
        "a day of the ledger is unreadable; `meterlog db rebuild` derives it again from the readings",
    )
}

fn decode(row: &Row<'_>) -> Option<Day> {
    let (_, scale, counts, qualities, closings, squeezed): (i64, _, _, _, _, _) =
        row.try_into().ok()?;
    DayRow {
        scale,
        counts,
        qualities,
        closings,
        squeezed,
    }
    .decode()
}

fn read_open_day(database: &Database, counter: StoredCounter, day: i64) -> Result<Day> {
    let sql = "SELECT position, amount, quality, closing, squeezed FROM day_position
               CROSS JOIN open_quarter ON number = ? + position AND counter = ?";
    let mut quarters = EMPTY_DAY;
    database.each_row(sql, [first_number(day), counter.id], |row| {
        let (position, amount, code, closing, squeezed): (u8, Option<Micro>, u8, _, _) =
            row.try_into()?;
        let usage = Usage {
            energy: amount.unwrap_or(0),
            quality: quality_from(code).ok_or_else(unreadable)?,
        };
        *quarters
            .get_mut(usize::from(position))
            .ok_or_else(unreadable)? = Some(Quarter {
            usage,
            closing,
            squeezed,
        });
        Ok(())
    })?;
    Ok(quarters)
}

/// Visits those of the days from `first` to `last` that hold anything, in no fixed order.
pub fn each_day(
    database: &Database,
    counter: StoredCounter,
    first: i64,
    last: i64,
    mut visit: impl FnMut(i64, &Day),
) -> Result<()> {
    let sql = "SELECT day, scale, counts, qualities, closings, squeezed FROM counter_day
               WHERE counter = ? AND day BETWEEN ? AND ?";
    database.each_row(sql, [counter.id, first, last], |row| {
        visit(row.get(0)?, &decode(row).ok_or_else(unreadable)?);
        Ok(())
    })?;
    if let Some(day) = counter.open_day.filter(|day| (first..=last).contains(day)) {
        visit(day, &read_open_day(database, counter, day)?);
    }
    Ok(())
}

/// None if its row is damaged.
pub fn read_day(database: &Database, counter: StoredCounter, day: i64) -> Result<Option<Day>> {
    if counter.open_day == Some(day) {
        return read_open_day(database, counter, day).map(Some);
    }
    let sql = "SELECT day, scale, counts, qualities, closings, squeezed FROM counter_day
               WHERE counter = ? AND day = ?";
    let found = database
        .rows(sql, [counter.id, day], |row| Ok(decode(row)))?
        .pop();
    Ok(found.unwrap_or(Some(EMPTY_DAY)))
}

/// The ids of their rows.
pub(in crate::store) fn unreadable_days(database: &Database) -> Result<Vec<i64>> {
    let mut found = Vec::new();
    let sql = "SELECT id, scale, counts, qualities, closings, squeezed FROM counter_day";
    database.each_row(sql, [], |row| {
        found.extend(decode(row).is_none().then_some(row.get::<_, i64>(0)?));
        Ok(())
    })?;
    Ok(found)
}

/// Every day that may hold something.
pub fn days(database: &Database, counter: StoredCounter) -> Result<Vec<i64>> {
    let sql = "SELECT day FROM counter_day WHERE counter = ?";
    let mut days = database.rows(sql, [counter.id], |row| row.get(0))?;
    days.extend(counter.open_day);
    Ok(days)
}

/// The first and the last day that has a row, and the open day.
pub(super) fn outer_days(database: &Database, counter: StoredCounter) -> Result<Vec<i64>> {
    let first = database.value(
        "SELECT min(day) FROM counter_day WHERE counter = ?",
        [counter.id],
    )?;
    let last = database.value(
        "SELECT max(day) FROM counter_day WHERE counter = ?",
        [counter.id],
    )?;
    Ok([first, last, counter.open_day]
        .into_iter()
        .flatten()
        .collect())
}

fn put_open_quarter(
    database: &Database,
    counter: StoredCounter,
    number: i64,
    quarter: Quarter,
) -> Result<()> {
    let sql = "INSERT INTO open_quarter VALUES (?1, ?2, ?3, ?4, ?5, ?6)
               ON CONFLICT DO UPDATE SET amount = ?3, quality = ?4, closing = ?5, squeezed = max(squeezed, ?6)";
    let Quarter {
        usage,
        closing,
        squeezed,
    } = quarter;
    let row = (
        number,
        counter.id,
        usage.known(),
        usage.quality as u8,
        closing,
        squeezed,
    );
    database.execute(sql, row).map(drop)
}

fn write_day(database: &Database, counter: StoredCounter, day: i64, quarters: &Day) -> Result<()> {
    if counter.open_day == Some(day) {
        let sql = "DELETE FROM open_quarter WHERE number IN (SELECT ? + position FROM day_position) AND counter = ?";
        database.execute(sql, [first_number(day), counter.id])?;
        for (number, quarter) in (first_number(day)..).zip(quarters) {
            quarter.map_or(Ok(()), |quarter| {
                put_open_quarter(database, counter, number, quarter)
            })?;
        }
    } else if *quarters == EMPTY_DAY {
        database.execute(
            "DELETE FROM counter_day WHERE counter = ? AND day = ?",
            [counter.id, day],
        )?;
    } else {
        let sql = "INSERT INTO counter_day VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (counter, day)
                   DO UPDATE SET scale = ?3, counts = ?4, qualities = ?5, closings = ?6, squeezed = ?7";
        let row = DayRow::encode(quarters);
        database.execute(
            sql,
            (
                counter.id,
                day,
                row.scale,
                row.counts,
                row.qualities,
                row.closings,
                row.squeezed,
            ),
        )?;
    }
    Ok(())
}

/// A damaged row is left for `db rebuild`, which every reader of it is told to run. Failing here
/// would stop the logger from storing the readings themselves.
pub fn update_day(
    database: &Database,
    counter: StoredCounter,
    day: i64,
    change: impl FnOnce(&mut Day),
) -> Result<()> {
    let Some(mut quarters) = read_day(database, counter, day)? else {
        return Ok(());
    };
    change(&mut quarters);
    write_day(database, counter, day, &quarters)
}

/// Packs the open day into its rows, and unpacks `day` in its place.
fn set_open_day(database: &Database, ledger: LedgerId, day: Option<i64>) -> Result<()> {
    for (_, before) in counters::of_ledger(database, ledger, Version::Current)? {
        let after = StoredCounter {
            open_day: day,
            ..before
        };
        for moved in before.open_day.into_iter().chain(day) {
            if let Some(quarters) = read_day(database, before, moved)? {
                write_day(database, before, moved, &EMPTY_DAY)?;
                write_day(database, after, moved, &quarters)?;
            }
        }
    }
    database
        .execute("UPDATE ledger SET open_day = ? WHERE id = ?", (day, ledger))
        .map(drop)
}

pub fn close_open_day(database: &Database, ledger: LedgerId) -> Result<()> {
    set_open_day(database, ledger, None)
}

/// Writes all of `entries` but the events, and empties them.
pub fn write(
    database: &Database,
    ledger: LedgerId,
    version: Version,
    entries: &mut Entries,
) -> Result<()> {
    let last_starts = entries
        .counters
        .values()
        .filter_map(|changes| changes.quarters.keys().next_back());
    let latest = last_starts.max().map(|start| place_of(*start).0);
    if version == Version::Current
        && latest.is_some()
        && latest > ledgers::open_day(database, ledger)?
    {
        set_open_day(database, ledger, latest)?;
    }
    for (channel, changes) in std::mem::take(&mut entries.counters) {
        let counter = counters::find_or_add(database, ledger, version, &channel)?;
        write_counter(database, counter, changes)?;
    }
    Ok(())
}

fn write_counter(
    database: &Database,
    counter: StoredCounter,
    changes: CounterEntries,
) -> Result<()> {
    let placed = Vec::from_iter(
        changes
            .quarters
            .into_iter()
            .map(|(start, quarter)| (place_of(start), quarter)),
    );
    for of_one_day in placed.chunk_by(|(a, _), (b, _)| a.0 == b.0) {
        let ((day, _), _) = of_one_day[0];
        if counter.open_day == Some(day) {
            for &((_, position), quarter) in of_one_day {
                put_open_quarter(
                    database,
                    counter,
                    first_number(day) + position as i64,
                    quarter,
                )?;
            }
            continue;
        }
        update_day(database, counter, day, |quarters| {
            for &((_, position), quarter) in of_one_day {
                quarters[position] = Some(quarter.replacing(quarters[position]));
            }
        })?;
    }
    if let Some(time) = changes.retracted_after {
        counters::remove_breaks_after(database, counter, time)?;
    }
    changes
        .breaks
        .iter()
        .try_for_each(|found| counters::add_break(database, counter, found))
}

/// Removes what came after each counter's `latest` reading; all of a counter that had none.
pub fn truncate(
    database: &Database,
    ledger: LedgerId,
    latest: impl Fn(&str) -> Option<Time>,
) -> Result<()> {
    close_open_day(database, ledger)?;
    for (channel, counter) in counters::of_ledger(database, ledger, Version::Current)? {
        let latest = latest(&channel).unwrap_or(Span::ANY.from);
        let (day, position) = place_of(latest);
        database.execute(
            "DELETE FROM counter_day WHERE counter = ? AND day > ?",
            [counter.id, day],
        )?;
        update_day(database, counter, day, |quarters| {
            quarters[position + 1..].fill(None);
            // If the wrong clock squeezed it, the right one does not.
            quarters[position]
                .iter_mut()
                .for_each(|quarter| quarter.squeezed = false);
        })?;
        counters::remove_breaks_after(database, counter, latest)?;
    }
    Ok(())
}

/// Removes one version of a ledger's counters, with all that they hold.
pub fn remove(database: &Database, ledger: LedgerId, version: Version) -> Result<()> {
    for (_, counter) in counters::of_ledger(database, ledger, version)? {
        if let Some(day) = counter.open_day {
            write_day(database, counter, day, &EMPTY_DAY)?;
        }
        database.execute("DELETE FROM counter_day WHERE counter = ?", [counter.id])?;
        database.execute("DELETE FROM counter_break WHERE counter = ?", [counter.id])?;
        database.execute("DELETE FROM counter WHERE id = ?", [counter.id])?;
    }
    Ok(())
}
