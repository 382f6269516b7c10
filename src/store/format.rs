//! The way from format 2 to format 3, as steps that the caller commits one by one.
//!
//! Format 2 has a row of `quarter` for each meter and quarter-hour, with four pairs of columns. That
//! table and its view stay until all of it is copied, and only then is it taken away.

use std::collections::BTreeMap;

use super::{Database, FORMAT, database::VIEWS};
use crate::{
    ledger::{Micro, Quality, Quarter, Usage},
    model::{
        Failure, Named, Result, Time,
        channel::ELECTRICAL,
        time::{DAY, QUARTER},
    },
};

const QUARTERS_PER_DAY: i64 = DAY / QUARTER;
/// The keys in `meta` that hold a [`Position`].
const NEXT_DAY: &str = "upgrade_day";
const NEXT_LEDGER: &str = "upgrade_ledger";

/// The next rows to copy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub day: i64,
    pub ledger: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    NotBegun,
    /// New records are stored in format 3, but the intervals are not whole yet.
    Copying(Position),
    /// Everything works, and the old table is being deleted.
    Tidying,
    Done,
}

pub fn stage(database: &Database) -> Result<Stage> {
    const OLD_TABLE: &str = "SELECT 1 FROM sqlite_schema WHERE name = 'quarter'";
    database.snapshot(|| {
        Ok(if database.format()? < FORMAT {
            Stage::NotBegun
        } else if let Some(day) = database.meta(NEXT_DAY)? {
            Stage::Copying(Position {
                day,
                ledger: database.meta(NEXT_LEDGER)?.unwrap_or(0),
            })
        } else if database.value::<bool>(OLD_TABLE, [])?.is_some() {
            Stage::Tidying
        } else {
            Stage::Done
        })
    })
}

pub fn begin(database: &Database) -> Result<()> {
    database.run_migrations()?;
    let day = old_days(database)?.map_or(0, |(first, _)| first);
    set_position(database, Position { day, ledger: 0 })
}

pub fn set_position(database: &Database, position: Position) -> Result<()> {
    database.set_meta(NEXT_DAY, position.day)?;
    database.set_meta(NEXT_LEDGER, position.ledger)
}

/// The first and the last day of the old table.
pub fn old_days(database: &Database) -> Result<Option<(i64, i64)>> {
    let day = |sql| {
        Ok::<_, Failure>(
            database
                .value::<i64>(sql, [])?
                .map(|number| number.div_euclid(QUARTERS_PER_DAY)),
        )
    };
    Ok(day("SELECT min(number) FROM quarter")?.zip(day("SELECT max(number) FROM quarter")?))
}

/// The first day from `day` on that has old rows.
pub fn next_old_day(database: &Database, day: i64) -> Result<Option<i64>> {
    let number: Option<i64> = database.value(
        "SELECT min(number) FROM quarter WHERE number >= ?",
        [day * QUARTERS_PER_DAY],
    )?;
    Ok(number.map(|number| number.div_euclid(QUARTERS_PER_DAY)))
}

pub fn last_ledger(database: &Database) -> Result<i64> {
    Ok(database
        .value("SELECT max(id) FROM ledger", [])?
        .unwrap_or(0))
}

/// By ledger and channel, each quarter-hour with its position in the day.
pub type OldDay = BTreeMap<(i64, &'static str), Vec<(usize, Quarter)>>;

/// One day of the ledgers from `at.ledger` to before `end_ledger`.
pub fn read_old_day(database: &Database, at: Position, end_ledger: i64) -> Result<OldDay> {
    let sql = "SELECT position, ledger, closing, squeezed,
                      energy0, quality0, energy1, quality1, energy2, quality2, energy3, quality3
               FROM day_position CROSS JOIN quarter ON number = ? + position AND ledger >= ? AND ledger < ?";
    let mut found = OldDay::new();
    database.each_row(
        sql,
        [at.day * QUARTERS_PER_DAY, at.ledger, end_ledger],
        |row| {
            let position: u8 = row.get(0)?;
            let ledger = row.get(1)?;
            let squeezed = row.get::<_, Option<bool>>(3)? == Some(true);
            for (number, channel) in ELECTRICAL.iter().enumerate() {
                let Some(code) = row.get::<_, Option<u8>>(5 + 2 * number)? else {
                    continue;
                };
                let energy: Option<Micro> = row.get(4 + 2 * number)?;
                let known = energy.zip(Quality::ALL.get(usize::from(code)).copied());
                let usage = known.map_or(Usage::MISSING, |(energy, quality)| Usage {
                    energy,
                    quality,
                });
                // Format 2 kept the level of the first counter only.
                let closing = if number == 0 { row.get(2)? } else { None };
                found.entry((ledger, *channel)).or_default().push((
                    position.into(),
                    Quarter {
                        usage,
                        closing,
                        squeezed,
                    },
                ));
            }
            Ok(())
        },
    )?;
    Ok(found)
}

/// Removes a ledger's old rows after its latest reading, so that they are not copied.
pub fn truncate_old(
    database: &Database,
    ledger: i64,
    latest: impl Fn(&str) -> Option<Time>,
) -> Result<()> {
    let latest = ELECTRICAL
        .iter()
        .filter_map(|channel| latest(channel))
        .max();
    let number = latest.map_or(i64::MIN, |time| time.0.div_euclid(QUARTER));
    database
        .execute(
            "DELETE FROM quarter WHERE number > ? AND ledger = ?",
            [number, ledger],
        )
        .map(drop)
}

/// Turns the view `intervals` to the new tables.
pub fn end_copying(database: &Database) -> Result<()> {
    database.sql.execute_batch(VIEWS)?;
    database.remove_meta(NEXT_DAY)?;
    database.remove_meta(NEXT_LEDGER)
}

/// Deletes about so many of the old rows, and with the last of them their table.
pub fn tidy(database: &Database, rows: i64) -> Result<()> {
    match database.value::<i64>(
        "SELECT number FROM quarter ORDER BY number LIMIT 1 OFFSET ?",
        [rows],
    )? {
        Some(number) => database
            .execute("DELETE FROM quarter WHERE number <= ?", [number])
            .map(drop),
        None => Ok(database.sql.execute_batch("DROP TABLE quarter")?),
    }
}
