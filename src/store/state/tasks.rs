//! How far each task is accounted for, and why it fails if it does.

use std::collections::{BTreeMap, HashMap};

use rusqlite::Row;

use crate::{
    model::{Cause, Miss, Result, Time},
    policy::{Progress, TaskName},
    schedule::Slots,
    store::Database,
};

fn name(row: &Row<'_>) -> rusqlite::Result<TaskName> {
    Ok(TaskName {
        meter: row.get("meter")?,
        job: row.get("job")?,
    })
}

fn open_gap(row: &Row<'_>) -> rusqlite::Result<Option<(Slots, Cause)>> {
    let Some(cause) = row.get("cause")? else {
        return Ok(None);
    };
    let slots = Slots {
        first: row.get("first_slot")?,
        last: row.get("last_slot")?,
        count: row.get("slots")?,
    };
    Ok(Some((slots, cause)))
}

pub fn progress(database: &Database) -> Result<BTreeMap<TaskName, Progress>> {
    let tasks = database.rows("SELECT * FROM progress", [], |row| {
        let progress = Progress {
            schedule: row.get("schedule")?,
            accounted_until: row.get("accounted_until")?,
            last_reading: row.get("last_reading")?,
            open_gap: open_gap(row)?,
        };
        Ok((name(row)?, progress))
    })?;
    Ok(tasks.into_iter().collect())
}

pub fn save_progress(database: &Database, task: &TaskName, progress: &Progress) -> Result<()> {
    let (slots, cause) = progress.open_gap.unzip();
    let row = (
        &task.meter,
        &task.job,
        &progress.schedule,
        progress.accounted_until,
        progress.last_reading,
        slots.map(|slots| slots.first),
        slots.map(|slots| slots.last),
        slots.map(|slots| slots.count),
        cause,
    );
    database
        .execute(
            "INSERT OR REPLACE INTO progress VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            row,
        )
        .map(drop)
}

pub fn forget(database: &Database, task: &TaskName) -> Result<()> {
    database.execute(
        "DELETE FROM progress WHERE meter = ? AND job = ?",
        (&task.meter, &task.job),
    )?;
    clear_problem(database, task)
}

/// By meter.
pub fn last_readings(database: &Database) -> Result<HashMap<String, Time>> {
    let sql = "SELECT meter, max(last_reading) FROM progress WHERE last_reading IS NOT NULL GROUP BY meter";
    Ok(database
        .rows(sql, [], |row| row.try_into())?
        .into_iter()
        .collect())
}

pub fn problems(database: &Database) -> Result<Vec<(TaskName, Miss)>> {
    database.rows("SELECT * FROM problem", [], |row| {
        let miss = Miss {
            cause: row.get("cause")?,
            message: row.get("message")?,
        };
        Ok((name(row)?, miss))
    })
}

pub fn save_problem(database: &Database, task: &TaskName, miss: &Miss) -> Result<()> {
    let row = (&task.meter, &task.job, miss.cause, &miss.message);
    database
        .execute("INSERT OR REPLACE INTO problem VALUES (?, ?, ?, ?)", row)
        .map(drop)
}

pub fn clear_problem(database: &Database, task: &TaskName) -> Result<()> {
    database
        .execute(
            "DELETE FROM problem WHERE meter = ? AND job = ?",
            (&task.meter, &task.job),
        )
        .map(drop)
}
