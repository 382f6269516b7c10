//! A ledger's counters, and the breaks in their levels.

use super::{LedgerId, ledgers};
use crate::{
    ledger::Break,
    model::{EventKind, Named, Result, Span, Time, channel},
    store::Database,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// What exports and bills read.
    Current,
    /// What a derivation writes, until it takes the place of the current one.
    Draft,
}

/// Holds only within the transaction that gave it.
#[derive(Clone, Copy, Debug)]
pub struct StoredCounter {
    pub(super) id: i64,
    /// The day whose quarter-hours are single rows. A draft has none.
    pub(super) open_day: Option<i64>,
}

fn open_day(database: &Database, ledger: LedgerId, version: Version) -> Result<Option<i64>> {
    match version {
        Version::Current => ledgers::open_day(database, ledger),
        Version::Draft => Ok(None),
    }
}

/// The current counter of a meter's channel.
pub fn find(database: &Database, meter: &str, channel: &str) -> Result<Option<StoredCounter>> {
    let sql = "SELECT counter.id, open_day FROM ledger JOIN counter ON counter.ledger = ledger.id
               WHERE meter = ? AND draft = 0 AND channel = ?";
    let read = |row: &rusqlite::Row<'_>| {
        Ok(StoredCounter {
            id: row.get(0)?,
            open_day: row.get(1)?,
        })
    };
    Ok(database.rows(sql, [meter, channel], read)?.pop())
}

pub fn find_or_add(
    database: &Database,
    ledger: LedgerId,
    version: Version,
    channel: &str,
) -> Result<StoredCounter> {
    let is_draft = version == Version::Draft;
    let sql = "SELECT id FROM counter WHERE ledger = ? AND draft = ? AND channel = ?";
    let id = match database.value(sql, (ledger, is_draft, channel))? {
        Some(id) => id,
        None => {
            let kind = channel::counter_kind(channel).map_or("", Named::name);
            let row = (ledger, channel, channel::unit(channel), kind, is_draft);
            database.execute("INSERT INTO counter VALUES (NULL, ?, ?, ?, ?, ?)", row)?;
            database.sql.last_insert_rowid()
        }
    };
    Ok(StoredCounter {
        id,
        open_day: open_day(database, ledger, version)?,
    })
}

/// Each with its channel.
pub fn of_ledger(
    database: &Database,
    ledger: LedgerId,
    version: Version,
) -> Result<Vec<(String, StoredCounter)>> {
    let open_day = open_day(database, ledger, version)?;
    let sql = "SELECT channel, id FROM counter WHERE ledger = ? AND draft = ?";
    database.rows(sql, (ledger, version == Version::Draft), |row| {
        Ok((
            row.get(0)?,
            StoredCounter {
                id: row.get(1)?,
                open_day,
            },
        ))
    })
}

/// Every channel that some meter has a counter of.
pub fn channels(database: &Database) -> Result<Vec<String>> {
    database.rows(
        "SELECT DISTINCT channel FROM counter WHERE draft = 0",
        [],
        |row| row.get(0),
    )
}

/// The breaks that touch `span`, in order of time.
pub(super) fn breaks(
    database: &Database,
    counter: StoredCounter,
    span: Span,
) -> Result<Vec<Break>> {
    let sql = "SELECT kind, time_before, level_before, time_after, level_after FROM counter_break
               WHERE counter = ?1 AND (time_after > ?2 OR time_before = ?2) AND time_before < ?3
               ORDER BY time_after";
    database.rows(sql, (counter.id, span.from, span.to), |row| {
        Ok(Break {
            kind: row.get(0)?,
            before: (row.get(1)?, row.get(2)?),
            after: (row.get(3)?, row.get(4)?),
        })
    })
}

/// The times in which any of a meter's counters stalled.
pub fn stalls(database: &Database, meter: &str) -> Result<Vec<Span>> {
    let sql =
        "SELECT time_before, time_after FROM ledger JOIN counter ON counter.ledger = ledger.id
               JOIN counter_break ON counter_break.counter = counter.id
               WHERE meter = ? AND counter_break.kind = ?";
    database.rows(sql, (meter, EventKind::CounterStalled), |row| {
        Ok(Span {
            from: row.get(0)?,
            to: row.get(1)?,
        })
    })
}

/// Adds those of `from` that `to` lacks.
pub fn copy_breaks(database: &Database, from: StoredCounter, to: StoredCounter) -> Result<()> {
    let sql = "INSERT OR IGNORE INTO counter_break
               SELECT ?, kind, time_before, level_before, time_after, level_after FROM counter_break WHERE counter = ?";
    database.execute(sql, [to.id, from.id]).map(drop)
}

pub(super) fn add_break(database: &Database, counter: StoredCounter, found: &Break) -> Result<()> {
    let Break {
        kind,
        before,
        after,
    } = *found;
    let row = (counter.id, kind, before.0, before.1, after.0, after.1);
    database
        .execute(
            "INSERT OR REPLACE INTO counter_break VALUES (?, ?, ?, ?, ?, ?)",
            row,
        )
        .map(drop)
}

pub(super) fn remove_breaks_after(
    database: &Database,
    counter: StoredCounter,
    time: Time,
) -> Result<()> {
    let sql = "DELETE FROM counter_break WHERE counter = ? AND time_after > ?";
    database.execute(sql, (counter.id, time)).map(drop)
}
