//! Holds what was stored and sent against the model. It reads records as JSON, and gaps and
//! intervals through the SQL views, as a user would.

use std::{collections::BTreeMap, ops::Range};

use meterlog::{
    model::{Span, Time},
    store::{Database, ledger::intervals, records::Records},
    upkeep,
};
use serde_json::Value;

use crate::{
    Verdict,
    meter::{MOST_WH, Meter, QUARTER},
    stage::{JOBS, METERS, Stage},
};

/// A sweep with all its retries is over by then.
const LONGEST_SWEEP: i64 = 20;

pub fn records(stage: &Stage) -> Vec<Value> {
    let database = Database::open_to_read(&stage.config.storage.path).unwrap();
    let head = database.head().unwrap();
    let mut reader = Records::after(0);
    let mut records = Vec::new();
    while let Some(record) = reader.peek(&database, head).unwrap() {
        let mut json = String::new();
        record.write_json(&mut json);
        records.push(serde_json::from_str(&json).unwrap());
        reader.advance();
    }
    records
}

pub fn rows<T>(stage: &Stage, sql: &str) -> Vec<T>
where
    T: for<'a> TryFrom<&'a rusqlite::Row<'a>, Error = rusqlite::Error>,
{
    let database = rusqlite::Connection::open(&stage.config.storage.path).unwrap();
    let mut statement = database.prepare(sql).unwrap();
    let found = statement.query_map([], |row| row.try_into()).unwrap();
    found.map(Result::unwrap).collect()
}

fn time(record: &Value) -> i64 {
    record["time"].as_str().unwrap().parse::<Time>().unwrap().0
}

/// In thousandths, trusted or not.
fn thousandths(reading: &Value, channel: &str) -> Option<i64> {
    let value = reading["values"][channel]
        .as_f64()
        .or(reading["suspect"][channel].as_f64())?;
    Some((value * 1000.0).round() as i64)
}

/// The true time at which the counter was read, and the Wh that it showed.
fn counted(reading: &Value) -> Option<(i64, i64)> {
    Some((
        reading["values"]["counted_at_s"].as_i64()?,
        thousandths(reading, "active_import_kwh")?,
    ))
}

fn touches(ranges: &[Range<i64>], from: i64, to: i64) -> bool {
    ranges
        .iter()
        .any(|range| range.start <= to && from <= range.end)
}

pub fn is_sound(stage: &Stage) -> Verdict {
    let database = Database::open_to_read(&stage.config.storage.path).unwrap();
    let verified = upkeep::verify(&database, &stage.config).map_err(|failure| failure.message)?;
    promise!(verified.problems.is_empty(), "{:?}", verified.problems);
    Ok(())
}

pub fn check(stage: &Stage) -> Verdict {
    let records = records(stage);
    for (name, meter) in METERS.iter().zip(&stage.bus().meters) {
        let is_its_reading = |it: &&Value| it["type"] == "reading" && it["meter"] == *name;
        let readings = Vec::from_iter(records.iter().filter(is_its_reading));
        for reading in &readings {
            no_wrong_number(stage, reading, meter)?;
        }
        let counts = Vec::from_iter(readings.iter().filter_map(|it| counted(it)));
        logging_went_on(stage, name, &counts)?;
        energy_is_conserved(stage, name, meter, &counts)?;
    }
    every_slot_is_in_one_record(stage, &records)?;
    all_is_delivered(stage, &records)?;
    is_sound(stage)
}

fn no_wrong_number(stage: &Stage, reading: &Value, meter: &Meter) -> Verdict {
    let measured_at = reading["values"]["measured_at_s"].as_i64();
    let has_power = measured_at.is_some_and(|at| {
        thousandths(reading, "active_power_kw") == Some(4 * meter.used_in_quarter(at))
    });
    let has_count = counted(reading)
        .is_some_and(|(at, wh)| meter.shown.get(&at).is_some_and(|it| it.contains(&wh)));
    let is_right = match reading["job"].as_str().unwrap() {
        "billing" => has_count,
        "live" => has_count && has_power,
        "extra" => has_power,
        _ => {
            has_count == counted(reading).is_some()
                && has_power == measured_at.is_some()
                && (has_count || has_power)
        }
    };
    promise!(
        is_right,
        "{reading} lacks a value, or is not what the meter said"
    );
    let true_time = counted(reading).map(|(at, _)| at).or(measured_at).unwrap();
    let late = time(reading) + reading["delay_ms"].as_i64().unwrap() / 1000 - true_time;
    promise!(
        (-1..LONGEST_SWEEP).contains(&late) || touches(&stage.untimed, true_time, true_time),
        "{reading} was taken at {}",
        Time(true_time)
    );
    Ok(())
}

/// Whenever nothing was wrong with the bus or the process, a reading was stored each quarter-hour.
fn logging_went_on(stage: &Stage, name: &str, counts: &[(i64, i64)]) -> Verdict {
    let mut marks = Vec::from_iter(counts.iter().map(|(at, _)| *at));
    marks.extend(
        stage
            .disturbed
            .iter()
            .flat_map(|range| [range.start, range.end]),
    );
    marks.push(stage.now());
    marks.sort_unstable();
    for pair in marks.windows(2) {
        let is_excused = stage
            .disturbed
            .iter()
            .any(|it| it.start <= pair[0] && pair[1] <= it.end);
        promise!(
            is_excused || pair[1] - pair[0] <= QUARTER + LONGEST_SWEEP,
            "{name} has no reading from {} to {}",
            Time(pair[0]),
            Time(pair[1])
        );
    }
    Ok(())
}

/// Each with its start, Wh and quality.
pub fn quarters(stage: &Stage, name: &str) -> Vec<(i64, i64, String)> {
    let sql = format!(
        "SELECT start_unix, CAST(round(ifnull(active_import_kwh, 0) * 1000) AS INTEGER), quality
         FROM intervals WHERE meter = '{name}' ORDER BY 1"
    );
    rows(stage, &sql)
}

fn energy_is_conserved(stage: &Stage, name: &str, meter: &Meter, counts: &[(i64, i64)]) -> Verdict {
    let (first, last) = (counts[0].0, counts[counts.len() - 1].0);
    // What was used between the readings on either side of a fall, nobody can know.
    let falls = counts.windows(2).map(|pair| pair[0].0..pair[1].0);
    let falls = Vec::from_iter(falls.filter(|it| {
        meter
            .falls
            .iter()
            .any(|(at, _)| it.start < *at && *at <= it.end)
    }));
    let unknown: i64 = falls
        .iter()
        .map(|it| meter.level(it.end) - meter.level(it.start))
        .sum();
    let used = meter.level(last) - meter.level(first) - unknown;
    let quarters = quarters(stage, name);
    let booked: i64 = quarters.iter().map(|(_, wh, _)| wh).sum();
    promise!(
        booked == used,
        "{name} used {used} Wh, but its intervals hold {booked}"
    );
    let database = Database::open_to_read(&stage.config.storage.path).unwrap();
    for (start, wh, quality) in quarters {
        let at = Time(start);
        promise!(
            start > first - QUARTER && start <= last,
            "{name} has an interval at {at}, when it was not logged"
        );
        let is_known = matches!(&*quality, "measured" | "estimated");
        promise!(
            is_known
                || start <= first
                || start + QUARTER > last
                || touches(&falls, start, start + QUARTER),
            "{name} is {quality} at {at}"
        );
        promise!(
            quality != "measured"
                || wh == meter.used_in_quarter(start)
                || touches(&stage.untimed, start, start + QUARTER),
            "{name} used {} Wh at {at}, but {wh} are measured",
            meter.used_in_quarter(start)
        );
        // A step of the counter may be spread over less than its quarter-hour.
        if wh > 2 * MOST_WH {
            let span = Span {
                from: at,
                to: at + QUARTER,
            };
            let stored = intervals::series(&database, name, "active_import_kwh", span).unwrap();
            promise!(
                stored[0].unwrap().squeezed,
                "{name} has a false peak of {wh} Wh at {at}"
            );
        }
    }
    Ok(())
}

pub fn every_slot_is_in_one_record(stage: &Stage, records: &[Value]) -> Verdict {
    let gaps: Vec<(String, String, i64, i64, i64)> = rows(
        stage,
        "SELECT meter, job, from_unix, to_unix, slots FROM gaps WHERE slots > 0",
    );
    for (meter, (job, period)) in METERS
        .iter()
        .flat_map(|meter| JOBS.map(|job| (*meter, job)))
    {
        let mut counts = BTreeMap::<i64, u32>::new();
        let is_its =
            |it: &&Value| it["type"] == "reading" && it["meter"] == meter && it["job"] == job;
        for reading in records.iter().filter(is_its) {
            *counts.entry(time(reading)).or_default() += 1;
        }
        for gap @ (_, _, from, to, slots) in
            gaps.iter().filter(|gap| gap.0 == meter && gap.1 == job)
        {
            promise!(
                *slots == (to - from) / period + 1,
                "a gap miscounts its slots: {gap:?}"
            );
            for slot in (*from..=*to).step_by(period as usize) {
                *counts.entry(slot).or_default() += 1;
            }
        }
        let mut due = None;
        for (&slot, count) in &counts {
            let at = Time(slot);
            promise!(
                slot % period == 0 && slot <= stage.now(),
                "{job} of {meter} has no slot at {at}"
            );
            promise!(
                *count == 1,
                "slot {at} of {job} of {meter} is in {count} records"
            );
            promise!(
                job == "extra" || due.is_none_or(|due| due == slot),
                "{job} of {meter} lacks the slot before {at}"
            );
            due = Some(slot + period);
        }
        promise!(
            job == "extra" || due > Some(stage.now() - LONGEST_SWEEP),
            "{job} of {meter} ends early"
        );
    }
    Ok(())
}

/// What no correction of the clock changes.
pub fn essence(record: &Value) -> Value {
    match record["type"].as_str().unwrap() {
        "reading" => serde_json::json!([record["meter"], record["values"], record["suspect"]]),
        _ if record["type"] == "gap" || record["kind"] == "gap_overruled" => {
            serde_json::json!([record["meter"]])
        }
        _ => serde_json::json!([record["kind"], record["message"]]),
    }
}

pub fn all_is_delivered(stage: &Stage, records: &[Value]) -> Verdict {
    let stream = stage.status().stream;
    let broker = stage.broker.0.lock().unwrap();
    let is_lost = |record: &Value| record["kind"] == "record_lost";
    for (key, forms) in &broker.received {
        let is_like_first = |form: &Value| is_lost(form) || essence(form) == essence(&forms[0]);
        promise!(
            forms.iter().all(is_like_first),
            "{key:?} names several records: {forms:?}"
        );
    }
    for (seq, record) in (1..).zip(records) {
        let received = broker
            .received
            .get(&(stream.clone(), seq))
            .map(|forms| &forms[0]);
        promise!(
            record["seq"] == seq
                && received.is_some_and(|it| is_lost(record) || essence(it) == essence(record)),
            "record {seq}, {record}, arrived as {received:?}"
        );
    }
    let beyond = (stream, records.len() as i64 + 1);
    promise!(
        !broker.received.contains_key(&beyond),
        "the broker has records that were never committed"
    );
    Ok(())
}
