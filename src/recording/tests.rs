use std::sync::Arc;

use super::*;
use crate::{
    config::{Config, Task},
    model::{Body, Cause, Span},
    policy::OnConflict,
    store::{
        Database,
        ledger::derivations,
        records::{self, Order, Readings, Selection},
    },
    testing::{clock, logger::*, minute, one_meter, reading, vouched},
    upkeep,
};

#[test]
fn every_missed_slot_lands_in_a_gap_with_its_cause() {
    let mut writer = started(
        Database::temporary().unwrap(),
        &one_meter("* * * * *"),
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
        &mut started(open(), &one_meter("* * * * *"), minute(0)),
        minute(1),
        "1",
    );
    let mut writer = started(open(), &one_meter("*/15 * * * *"), minute(10));
    read(&mut writer, minute(15), "2");
    assert_eq!(gaps(writer.database()), ["2..=10 x9 stopped"]);
}

#[test]
fn an_import_merges_into_the_past_and_a_contradiction_changes_nothing() {
    let config = one_meter("*/15 * * * *");
    let folder = tempfile::tempdir().unwrap();
    let open = || Database::open(&folder.path().join("test.db")).unwrap();
    let mut writer = started(open(), &config, minute(29));
    read(&mut writer, minute(30), "102");
    let added = |rows: &[(i64, &str)], on_conflict| {
        import(&open(), &config, rows, on_conflict).map(|it| it.counts.added)
    };
    assert_eq!(
        added(
            &[(15, "101"), (0, "100"), (30, "102.0")],
            OnConflict::Refuse
        ),
        Ok(2)
    );
    let refused = added(&[(-15, "99"), (30, "103")], OnConflict::Refuse);
    assert!(refused.unwrap_err().message.starts_with("row 3: "));
    assert_eq!(added(&[(30, "103")], OnConflict::Keep), Ok(0));
    assert_eq!(added(&[(30, "101.5")], OnConflict::Replace), Ok(1));
    assert_eq!(added(&[(30, "101.5")], OnConflict::Replace), Ok(0));
    read(&mut writer, minute(45), "104");
    assert_eq!(writer.database().head(), Ok(5));
    assert_eq!(used(writer.database()), [1.0, 0.5, 2.5]);
    let imports = query(
        writer.database(),
        "SELECT file, first_seq, last_seq FROM import JOIN import_range ON import = id",
    );
    assert_eq!(imports, ["rows.csv|2|3", "rows.csv|4|4"]);
}

#[test]
fn an_import_is_sealed_with_its_suspects_and_its_replaced_rows() {
    let config = one_meter("*/15 * * * *");
    let database = Database::temporary().unwrap();
    let rows = [(0, "100"), (15, "0"), (30, "7"), (30, "102"), (45, "103")];
    let imported = import(&database, &config, &rows, OnConflict::Replace).unwrap();
    assert_eq!(
        (imported.counts.added, imported.counts.suspect_values),
        (5, 1)
    );
    assert_eq!(query(&database, "SELECT count(*) FROM journal"), ["0"]);
    let cells = all_records(&database)
        .into_iter()
        .filter_map(|record| match record.body {
            Body::Reading(reading) => {
                Some((reading.cells[0].raw()?.to_f64(), reading.suspects().count()))
            }
            _ => None,
        });
    assert_eq!(
        Vec::from_iter(cells),
        [(100.0, 0), (0.0, 1), (7.0, 0), (102.0, 0), (103.0, 0)]
    );
    assert_eq!(used(&database), [1.0, 1.0, 1.0]);
    assert_eq!(
        upkeep::verify(&database, &config).map(|it| (it.records, it.problems)),
        Ok((6, Vec::new()))
    );
}

/// A counter that gains 1 kWh a quarter-hour is read from minute 15 to 1500. The Pi then boots on a
/// clock that is `error` minutes off, and reads it from minute 1515 to 1560.
fn after_a_wrong_boot(error: i64) -> Writer {
    let mut writer = started(
        Database::temporary().unwrap(),
        &one_meter("*/15 * * * *"),
        minute(1),
    );
    for n in 1..=100 {
        read(&mut writer, minute(15 * n), &n.to_string());
    }
    let booted = clock(1510, minute(1510), 60 * error, false);
    writer.commit(&[Change::Clock(booted)]).unwrap();
    for n in 101..=104 {
        read(&mut writer, minute(15 * n + error), &n.to_string());
    }
    writer
}

fn set_right(writer: &mut Writer) {
    writer
        .commit(&[Change::Clock(clock(1510, minute(1565), 0, true))])
        .unwrap();
    read(writer, minute(1575), "105");
}

fn times_in(database: &Database, from: i64, to: i64) -> Vec<i64> {
    let span = Span {
        from: minute(from),
        to: minute(to),
    };
    let mut readings = Readings::new(Selection::new(Some("main"), span), Order::Time);
    let next = || {
        readings
            .next(database)
            .unwrap()
            .map(|(_, reading)| (reading.time - minute(0)) / 60)
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn a_correction_moves_readings_whether_they_are_sealed_or_not_and_keeps_their_stamps() {
    for (error, is_sealed) in [(-2880, false), (-2880, true), (2880, false), (2880, true)] {
        let mut writer = after_a_wrong_boot(error);
        let config = writer.config().clone();
        if is_sealed {
            upkeep::compact(writer.database(), &config, vouched(minute(9000))).unwrap();
        }
        let newest = writer.database().head().unwrap();
        let stamps = format!(
            "SELECT time FROM journal WHERE seq <= {newest} UNION ALL SELECT last_time FROM block"
        );
        let before = query(writer.database(), &stamps);
        set_right(&mut writer);
        let database = writer.database();
        assert_eq!(query(database, &stamps), before);
        assert_eq!(
            times_in(database, 1500, 9000),
            [1500, 1515, 1530, 1545, 1560, 1575]
        );
        let span = Span {
            from: minute(1560),
            to: minute(1561),
        };
        let (first, last) = records::seqs_in(database, span).unwrap().unwrap();
        assert!((first..=last).contains(&newest));
        assert_eq!(used(database), [1.0; 104], "{error} {is_sealed}");
        assert_eq!(upkeep::verify(database, &config).unwrap().problems, [""; 0]);
    }
}

#[test]
fn a_correction_without_a_checkpoint_derives_the_ledger_again() {
    let mut writer = after_a_wrong_boot(2880);
    query(writer.database(), "DELETE FROM checkpoint_before_run");
    set_right(&mut writer);
    assert_eq!(derivations::meters(writer.database()), Ok(Vec::new()));
    assert_eq!(used(writer.database()), [1.0; 104]);
}

#[test]
fn readings_from_the_future_are_sealed_once_their_corrected_day_is_over() {
    let mut writer = after_a_wrong_boot(499_995);
    set_right(&mut writer);
    upkeep::compact(writer.database(), writer.config(), vouched(minute(3000))).unwrap();
    assert_eq!(
        query(writer.database(), "SELECT count(*) FROM journal"),
        ["0"]
    );
}

#[test]
fn a_channel_without_a_value_is_told_of_once_a_day_at_most_and_not_again_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("meterlog.db");
    let config = one_meter("* * * * *");
    let mut told = Vec::new();
    for (n, has_value) in [
        (1, true),
        (2, false),
        (3, false),
        (4, true),
        (5, false),
        (1500, false),
        (1501, true),
        (1502, false),
    ] {
        let mut writer = started(Database::open(&path).unwrap(), &config, minute(n - 1));
        let mut reading = reading(
            "main",
            minute(n),
            &[("active_import_kwh", "7"), ("power_factor", "1")],
        );
        reading.retain(|channel| has_value || channel != "power_factor");
        let slot = Change::Slot {
            task: config.tasks[0].clone(),
            slot: minute(n),
            outcome: Ok(reading),
        };
        for event in writer.commit(&[slot]).unwrap().events {
            told.push(format!("{n} {} {}", event.kind, event.details["channel"]));
        }
    }
    assert_eq!(
        told,
        [2, 1502].map(|n| format!("{n} channel_unavailable \"power_factor\""))
    );
}

#[test]
fn meters_that_were_swapped_during_an_upgrade_are_known_by_their_last_readings() {
    let text = "[[bus]]\nname = 'b'\nport = 'p'\n\
        [[meter]]\nname = 'one'\nbus = 'b'\naddress = 1\nprofile = 'npm'\n\
        [[meter]]\nname = 'two'\nbus = 'b'\naddress = 2\nprofile = 'npm'";
    let config = Arc::new(Config::parse(text, "meterlog.toml".as_ref()).unwrap());
    let numbered = |meter: &str, n, serial: &str| {
        let mut reading = reading(meter, minute(n), &[("active_import_kwh", "7")]);
        Arc::make_mut(&mut reading.shape).basis.serial = Some(serial.to_owned());
        reading
    };
    // The earlier release stored a swap too, which was undone: its shapes are the newest.
    let database = Database::temporary().unwrap();
    let mut journal = records::Journal::load(&database).unwrap();
    for (n, one, two) in [(-45, "A", "B"), (-30, "B", "A"), (-15, "A", "B")] {
        journal
            .add_reading(&database, &numbered("one", n, one))
            .unwrap();
        journal
            .add_reading(&database, &numbered("two", n, two))
            .unwrap();
    }
    let mut writer = started(database, &config, minute(0));
    let mut sweep = |n, serials: [&str; 2]| {
        let tasks = config.tasks.iter().filter(|task| task.job.is_for_billing());
        let slot = |(task, serial): (&Arc<Task>, &str)| Change::Slot {
            task: task.clone(),
            slot: minute(n),
            outcome: Ok(numbered(&task.meter, n, serial)),
        };
        writer
            .commit(&Vec::from_iter(tasks.zip(serials).map(slot)))
            .unwrap()
            .readings
            .len()
    };
    assert_eq!([sweep(15, ["B", "A"]), sweep(30, ["A", "B"])], [0, 2]);
}

#[test]
fn a_bill_is_provisional_while_a_priced_counter_that_the_meter_once_gave_is_withheld() {
    let text = "[site]\ntimezone = 'UTC'\n[[bus]]\nname = 'b'\nport = 'p'\n\
        [[meter]]\nname = 'main'\nbus = 'b'\naddress = 1\nprofile = 'eastron-sdm630'\n\
        [[job]]\nname = 'billing'\nschedule = '*/15 * * * *'\n\
        [[tariff]]\nname = 'flat'\ncurrency = 'EUR'\nenergy = 0.3\nexport = 0.1\n\
        [[tenant]]\nname = 'Shop'\ntariff = 'flat'\nmeters = { main = 1 }";
    let config = Arc::new(Config::parse(text, "meterlog.toml".as_ref()).unwrap());
    for (exported_until, missing) in [(8, 0), (2, 2), (0, 0)] {
        let mut writer = started(Database::temporary().unwrap(), &config, minute(0));
        for n in 1..=7 {
            let kwh = n.to_string();
            let mut reading = reading(
                "main",
                minute(15 * n),
                &[("active_import_kwh", &kwh), ("active_export_kwh", &kwh)],
            );
            reading.retain(|channel| n <= exported_until || channel != "active_export_kwh");
            let slot = Change::Slot {
                task: config.tasks[0].clone(),
                slot: minute(15 * n),
                outcome: Ok(reading),
            };
            writer.commit(&[slot]).unwrap();
        }
        let span = Span {
            from: minute(60),
            to: minute(90),
        };
        let statements = crate::invoicing::statements(
            &config,
            writer.database(),
            crate::billing::Asked::Range(span),
            None,
            minute(120),
        )
        .unwrap()
        .statements;
        assert_eq!(
            (statements[0].missing_intervals, statements[0].provisional),
            (missing, missing > 0)
        );
    }
}
