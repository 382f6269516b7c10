use std::collections::BTreeMap;

use meterlog::{
    ledger::to_exact,
    model::{Body, EventKind, Exact, Reading, Record, Time},
    sim::SimMeter,
    store::{Database, ledger::intervals, records::Records},
    upkeep,
};
use serde_json::Value;

use crate::story::History;

const COUNTER: &str = "active_import_kwh";

macro_rules! promise {
    ($holds:expr, $($otherwise:tt)+) => {
        if !$holds {
            return Err(format!($($otherwise)+));
        }
    };
}

pub fn check(history: &History) -> Result<(), String> {
    let database = Database::open_to_read(&history.config.storage.path).unwrap();
    let upkeep::Verified {
        records: head,
        problems,
        ..
    } = upkeep::verify(&database, &history.config).map_err(|failure| failure.message)?;
    promise!(problems.is_empty(), "{problems:?}");
    let mut reader = Records::after(0);
    let mut records = Vec::new();
    while let Some(record) = reader.peek(&database, head).unwrap() {
        records.push(record.clone());
        reader.advance();
    }
    for (meter, truth) in history.config.meters.iter().zip(&history.meters) {
        let readings: Vec<&Reading> = records
            .iter()
            .filter_map(|record| {
                if let Body::Reading(reading) = &record.body {
                    Some(reading)
                } else {
                    None
                }
            })
            .filter(|reading| reading.meter() == meter.name)
            .collect();
        no_wrong_number(&readings, truth, history.has_false_times)?;
        energy_is_conserved(&database, &readings, truth, history.has_false_times)?;
    }
    every_slot_is_accounted_for(history, &records)?;
    what_is_committed_is_delivered(history, &records)
}

fn no_wrong_number(
    readings: &[&Reading],
    truth: &SimMeter,
    has_false_times: bool,
) -> Result<(), String> {
    for reading in readings {
        let basis = &reading.shape.basis;
        promise!(
            (basis.ct_ratio, basis.vt_ratio) == (Some(40.into()), Some(Exact::ONE)),
            "wrong ratios in {reading:?}"
        );
        let taken = Time::from_millis(reading.time.millis() + i64::from(reading.delay_ms));
        let reach = if has_false_times { 125 } else { 1 };
        for (channel, value) in reading
            .values()
            .map(|(channel, value)| (channel, value.to_f64()))
        {
            // A reading's requests may straddle a minute; a meter that cannot measure shows what it showed in 1970.
            let times = (-reach..=reach).map(|minutes| (taken.floor(60) + 60 * minutes).0 as f64);
            let slack = if channel.ends_with('h') {
                0.101
            } else {
                0.0101 * value.abs() + if channel.ends_with("_v") { 1.0 } else { 0.011 }
            };
            let fits = times
                .chain((channel != COUNTER).then_some(0.0))
                .any(|time| (truth.load.value(channel, time) - value).abs() <= slack);
            promise!(
                fits,
                "{} of {} at {taken} is {value}, not {}",
                channel,
                reading.meter(),
                truth.load.value(channel, taken.0 as f64)
            );
        }
    }
    Ok(())
}

fn energy_is_conserved(
    database: &Database,
    readings: &[&Reading],
    truth: &SimMeter,
    has_false_times: bool,
) -> Result<(), String> {
    let meter = readings[0].meter();
    let counted = Vec::from_iter(readings.iter().filter_map(|reading| reading.value(COUNTER)));
    let extent = intervals::extent(database, Some(meter), &[COUNTER])
        .unwrap()
        .unwrap();
    let quarters = intervals::series(database, meter, COUNTER, extent).unwrap();
    let total = to_exact(
        quarters
            .iter()
            .flatten()
            .map(|quarter| quarter.usage.energy)
            .sum(),
    );
    let advance = counted[counted.len() - 1].checked_add(-counted[0]).unwrap();
    promise!(
        total == advance,
        "the intervals of {meter} add up to {total}, but its counter advanced by {advance}"
    );
    for (span, quarter) in extent.pieces(900).zip(quarters) {
        let Some(quarter) = quarter else { continue };
        let usage = quarter.usage;
        let kwh = to_exact(usage.energy).to_f64();
        promise!(
            kwh >= 0.0 && (quarter.squeezed || kwh <= 2.2 * truth.load.mean_kw / 4.0),
            "{meter} has a false peak in {span:?}: {quarter:?}"
        );
        let used = truth.load.kwh(span.to.0 as f64) - truth.load.kwh(span.from.0 as f64);
        let is_off = usage.quality.to_string() == "measured"
            && (kwh - used).abs() > 0.2 + truth.load.mean_kw / 30.0;
        promise!(
            has_false_times || !is_off,
            "{meter} used {used} kWh in {span:?}, but measured {quarter:?}"
        );
    }
    Ok(())
}

fn every_slot_is_accounted_for(history: &History, records: &[Record]) -> Result<(), String> {
    let corrected = Vec::from_iter(records.iter().filter_map(|record| match &record.body {
        Body::Event(event) if event.kind == EventKind::ClockStep => {
            event.details.get("first_seq")?.as_i64()
        }
        _ => None,
    }));
    for task in &history.config.tasks {
        let mut claims = BTreeMap::<Time, Vec<i64>>::new();
        let schedule = &task.job.schedule;
        for record in records
            .iter()
            .filter(|record| record.body.meter() == Some(&task.meter))
        {
            let slots = match &record.body {
                Body::Reading(reading) if reading.shape.job == task.job.name => vec![reading.time],
                Body::Gap(gap) if gap.job == task.job.name => {
                    let slots: Vec<Time> = schedule
                        .upcoming(gap.from - 1)
                        .take_while(|slot| *slot <= gap.to)
                        .collect();
                    promise!(
                        slots.len() as i64 == gap.slots,
                        "a gap miscounts its slots: {gap:?}"
                    );
                    slots
                }
                _ => Vec::new(),
            };
            slots
                .into_iter()
                .for_each(|slot| claims.entry(slot).or_default().push(record.seq));
        }
        let due = schedule.upcoming(*claims.keys().next().unwrap() - 1);
        for ((slot, seqs), due) in claims.iter().zip(due) {
            // After a step back that cannot be corrected, slots repeat. So does the slot before a short power cut, if
            // the first one taken on the wrong clock turns out to lie within it.
            let opens_a_correction = |start: &i64| {
                let first = claims.values().flatten().filter(|seq| *seq >= start).min();
                matches!(&seqs[..], [before, after] if before < start && Some(after) == first)
            };
            promise!(
                *slot == due
                    && (seqs.len() == 1
                        || history.has_false_times
                        || corrected.iter().any(opens_a_correction)),
                "{} of {}: slot {due} is not in exactly one record; {slot} is in {seqs:?}",
                task.job.name,
                task.meter
            );
        }
    }
    Ok(())
}

fn what_is_committed_is_delivered(history: &History, records: &[Record]) -> Result<(), String> {
    let broker = history.broker.0.lock().unwrap();
    for record in records {
        let mut json = String::new();
        record.write_json(&mut json);
        let stored: Value = serde_json::from_str(&json).unwrap();
        let received = broker.received.get(&record.seq);
        // Times may have been corrected since it was sent.
        let is_same = |received: &Value| {
            [
                "type", "meter", "job", "values", "suspect", "slots", "cause", "kind",
            ]
            .iter()
            .all(|key| received[key] == stored[key])
        };
        promise!(
            received.is_some_and(is_same),
            "record {json} arrived as {received:?}"
        );
    }
    promise!(
        broker.received.len() == records.len(),
        "the broker has records that were never committed"
    );
    Ok(())
}
