//! Drives a writer as the logger does, and reads back what it stored.

use std::sync::Arc;

use super::{minute, reading, vouched};
use crate::{
    config::Config,
    ledger::Series,
    model::{Body, Cause, Miss, Record, Result, Span, Time, channel::ACTIVE_IMPORT},
    policy::OnConflict,
    recording::{Change, Committed, Import, Imported, Writer},
    store::{
        Database, Staging,
        ledger::intervals,
        records::{Records, gaps_events},
    },
};

pub fn started(database: Database, config: &Arc<Config>, now: Time) -> Writer {
    let mut writer = Writer::new(database, config.clone());
    let resume = Change::Skip {
        task: config.tasks[0].clone(),
        until: now,
        cause: Cause::Stopped,
    };
    writer
        .commit(&[
            Change::Clock(vouched(now)),
            Change::Configure {
                config: config.clone(),
                now,
            },
            resume,
        ])
        .unwrap();
    writer
}

pub fn read(writer: &mut Writer, slot: Time, kwh: &str) -> Committed {
    let outcome = Ok(reading(
        "main",
        slot,
        &[("active_import_kwh", kwh), ("voltage_l1_v", "230.1")],
    ));
    writer
        .commit(&[Change::Slot {
            task: writer.config().tasks[0].clone(),
            slot,
            outcome,
        }])
        .unwrap()
}

pub fn miss(writer: &mut Writer, slot: Time, cause: Cause) {
    let outcome = Err(Miss {
        cause,
        message: "no answer".into(),
    });
    writer
        .commit(&[Change::Slot {
            task: writer.config().tasks[0].clone(),
            slot,
            outcome,
        }])
        .unwrap();
}

pub fn gaps(database: &Database) -> Vec<String> {
    let mut found = Vec::new();
    let mut note = |seq: Option<i64>, body: &Body| {
        let Body::Gap(gap) = body else {
            panic!("{body:?}")
        };
        let [from, to] = [gap.from, gap.to].map(|time| (time - minute(0)) / 60);
        found.push(format!(
            "{from}..={to} x{} {}{}",
            gap.slots,
            gap.cause,
            if seq.is_none() { " open" } else { "" }
        ));
        Ok(())
    };
    gaps_events::gaps(database, None, Span::ALWAYS, &mut note).unwrap();
    found
}

pub fn all_records(database: &Database) -> Vec<Record> {
    let mut records = Records::after(0);
    let head = database.head().unwrap();
    let mut all = Vec::new();
    while let Some(record) = records.peek(database, head).unwrap() {
        all.push(record.clone());
        records.advance();
    }
    all
}

pub fn series(database: &Database, meter: &str, channel: &str) -> Series {
    let extent = intervals::extent(database, Some(meter), &[channel]).unwrap();
    extent.map_or(Vec::new(), |span| {
        intervals::series(database, meter, channel, span).unwrap()
    })
}

/// The kWh of each of the quarter-hours of `main`.
pub fn used(database: &Database) -> Vec<f64> {
    let quarters = series(database, "main", ACTIVE_IMPORT).into_iter();
    quarters
        .map(|quarter| quarter.unwrap().usage.energy as f64 / 1e6)
        .collect()
}

/// Rows of minutes and kWh for `main`, imported long after.
pub fn import(
    database: &Database,
    config: &Config,
    rows: &[(i64, &str)],
    on_conflict: OnConflict,
) -> Result<Imported> {
    let mut staging = Staging::new()?;
    for (row, (at, kwh)) in (2..).zip(rows) {
        staging.add(
            row,
            "main",
            minute(*at),
            &[(ACTIVE_IMPORT, kwh.parse().unwrap())],
        )?;
    }
    let import = Import {
        config,
        file: "rows.csv",
        rows: staging.rows,
        on_conflict,
        force: true,
        now: Time::LATEST,
    };
    import.commit(staging, database, &mut |_, _| {})
}

/// Each row of a query, with `|` between its values.
pub fn query(database: &Database, sql: &str) -> Vec<String> {
    use rusqlite::types::Value;
    let shown = |value| match value {
        Value::Null => String::new(),
        Value::Integer(number) => number.to_string(),
        Value::Real(number) => number.to_string(),
        Value::Text(text) => text,
        Value::Blob(bytes) => format!("{bytes:?}"),
    };
    let mut statement = database.sql().prepare(sql).unwrap();
    let width = statement.column_count();
    let rows = statement.query_map([], |row| {
        Ok(Vec::from_iter((0..width).map(|at| shown(row.get_unwrap(at)))).join("|"))
    });
    rows.unwrap().map(|row| row.unwrap()).collect()
}
