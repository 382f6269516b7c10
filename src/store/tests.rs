use super::{records::Records, *};
use crate::{
    model::{Blame, Record},
    policy::OnConflict,
    recording::Change,
    testing::{logger::*, minute, one_meter, reading},
};

#[test]
fn a_reader_follows_the_journal_as_it_grows() {
    let mut writer = started(
        Database::temporary().unwrap(),
        &one_meter("* * * * *"),
        minute(0),
    );
    let mut records = Records::after(0);
    let mut seen = Vec::new();
    for n in 1..700 {
        read(&mut writer, minute(n + n / 5), "1");
        let head = writer.database().head().unwrap();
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
    let newer = folder.path().join("newer.db");
    let foreign = folder.path().join("foreign.db");
    Database::open(&newer)
        .unwrap()
        .sql()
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

#[test]
fn a_restored_backup_goes_on_as_a_new_stream() {
    let folder = tempfile::tempdir().unwrap();
    let mut writer = started(
        Database::temporary().unwrap(),
        &one_meter("* * * * *"),
        minute(0),
    );
    read(&mut writer, minute(1), "1");
    writer
        .database()
        .back_up(&folder.path().join("copy.db"), &[])
        .unwrap();
    let copy = Database::open(&folder.path().join("copy.db")).unwrap();
    assert_eq!(
        (all_records(&copy), copy.stream()),
        (all_records(writer.database()), writer.database().stream())
    );
    assert_eq!([true, false].map(Ok), [(); 2].map(|()| copy.adopt_backup()));
    assert_ne!(copy.stream(), writer.database().stream());
}

#[test]
fn names_from_a_later_release_pass_through() {
    let mut writer = started(
        Database::temporary().unwrap(),
        &one_meter("* * * * *"),
        minute(0),
    );
    read(&mut writer, minute(1), "1");
    let later = r#"
        INSERT INTO event (seq, time, kind, message, details) VALUES (2, 0, 'alarm "x"', '', '{}');
        INSERT INTO gap (seq, meter, job, first_slot, last_slot, slots, cause)
        VALUES (3, 'main', 'billing', 0, 0, 1, 'swapped');
        UPDATE shape SET definition = replace(definition, 'polled', 'forecast')"#;
    writer.database().sql().execute_batch(later).unwrap();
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

#[test]
fn a_command_that_shares_the_lock_is_no_logger_and_gives_way_to_one() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("test.db");
    let shared = LoggerLock::share(&path).unwrap().unwrap();
    assert!(!LoggerLock::is_held(&path));
    std::thread::scope(|scope| {
        let starting = scope.spawn(|| LoggerLock::acquire(&path));
        drop(shared);
        let _logger = starting.join().unwrap().unwrap();
        assert!(LoggerLock::share(&path).unwrap().is_none());
    });
}

#[test]
fn a_journal_row_that_changed_on_the_card_fails_its_checksum() {
    let changes = [
        "time = time + 60",
        "delay_ms = 1",
        "cells = CAST(replace(cells, x'4002', x'4004') AS BLOB)",
    ];
    for change in changes {
        let mut writer = started(
            Database::temporary().unwrap(),
            &one_meter("* * * * *"),
            minute(0),
        );
        read(&mut writer, minute(1), "1");
        query(writer.database(), &format!("UPDATE journal SET {change}"));
        let failure = Records::after(0)
            .peek(writer.database(), 1)
            .map(drop)
            .unwrap_err();
        assert_eq!(failure.blame, Blame::Damage);
        assert!(
            failure.message.contains("record 1 fails its checksum"),
            "{failure}"
        );
    }
}

#[test]
fn the_views_show_a_packed_day_and_the_open_one_alike() {
    let mut writer = started(
        Database::temporary().unwrap(),
        &one_meter("* * * * *"),
        minute(0),
    );
    // Minute 840 is midnight. The reactive counter begins late, and water is read once more.
    let rows: [(i64, &[(&str, &str)]); 5] = [
        (810, &[("active_import_kwh", "1"), ("water_m3", "7")]),
        (
            825,
            &[("active_import_kwh", "2.5"), ("reactive_import_kvarh", "4")],
        ),
        (
            840,
            &[
                ("active_import_kwh", "3"),
                ("reactive_import_kvarh", "4.25"),
            ],
        ),
        (860, &[("active_import_kwh", "5")]),
        (885, &[("water_m3", "7.005")]),
    ];
    let changes = rows.map(|(at, values)| Change::Reading(reading("main", minute(at), values)));
    writer.commit(&changes).unwrap();
    let database = writer.database();
    assert_eq!(query(database, "SELECT count(*) FROM open_quarter"), ["5"]);
    assert_eq!(
        query(database, "SELECT * FROM intervals ORDER BY start"),
        [
            "main|2026-10-01T23:30:00Z|2026-10-01T23:45:00Z|1.5||||measured|1790897400",
            "main|2026-10-01T23:45:00Z|2026-10-02T00:00:00Z|0.5||0.25||measured|1790898300",
            "main|2026-10-02T00:00:00Z|2026-10-02T00:15:00Z|1.5||||estimated|1790899200",
            "main|2026-10-02T00:15:00Z|2026-10-02T00:30:00Z|0.5||||partial|1790900100",
        ]
    );
    let water = "SELECT unit, amount, quality FROM counter_intervals WHERE counter = 'water_m3'";
    assert_eq!(query(database, water), ["m³|0.001|estimated"; 5]);
}

#[test]
fn one_meter_in_a_view_scans_no_table_that_grows() {
    let database = Database::temporary().unwrap();
    import(
        &database,
        &one_meter("* * * * *"),
        &[(0, "1"), (15, "2")],
        OnConflict::Refuse,
    )
    .unwrap();
    for view in ["intervals", "counter_intervals"] {
        let plan = query(
            &database,
            &format!("EXPLAIN QUERY PLAN SELECT * FROM {view} WHERE meter = 'main'"),
        );
        let is_scan = |step: &&String| {
            step.contains("SCAN") && !step.contains("day_position") && !step.contains("subquery")
        };
        assert_eq!(plan.iter().find(is_scan), None, "{plan:#?}");
    }
}
