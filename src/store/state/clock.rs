//! The settings of the clock, each with the tasks that ran in it. They are numbered from 0, in order.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::{
    config::Config,
    model::{Failure, Result, Time},
    policy::{Place, Setting},
    schedule::{Boot, Schedule},
    store::Database,
};

/// By job: its schedule and its meters.
pub type Jobs = BTreeMap<String, (Schedule, Vec<String>)>;

/// The present one ends where the slots are accounted for.
pub fn settings(database: &Database) -> Result<Vec<Setting>> {
    let mut settings = database.rows("SELECT * FROM clock_setting ORDER BY id", [], |row| {
        Ok(Setting {
            first_seq: row.get("first_seq")?,
            last_seq: row.get("last_seq")?,
            boot: Boot {
                id: row.get("boot")?,
                began_ms: row.get("booted_ms")?,
            },
            began: row.get("began")?,
            ended: row.get("ended")?,
            is_vouched: row.get("vouched")?,
            is_pinned: row.get("pinned")?,
            place: Place {
                shift: row.get("shift")?,
                is_untimed: row.get("untimed")?,
            },
        })
    })?;
    if let Some(present) = settings.last_mut().filter(|it| it.last_seq.is_none())
        && let Some(until) = accounted_until(database)?
    {
        present.ended = present.ended.max(until - present.place.shift);
    }
    Ok(settings)
}

/// When the present setting began, if its records are moved forward.
pub fn behind_since(database: &Database) -> Result<Option<Time>> {
    let sql = "SELECT iif(shift > 0, began, NULL) FROM clock_setting ORDER BY id DESC LIMIT 1";
    database.value(sql, [])
}

fn accounted_until(database: &Database) -> Result<Option<Time>> {
    database.value("SELECT max(accounted_until) FROM progress", [])
}

fn jobs_as_json(config: &Config) -> String {
    let mut jobs: BTreeMap<&str, (&str, Vec<&str>)> = BTreeMap::new();
    for task in &config.tasks {
        let (_, meters) = jobs
            .entry(&task.job.name)
            .or_insert((task.job.schedule.text(), Vec::new()));
        meters.push(&task.meter);
    }
    serde_json::json!(jobs).to_string()
}

pub(in crate::store) fn parse_jobs(zone: &str, json: &str) -> Result<Jobs> {
    let parse = || {
        let zone = zone.parse().ok()?;
        let texts: BTreeMap<String, (String, Vec<String>)> = serde_json::from_str(json).ok()?;
        let parse = |(job, (text, meters)): (_, (String, _))| {
            Some((job, (Schedule::parse(&text, zone).ok()?, meters)))
        };
        texts.into_iter().map(parse).collect::<Option<_>>()
    };
    parse().ok_or_else(|| Failure::damage("a setting of the clock is unreadable"))
}

/// Of the settings from this number on.
pub fn jobs(database: &Database, first: usize) -> Result<Vec<Jobs>> {
    let sql = "SELECT zone, jobs FROM clock_setting ORDER BY id LIMIT -1 OFFSET ?";
    let rows = database.rows(sql, [first as i64], |row| <(String, String)>::try_from(row))?;
    rows.iter()
        .map(|(zone, json)| parse_jobs(zone, json))
        .collect()
}

pub fn has_other_tasks(database: &Database, config: &Config) -> Result<bool> {
    let sql = "SELECT zone <> ? OR jobs <> ? FROM clock_setting ORDER BY id DESC LIMIT 1";
    Ok(database.value(sql, (config.site.zone.name(), jobs_as_json(config)))? == Some(true))
}

pub fn add(database: &Database, setting: &Setting, config: &Config) -> Result<()> {
    let sql = "INSERT INTO clock_setting SELECT count(*), 0, NULL, ?, ?, ?, 0, 0, 0, 0, 0, ?, ? FROM clock_setting";
    let Boot { id, began_ms } = &setting.boot;
    let row = (
        id,
        began_ms,
        setting.began,
        config.site.zone.name(),
        jobs_as_json(config),
    );
    database.execute(sql, row)?;
    save(database, database.sql.last_insert_rowid() as usize, setting)
}

pub fn save(database: &Database, number: usize, setting: &Setting) -> Result<()> {
    let sql = "UPDATE clock_setting SET first_seq = ?, last_seq = ?, ended = ?, vouched = ?, pinned = ?, shift = ?,
               untimed = ? WHERE id = ?";
    let row = (
        setting.first_seq,
        setting.last_seq,
        setting.ended,
        setting.is_vouched,
        setting.is_pinned,
        setting.place.shift,
        setting.place.is_untimed,
        number as i64,
    );
    database.execute(sql, row)?;
    database.note_that_readings_moved()
}

/// Numbers the rest anew, and says whether any was removed.
pub(in crate::store) fn remove_unreadable(database: &Database) -> Result<bool> {
    let sql = "SELECT id, zone, jobs FROM clock_setting ORDER BY id";
    let rows = database.rows(sql, [], |row| <(i64, String, String)>::try_from(row))?;
    let mut kept = 0;
    for (id, zone, json) in &rows {
        if parse_jobs(zone, json).is_ok() && *id >= kept {
            database.execute("UPDATE clock_setting SET id = ? WHERE id = ?", [kept, *id])?;
            kept += 1;
        } else {
            database.execute("DELETE FROM clock_setting WHERE id = ?", [id])?;
        }
    }
    Ok(kept < rows.len() as i64)
}

/// What format 2 knew of a clock that nobody had vouched for yet.
#[derive(Deserialize)]
struct ReleasedRun {
    boot: ReleasedBoot,
    began: Time,
    first_seq: i64,
}

#[derive(Deserialize)]
struct ReleasedBoot {
    id: String,
    began: Time,
}

/// Gives the records from format 2 their settings, which are not stored yet.
pub fn take_released(database: &Database) -> Result<Vec<Setting>> {
    let Some(until) = accounted_until(database)? else {
        return Ok(Vec::new());
    };
    let mut history = Setting {
        first_seq: 0,
        last_seq: Some(database.head()?),
        boot: Boot {
            id: String::new(),
            began_ms: 0,
        },
        began: until,
        ended: until,
        is_vouched: true,
        is_pinned: true,
        place: Place::default(),
    };
    let run = database.meta::<String>("unvouched_run")?;
    database.remove_meta("unvouched_run")?;
    let Some(run) = run.and_then(|json| serde_json::from_str::<ReleasedRun>(&json).ok()) else {
        return Ok(vec![history]);
    };
    history.boot = Boot {
        id: run.boot.id,
        began_ms: run.boot.began.millis() + 500,
    };
    let unvouched = Setting {
        first_seq: run.first_seq,
        last_seq: None,
        began: run.began,
        ended: until.max(run.began),
        is_vouched: false,
        is_pinned: false,
        ..history.clone()
    };
    let sql = "WITH polled AS (SELECT id FROM shape WHERE definition ->> 'source' = 'polled')
               SELECT max(time) FROM (SELECT time FROM journal WHERE seq < ?1 AND shape IN polled
               UNION ALL SELECT last_time FROM block WHERE last_seq < ?1 AND shape IN polled)";
    let Some(newest) = database.value(sql, [run.first_seq])? else {
        return Ok(vec![unvouched]);
    };
    history.last_seq = Some(run.first_seq - 1);
    history.began = newest;
    history.ended = newest;
    Ok(vec![history, unvouched])
}
