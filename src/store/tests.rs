use std::{path::Path, sync::Arc};

use super::*;
use crate::{
    config::Config,
    model::{Body, Cause, Record, Span, Time},
    testing::{at, reading},
};

pub fn config(schedule: &str) -> Arc<Config> {
    let text = format!(
        "[site]\ntimezone = \"UTC\"\n[[bus]]\nname = \"b\"\nport = \"p\"\n[[meter]]\nname = \"main\"\nbus = \"b\"\naddress = 1\nprofile = \"npm\"\n\
         [[job]]\nname = \"billing\"\nschedule = \"{schedule}\""
    );
    Arc::new(Config::parse(&text, Path::new("/site/meterlog.toml")).unwrap())
}

pub fn minute(n: i64) -> Time {
    at("2026-10-01T10:00Z") + 60 * n
}

pub fn started(database: Database, config: &Arc<Config>, now: Time) -> Writer {
    let mut writer = Writer::new(database, config.clone());
    let resume = Change::Skip {
        task: config.tasks[0].clone(),
        until: now,
        cause: Cause::Stopped,
    };
    writer
        .commit(&[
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

fn miss(writer: &mut Writer, slot: Time, cause: Cause) {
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
    notes::gaps(database, None, Span::ALWAYS, &mut note).unwrap();
    found
}

pub fn all_records(database: &Database) -> Vec<Record> {
    let (mut records, head, mut all) = (Records::after(0), database.head().unwrap(), Vec::new());
    while let Some(record) = records.peek(database, head).unwrap() {
        all.push(record.clone());
        records.advance();
    }
    all
}

#[test]
fn every_missed_slot_lands_in_a_gap_with_its_cause() {
    let mut writer = started(
        Database::temporary().unwrap(),
        &config("* * * * *"),
        minute(0),
    );
    read(&mut writer, minute(1), "1");
    miss(&mut writer, minute(2), Cause::Timeout);
    miss(&mut writer, minute(3), Cause::Timeout);
    miss(&mut writer, minute(4), Cause::Crc);
    read(&mut writer, minute(7), "2");
    miss(&mut writer, minute(8), Cause::Port);
    assert_eq!(
        gaps(writer.database()),
        [
            "2..=3 x2 timeout",
            "4..=4 x1 crc",
            "5..=6 x2 overrun",
            "8..=8 x1 port open"
        ]
    );
    let records = all_records(writer.database());
    assert_eq!(
        records.iter().map(|record| record.seq).collect::<Vec<_>>(),
        (1..=8).collect::<Vec<_>>()
    );
    let kinds: Vec<String> = records
        .iter()
        .filter_map(|record| {
            if let Body::Event(event) = &record.body {
                Some(event.kind.to_string())
            } else {
                None
            }
        })
        .collect();
    assert_eq!(kinds, ["meter_offline", "meter_online", "meter_offline"]);
}

#[test]
fn time_spent_dead_is_a_stopped_gap_counted_by_the_schedule_of_then() {
    let folder = tempfile::tempdir().unwrap();
    let open = || Database::open(&folder.path().join("test.db")).unwrap();
    read(
        &mut started(open(), &config("* * * * *"), minute(0)),
        minute(1),
        "1",
    );
    let mut writer = started(open(), &config("*/15 * * * *"), minute(10));
    read(&mut writer, minute(15), "2");
    assert_eq!(gaps(writer.database()), ["2..=10 x9 stopped"]);
}

#[test]
fn a_reader_follows_the_journal_as_it_grows() {
    let mut writer = started(
        Database::temporary().unwrap(),
        &config("* * * * *"),
        minute(0),
    );
    let (mut records, mut seen) = (Records::after(0), Vec::new());
    for n in 1..700 {
        let head = read(&mut writer, minute(n + n / 5), "1").head;
        while n % 300 < 3
            && let Some(record) = records.peek(writer.database(), head).unwrap()
        {
            seen.push(record.seq);
            records.advance();
        }
    }
    assert!(seen.len() > 600 && seen.iter().copied().eq(1..=seen.len() as i64));
}

#[test]
fn a_newer_or_foreign_database_is_refused_untouched() {
    let folder = tempfile::tempdir().unwrap();
    let (newer, foreign) = (
        folder.path().join("newer.db"),
        folder.path().join("foreign.db"),
    );
    Database::open(&newer)
        .unwrap()
        .sql
        .pragma_update(None, "user_version", 999)
        .unwrap();
    rusqlite::Connection::open(&foreign)
        .unwrap()
        .execute_batch("CREATE TABLE notes (text)")
        .unwrap();
    for (path, why) in [(newer, "newer meterlog"), (foreign, "not meterlog's")] {
        let before = std::fs::read(&path).unwrap();
        assert!(Database::open(&path).err().unwrap().message.contains(why));
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }
}

#[test]
fn a_second_logger_is_refused_until_the_first_is_gone() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.db");
    let first = LoggerLock::acquire(&path).unwrap();
    assert!(LoggerLock::is_held(&path) && LoggerLock::acquire(&path).is_err());
    drop(first);
    assert!(LoggerLock::acquire(&path).is_ok());
}

fn quarters(database: &Database) -> Vec<crate::ledger::Quarter> {
    intervals::quarters(
        database,
        &["main"],
        intervals::extent(database, None).unwrap().unwrap(),
    )
    .unwrap()
    .concat()
}

fn with_storage(keep_days: Option<u64>, max_size: u64, uplink: bool) -> Config {
    let mut config = (*config("* * * * *")).clone();
    (config.storage.keep_live, config.storage.max_size) = (
        keep_days.map(|days| std::time::Duration::from_secs(days * 86_400)),
        max_size,
    );
    if uplink {
        config.uplinks = Config::parse(
            "[[uplink]]\nname = \"cloud\"\nurl = \"mqtt://broker\"",
            Path::new("/site/x.toml"),
        )
        .unwrap()
        .uplinks;
    }
    config
}

/// Three days at seven-minute steps, with a glitch, a spike, a reset and a restart every so often.
fn eventful_history(path: &Path) -> Database {
    let config = config("*/1 * * * *");
    let mut writer = started(Database::open(path).unwrap(), &config, minute(0));
    writer
        .database()
        .sql
        .pragma_update(None, "synchronous", "OFF")
        .unwrap();
    for n in 1..620 {
        let level = match n {
            100 | 101 => 0,
            200..=203 => 5100 + n,
            400.. => n - 399,
            _ => 5000 + n,
        };
        read(
            &mut writer,
            minute(7 * n),
            &format!("{level}.{:03}", level % 7),
        );
        if n % 67 == 0 {
            writer = started(Database::open(path).unwrap(), &config, minute(7 * n));
            writer
                .database()
                .sql
                .pragma_update(None, "synchronous", "OFF")
                .unwrap();
        }
    }
    Database::open(path).unwrap()
}

#[test]
fn sealing_and_rebuilding_change_nothing_even_under_a_reader() {
    let folder = tempfile::tempdir().unwrap();
    let (database, config) = (
        eventful_history(&folder.path().join("test.db")),
        with_storage(None, u64::MAX, false),
    );
    let (records, live) = (all_records(&database), quarters(&database));
    let (mut reader, mut read_across) = (
        Readings::new(Selection::new(None, Span::ALWAYS), Order::Time),
        Vec::new(),
    );
    while let Some((seq, reading)) = reader.next(&database).unwrap() {
        read_across.push(Record {
            seq,
            body: Body::Reading(reading),
        });
        if read_across.len() == 10 {
            maintenance::compact(&database, &config, minute(7 * 620)).unwrap();
        }
    }
    assert_eq!(
        database.value("SELECT count(*) FROM block", []),
        Ok(Some(3))
    );
    assert_eq!(all_records(&database), records);
    assert!(
        records
            .iter()
            .filter(|record| matches!(record.body, Body::Reading(_)))
            .eq(&read_across)
    );
    maintenance::rebuild(&database, &config, None).unwrap();
    assert_eq!(quarters(&database), live);
    assert_eq!(
        maintenance::verify(&database, &config),
        Ok((records.len() as i64, Vec::new()))
    );
}

#[test]
fn retention_never_takes_energy_and_takes_what_is_owed_only_when_forced() {
    let folder = tempfile::tempdir().unwrap();
    let database = eventful_history(&folder.path().join("test.db"));
    let holding = |channel: &str| {
        let has_it = |record: &Record| matches!(&record.body, Body::Reading(reading) if reading.columns().any(|(column, cell)| column.channel == channel && cell.raw().is_some()));
        all_records(&database).into_iter().filter(has_it).count()
    };
    let compact =
        |config: Config| maintenance::compact(&database, &config, minute(4 * 1440)).unwrap();
    let dropped = || {
        database
            .value::<i64>("SELECT count(*) FROM events WHERE kind = 'data_dropped' AND details ->> 'undelivered'", [])
            .unwrap()
    };
    compact(with_storage(Some(2), u64::MAX, true));
    assert_eq!(holding("voltage_l1_v"), 619);
    compact(with_storage(Some(2), u64::MAX, false));
    assert_eq!((holding("voltage_l1_v"), dropped()), (294, Some(0)));
    compact(with_storage(None, 1, true));
    assert_eq!(
        (
            holding("voltage_l1_v"),
            holding("active_import_kwh"),
            dropped()
        ),
        (0, 619, Some(1))
    );
}

#[test]
fn verify_finds_a_lost_record_a_damaged_block_and_a_stale_ledger() {
    let folder = tempfile::tempdir().unwrap();
    let (database, config) = (
        eventful_history(&folder.path().join("test.db")),
        with_storage(None, u64::MAX, false),
    );
    maintenance::compact(&database, &config, minute(7 * 620)).unwrap();
    database
        .sql
        .execute_batch("DELETE FROM gap WHERE seq = 1; UPDATE quarter SET energy0 = 1")
        .unwrap();
    let problems = maintenance::verify(&database, &config)
        .unwrap()
        .1
        .join("\n");
    assert!(
        problems.contains("record 2 follows record 0") && problems.contains("db rebuild"),
        "{problems}"
    );
    database
        .sql
        .execute_batch("UPDATE block SET data = substr(data, 2)")
        .unwrap();
    assert!(
        maintenance::verify(&database, &config)
            .unwrap_err()
            .message
            .contains("damaged")
    );
}

#[test]
fn an_import_merges_into_the_past_and_a_contradiction_changes_nothing() {
    let config = config("*/15 * * * *");
    let folder = tempfile::tempdir().unwrap();
    let open = || Database::open(&folder.path().join("test.db")).unwrap();
    let mut writer = started(open(), &config, minute(29));
    read(&mut writer, minute(30), "102");
    let import = |rows: &[(i64, &str)], on_conflict| {
        let mut staging = Staging::new().unwrap();
        for (line, (at, kwh)) in (2..).zip(rows) {
            staging
                .add(
                    line,
                    "main",
                    minute(*at),
                    &[("active_import_kwh", kwh.parse().unwrap())],
                )
                .unwrap();
        }
        staging
            .commit(&open(), &config, on_conflict, false, &mut |_, _| {})
            .map(|imported| imported.added)
    };
    assert_eq!(
        import(
            &[(15, "101"), (0, "100"), (30, "102.0")],
            OnConflict::Refuse
        ),
        Ok(2)
    );
    assert!(
        import(&[(-15, "99"), (30, "103")], OnConflict::Refuse)
            .unwrap_err()
            .message
            .starts_with("row 3: ")
    );
    assert_eq!(import(&[(30, "103")], OnConflict::Keep), Ok(0));
    assert_eq!(
        [1, 0].map(Ok),
        [(); 2].map(|()| import(&[(30, "101.5")], OnConflict::Replace))
    );
    assert_eq!(read(&mut writer, minute(45), "104").head, 5);
    let energy: Vec<i64> = quarters(writer.database())
        .iter()
        .map(|quarter| quarter.usage[0].unwrap().energy)
        .collect();
    assert_eq!(energy, [1_000_000, 500_000, 2_500_000]);
}

#[test]
fn a_restored_backup_goes_on_as_a_new_stream() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = started(
        Database::temporary().unwrap(),
        &config("* * * * *"),
        minute(0),
    );
    read(&mut writer, minute(1), "1");
    maintenance::backup(writer.database(), &folder.path().join("copy.db")).unwrap();
    let copy = Database::open(&folder.path().join("copy.db")).unwrap();
    assert_eq!(
        (all_records(&copy), copy.stream()),
        (all_records(writer.database()), writer.database().stream())
    );
    assert_eq!(
        [true, false].map(Ok),
        [(); 2].map(|()| maintenance::adopt_backup(&copy))
    );
    assert_ne!(copy.stream(), writer.database().stream());
}

#[test]
fn names_from_a_later_release_pass_through() {
    let mut writer = started(
        Database::temporary().unwrap(),
        &config("* * * * *"),
        minute(0),
    );
    read(&mut writer, minute(1), "1");
    let later = r#"
        INSERT INTO event (seq, time, kind, message, details) VALUES (2, 0, 'alarm "x"', '', '{}');
        INSERT INTO gap (seq, meter, job, first_slot, last_slot, slots, cause)
        VALUES (3, 'main', 'billing', 0, 0, 1, 'swapped');
        UPDATE shape SET definition = replace(definition, 'polled', 'forecast')"#;
    writer.database().sql.execute_batch(later).unwrap();
    let json = |record: &Record| {
        let mut json = String::new();
        record.write_json(&mut json);
        serde_json::from_str::<serde_json::Value>(&json).unwrap()
    };
    let records = Vec::from_iter(all_records(writer.database()).iter().map(json));
    assert_eq!(records[0]["values"]["active_import_kwh"], 1);
    assert_eq!(records[1]["kind"], "alarm \"x\"");
    assert_eq!(records[2]["cause"], "swapped");
}
