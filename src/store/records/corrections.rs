//! The corrections of the clock. Gaps and events are few, and users' SQL reads their rows, so those
//! are moved in place.

use std::{collections::BTreeMap, ops::RangeInclusive, sync::Arc};

use super::gaps_events;
use crate::{
    model::{Gap, Result, Time},
    schedule::{Correction, Corrections},
    store::{Database, FORMAT, state::clock::parse_jobs},
};

const IS_IMPORTED: &str =
    "EXISTS (SELECT 1 FROM import_range WHERE seq BETWEEN first_seq AND last_seq)";

pub fn load(database: &Database) -> Result<Arc<Corrections>> {
    if database.format()? < FORMAT {
        return Ok(Arc::default());
    }
    let generation = database.meta("generation")?;
    let cached = database.cache.borrow().corrections.clone();
    if let Some((_, corrections)) = cached.filter(|(known, _)| *known == generation) {
        return Ok(corrections);
    }
    let corrections = Arc::new(database.snapshot(|| read(database))?);
    database.cache.borrow_mut().corrections = Some((generation, corrections.clone()));
    Ok(corrections)
}

fn read(database: &Database) -> Result<Corrections> {
    let sql = "SELECT first_seq, ifnull(last_seq, ?1), shift, zone, jobs FROM clock_setting AS own
               WHERE first_seq <= ifnull(last_seq, ?1) AND (shift <> 0 OR EXISTS (
                   SELECT 1 FROM clock_correction WHERE last_seq >= own.first_seq AND first_seq <= own.last_seq))
               ORDER BY id";
    let mut by_rule = Vec::new();
    database.each_row(sql, [i64::MAX], |row| {
        let (first, last, seconds, zone, jobs): (i64, i64, i64, String, String) = row.try_into()?;
        let jobs = parse_jobs(&zone, &jobs)?.into_iter();
        by_rule.push(Correction {
            seqs: first..=last,
            seconds,
            schedules: jobs.map(|(job, (schedule, _))| (job, schedule)).collect(),
        });
        Ok(())
    })?;
    let seqs = |row: &rusqlite::Row<'_>| Ok(row.get("first_seq")?..=row.get("last_seq")?);
    Ok(Corrections {
        by_rule,
        by_hand: database.rows("SELECT * FROM clock_correction", [], |row| {
            Ok(Correction {
                seqs: seqs(row)?,
                seconds: row.get("seconds")?,
                schedules: BTreeMap::new(),
            })
        })?,
        unscheduled: database.rows("SELECT * FROM unscheduled ORDER BY first_seq", [], seqs)?,
        undone: database.rows(
            "SELECT * FROM import_range JOIN import ON id = import WHERE undone IS NOT NULL ORDER BY first_seq",
            [],
            |row| Ok((seqs(row)?, row.get("id")?)),
        )?,
        untimed_boots: database.rows(
            "SELECT first_seq FROM clock_setting WHERE untimed ORDER BY id",
            [],
            |row| row.get(0),
        )?,
    })
}

pub fn add_by_hand(database: &Database, seqs: &RangeInclusive<i64>, seconds: i64) -> Result<()> {
    let row = [*seqs.start(), *seqs.end(), seconds];
    database.execute("INSERT INTO clock_correction VALUES (NULL, ?, ?, ?)", row)?;
    database.execute(
        "UPDATE event SET time = time + ?3 WHERE seq BETWEEN ?1 AND ?2",
        row,
    )?;
    // Rows that are held beside a moved import would come back at their old times.
    let sql = "DELETE FROM import_held WHERE meter IN (
                   SELECT value FROM import_range JOIN import ON import.id = import, json_each(meters)
                   WHERE last_seq >= ? AND first_seq <= ?)";
    database.execute(sql, [seqs.start(), seqs.end()])?;
    database.note_that_readings_moved()
}

/// The last `seq` that is moved by hand; a move that was taken back does not count.
pub fn last_moved_by_hand(database: &Database) -> Result<Option<i64>> {
    let sql = "SELECT max(last_seq) FROM (
                   SELECT last_seq FROM clock_correction GROUP BY first_seq, last_seq HAVING sum(seconds) <> 0)";
    database.value(sql, [])
}

pub fn move_gaps(database: &Database, seqs: &RangeInclusive<i64>, seconds: i64) -> Result<()> {
    let sql = "UPDATE gap SET first_slot = first_slot + ?3, last_slot = last_slot + ?3 WHERE seq BETWEEN ?1 AND ?2";
    database
        .execute(sql, [*seqs.start(), *seqs.end(), seconds])
        .map(drop)
}

/// For a copy of the same card, whose records then have the times that they have in `source`, and are undone as there.
pub fn copy_all(source: &Database, target: &Database) -> Result<()> {
    for table in [
        "clock_setting",
        "clock_correction",
        "unscheduled",
        "import",
        "import_range",
    ] {
        target.execute(&format!("DELETE FROM {table}"), [])?;
        source.each_row(&format!("SELECT * FROM {table}"), [], |row| {
            let values =
                Vec::from_iter((0..).map_while(|at| row.get::<_, rusqlite::types::Value>(at).ok()));
            let sql = format!(
                "INSERT INTO {table} VALUES (?{})",
                ", ?".repeat(values.len() - 1)
            );
            target
                .execute(&sql, rusqlite::params_from_iter(values))
                .map(drop)
        })?;
    }
    target.note_that_readings_moved()
}

/// But for those of an import, which bear their file's times.
pub fn move_events(database: &Database, seqs: &RangeInclusive<i64>, seconds: i64) -> Result<()> {
    let sql =
        format!("UPDATE event SET time = time + ? WHERE seq BETWEEN ? AND ? AND NOT {IS_IMPORTED}");
    database
        .execute(&sql, [seconds, *seqs.start(), *seqs.end()])
        .map(drop)
}

pub fn add_unscheduled(database: &Database, seq: i64) -> Result<()> {
    let extend = "UPDATE unscheduled SET last_seq = ?1
                  WHERE first_seq = (SELECT max(first_seq) FROM unscheduled WHERE first_seq < ?1) AND last_seq = ?1 - 1";
    if database.execute(extend, [seq])? == 0 {
        database.execute("INSERT OR IGNORE INTO unscheduled VALUES (?1, ?1)", [seq])?;
    }
    database.note_that_readings_moved()
}

pub fn forget_unscheduled(database: &Database, first_seq: i64) -> Result<()> {
    database.execute("DELETE FROM unscheduled WHERE first_seq >= ?", [first_seq])?;
    database.execute(
        "UPDATE unscheduled SET last_seq = ?1 - 1 WHERE last_seq >= ?1",
        [first_seq],
    )?;
    database.note_that_readings_moved()
}

pub struct StoredGap {
    pub seq: i64,
    pub gap: Gap,
    pub is_imported: bool,
}

/// Those that have a slot left, and end at `from` or later or have a `seq` from `first_seq` on.
pub fn gaps_from(database: &Database, from: Time, first_seq: i64) -> Result<Vec<StoredGap>> {
    let sql = format!(
        "SELECT *, {IS_IMPORTED} AS imported FROM gap WHERE slots > 0 AND (last_slot >= ? OR seq >= ?)"
    );
    database.rows(&sql, (from, first_seq), |row| {
        Ok(StoredGap {
            seq: row.get("seq")?,
            gap: gaps_events::gap(row)?,
            is_imported: row.get("imported")?,
        })
    })
}

pub fn save_gap(database: &Database, seq: i64, gap: &Gap) -> Result<()> {
    let sql = "UPDATE gap SET first_slot = ?, last_slot = ?, slots = ? WHERE seq = ?";
    database
        .execute(sql, (gap.from, gap.to, gap.slots, seq))
        .map(drop)
}
