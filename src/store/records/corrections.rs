//! The corrections of the clock.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    model::{Failure, Result, Time, Zone},
    schedule::{Correction, Corrections, Schedule},
    store::{Database, FORMAT},
};

pub fn load(database: &Database) -> Result<Arc<Corrections>> {
    if database.format()? < FORMAT {
        return Ok(Arc::default());
    }
    let newest = database.value("SELECT max(id) FROM clock_correction", [])?;
    let cached = database.cache.borrow().corrections.clone();
    if let Some((_, corrections)) = cached.filter(|(id, _)| *id == newest) {
        return Ok(corrections);
    }
    let mut all = Vec::new();
    let sql = "SELECT first_seq, last_seq, step, zone, schedules FROM clock_correction ORDER BY id";
    database.each_row(sql, [], |row| {
        let (first_seq, last_seq, step, zone, texts): (i64, i64, i64, String, String) =
            row.try_into()?;
        let schedules = parse_schedules(&zone, &texts)
            .ok_or_else(|| Failure::damage("a correction of the clock is unreadable"))?;
        all.push(Correction {
            first_seq,
            last_seq,
            step,
            schedules,
        });
        Ok(())
    })?;
    let corrections = Arc::new(Corrections(all));
    database.cache.borrow_mut().corrections = Some((newest, corrections.clone()));
    Ok(corrections)
}

fn parse_schedules(zone: &str, json: &str) -> Option<BTreeMap<String, Schedule>> {
    let zone = zone.parse().ok()?;
    let texts: BTreeMap<String, String> = serde_json::from_str(json).ok()?;
    texts
        .into_iter()
        .map(|(job, text)| Some((job, Schedule::parse(&text, zone).ok()?)))
        .collect()
}

/// Gaps and events are few, and users' SQL reads their rows, so those are moved in place.
pub fn add(database: &Database, correction: &Correction, zone: Zone) -> Result<()> {
    let Correction {
        first_seq,
        last_seq,
        step,
        schedules,
    } = correction;
    let texts: BTreeMap<&String, &str> = schedules
        .iter()
        .map(|(job, schedule)| (job, schedule.text()))
        .collect();
    database.execute(
        "INSERT INTO clock_correction VALUES (NULL, ?, ?, ?, ?, ?)",
        (
            first_seq,
            last_seq,
            step,
            zone.name(),
            serde_json::json!(texts).to_string(),
        ),
    )?;
    // The gaps for earlier steps are already on the right clock, and lie before the records that move.
    let sql = "SELECT seq, job, first_slot, last_slot FROM gap
               WHERE seq BETWEEN ? AND ? AND (cause <> 'clock' OR slots = 1)";
    let gaps = database.rows(sql, [first_seq, last_seq], |row| {
        <(i64, String, Time, Time)>::try_from(row)
    })?;
    for (seq, job, first, last) in gaps {
        database.execute(
            "UPDATE gap SET first_slot = ?, last_slot = ? WHERE seq = ?",
            (
                correction.slot(&job, first),
                correction.slot(&job, last),
                seq,
            ),
        )?;
    }
    database.execute(
        "UPDATE event SET time = time + ? WHERE seq BETWEEN ? AND ?",
        [step, first_seq, last_seq],
    )?;
    database.note_that_readings_moved()
}
