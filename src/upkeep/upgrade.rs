//! Upgrades a database from format 2. Whoever calls [`begin`] or [`step`] holds the logger's lock.

use std::path::Path;

use crate::{
    model::{Failure, Result},
    store::{
        Database,
        format::{self, Position, Stage},
        free_disk_bytes,
        ledger::{QUARTERS_PER_DAY, Version, counters, ledgers, quarters},
    },
};

pub const OLDER_LOGGER: &str = "the database is in format 2, and a logger of an earlier release has it; \
    restart that with `systemctl restart meterlog`, and it upgrades the database";
pub const ROWS_PER_STEP: usize = 50_000;
/// One day of so many meters is in memory at a time, which is about 1 MB.
const LEDGERS_AT_ONCE: i64 = 64;
/// For four counters in millionths, which is the most that a quarter-hour takes in format 3.
const BYTES_PER_OLD_ROW: u64 = 40;
/// For the write-ahead log, and for the readings that come meanwhile.
const MARGIN_BYTES: u64 = 8_000_000;

/// The old and the new intervals are in the file together for a while.
pub fn bytes_needed(database: &Database) -> Result<u64> {
    let days = format::old_days(database)?.map_or(0, |(first, last)| last.abs_diff(first) + 1);
    let rows = days
        .saturating_mul(QUARTERS_PER_DAY as u64 * format::last_ledger(database)?.unsigned_abs());
    let copy = rows
        .saturating_mul(BYTES_PER_OLD_ROW)
        .min(database.used_bytes()?);
    Ok(copy.saturating_sub(database.spare_bytes()?) + MARGIN_BYTES)
}

/// Fails, with how much to free, if an upgrade that has not begun would not fit.
pub fn require_room(database: &Database, path: &Path) -> Result<()> {
    let free = free_disk_bytes(path).unwrap_or(u64::MAX);
    match bytes_needed(database)?.checked_sub(free) {
        Some(lacking @ 1..) => Err(Failure::disk(format!(
            "the database must be upgraded to format 3, and its disk lacks the room; free {} MB there. \
             It is unchanged until then",
            lacking.div_ceil(1_000_000)
        ))),
        _ => Ok(()),
    }
}

/// Takes a moment on any database, and from then on records can be stored.
pub fn begin(database: &Database, path: &Path) -> Result<()> {
    database.transact(|| {
        // Another command may have got there first.
        if format::stage(database)? != Stage::NotBegun {
            return Ok(());
        }
        require_room(database, path)?;
        format::begin(database)
    })
}

/// How much is copied; none unless copying is under way.
pub fn percent(database: &Database) -> Result<Option<u8>> {
    database.snapshot(|| {
        let Stage::Copying(position) = format::stage(database)? else {
            return Ok(None);
        };
        let share = |(first, last): (i64, i64)| 100 * (position.day - first) / (last - first + 1);
        Ok(Some(
            format::old_days(database)?.map_or(0, share).clamp(0, 100) as u8,
        ))
    })
}

/// Copies or deletes about so many old rows, in the caller's transaction.
pub fn step(database: &Database, rows: usize) -> Result<()> {
    match format::stage(database)? {
        Stage::Copying(position) => copy(database, position, rows),
        Stage::Tidying => format::tidy(database, 4 * rows as i64),
        Stage::NotBegun | Stage::Done => Ok(()),
    }
}

fn copy(database: &Database, mut position: Position, mut budget: usize) -> Result<()> {
    let last_ledger = format::last_ledger(database)?;
    while budget > 0 {
        let Some(day) = format::next_old_day(database, position.day)? else {
            return format::end_copying(database);
        };
        let end_ledger = position.ledger + LEDGERS_AT_ONCE;
        copy_day(database, Position { day, ..position }, end_ledger)?;
        let ledgers = (end_ledger.min(last_ledger + 1) - position.ledger).max(1) as usize;
        budget = budget.saturating_sub(ledgers * QUARTERS_PER_DAY);
        position = if end_ledger > last_ledger {
            Position {
                day: day + 1,
                ledger: 0,
            }
        } else {
            Position {
                day,
                ledger: end_ledger,
            }
        };
    }
    format::set_position(database, position)
}

/// What the logger has written since the upgrade began is newer than the old rows, and stays. So does
/// all of a ledger that it has derived again.
fn copy_day(database: &Database, at: Position, end_ledger: i64) -> Result<()> {
    for ((ledger, channel), old) in format::read_old_day(database, at, end_ledger)? {
        if ledgers::has_present_rules(database, ledger)? {
            continue;
        }
        let counter = counters::find_or_add(database, ledger, Version::Current, channel)?;
        quarters::update_day(database, counter, at.day, |day| {
            for (position, quarter) in old {
                day[position].get_or_insert(quarter);
            }
        })?;
    }
    Ok(())
}
