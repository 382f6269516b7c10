use std::{path::Path, sync::Arc, time::Duration};

use super::*;
use crate::{
    config::Config,
    ledger::Series,
    model::{Body, Record, Span, channel::ACTIVE_IMPORT},
    policy::OnConflict,
    recording::Change,
    store::{
        Database,
        ledger::derivations::{self, Reason},
        records::{Order, Readings, Selection},
    },
    testing::{exact, logger::*, minute, one_meter, reading, vouched},
};

fn quarters(database: &Database) -> Series {
    series(database, "main", ACTIVE_IMPORT)
}

fn with_storage(keep_days: Option<u64>, max_size: u64, uplink: bool) -> Config {
    let mut config = (*one_meter("* * * * *")).clone();
    config.storage.keep_live = keep_days.map(|days| Duration::from_secs(days * 86_400));
    config.storage.max_size = max_size;
    if uplink {
        let text = "[[uplink]]\nname = \"cloud\"\nurl = \"mqtt://broker\"";
        config.uplinks = Config::parse(text, Path::new("/site/x.toml"))
            .unwrap()
            .uplinks;
    }
    config
}

/// Three days at seven-minute steps, with a glitch, a spike, a reset and a restart every so often.
fn eventful_history(path: &Path) -> Database {
    let config = one_meter("*/1 * * * *");
    let mut writer = started(Database::open(path).unwrap(), &config, minute(0));
    writer
        .database()
        .sql()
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
                .sql()
                .pragma_update(None, "synchronous", "OFF")
                .unwrap();
        }
    }
    Database::open(path).unwrap()
}

/// Beside the folder that holds it.
fn eventful() -> (tempfile::TempDir, Database) {
    let folder = tempfile::tempdir().unwrap();
    let database = eventful_history(&folder.path().join("test.db"));
    (folder, database)
}

fn rebuild_all(database: &Database, config: &Config) {
    rebuild(database, config, None, minute(9000), &mut |_, _| {}).unwrap();
}

#[test]
fn sealing_and_rebuilding_change_nothing_even_under_a_reader() {
    let (_folder, database) = eventful();
    let config = with_storage(None, u64::MAX, false);
    let records = all_records(&database);
    let live = quarters(&database);
    let mut reader = Readings::new(Selection::new(None, Span::ALWAYS), Order::Time);
    let mut read_across = Vec::new();
    while let Some((seq, reading)) = reader.next(&database).unwrap() {
        read_across.push(Record {
            seq,
            body: Body::Reading(reading),
        });
        if read_across.len() == 10 {
            compact(&database, &config, vouched(minute(7 * 620))).unwrap();
        }
    }
    assert_eq!(query(&database, "SELECT count(*) FROM block"), ["3"]);
    assert_eq!(all_records(&database), records);
    let readings = records
        .iter()
        .filter(|record| matches!(record.body, Body::Reading(_)));
    assert!(readings.eq(&read_across));
    rebuild_all(&database, &config);
    assert_eq!(quarters(&database), live);
    assert_eq!(
        verify(&database, &config).map(|it| (it.records, it.problems)),
        Ok((records.len() as i64, Vec::new()))
    );
}

#[test]
fn retention_never_takes_energy_and_takes_what_is_owed_only_when_forced() {
    let (_folder, database) = eventful();
    let holding = |channel: &str| {
        let has_it = |record: &Record| match &record.body {
            Body::Reading(reading) => reading
                .columns()
                .any(|(column, cell)| column.channel == channel && cell.raw().is_some()),
            _ => false,
        };
        all_records(&database).into_iter().filter(has_it).count()
    };
    let compact = |config: Config| compact(&database, &config, vouched(minute(4 * 1440))).unwrap();
    let dropped = || {
        query(
            &database,
            "SELECT details ->> 'undelivered' FROM events WHERE kind = 'data_dropped'",
        )
    };
    compact(with_storage(Some(2), u64::MAX, true));
    assert_eq!(holding("voltage_l1_v"), 619);
    compact(with_storage(Some(2), u64::MAX, false));
    assert_eq!((holding("voltage_l1_v"), dropped().len()), (294, 0));
    compact(with_storage(None, 1, true));
    assert_eq!((holding("voltage_l1_v"), holding(ACTIVE_IMPORT)), (0, 619));
    assert_eq!(dropped(), ["1"]);
}

#[test]
fn verify_finds_a_lost_record_a_damaged_block_and_a_stale_ledger() {
    let (_folder, database) = eventful();
    let config = with_storage(None, u64::MAX, false);
    compact(&database, &config, vouched(minute(7 * 620))).unwrap();
    query(&database, "UPDATE counter_day SET scale = scale * 10");
    let problems = verify(&database, &config).unwrap().problems.join("\n");
    assert!(problems.contains("db rebuild"), "{problems}");
    for (harm, found) in [
        ("UPDATE block SET data = substr(data, 2)", "fails its check"),
        ("DELETE FROM gap WHERE seq = 1", "should hold"),
    ] {
        query(&database, harm);
        let failure = verify(&database, &config).unwrap_err();
        assert!(failure.message.contains(found), "{failure}");
    }
}

#[test]
fn a_damaged_day_is_never_read_as_energy_and_a_rebuild_mends_it() {
    let (_folder, database) = eventful();
    let config = with_storage(None, u64::MAX, false);
    let sound = quarters(&database);
    query(
        &database,
        "UPDATE counter_day SET counts = '[1,2]' WHERE id = (SELECT min(id) FROM counter_day)",
    );
    let failure =
        crate::store::ledger::intervals::highest_measured(&database, "main", ACTIVE_IMPORT);
    assert!(failure.unwrap_err().message.contains("db rebuild"));
    assert_eq!(verify(&database, &config).unwrap().problems.len(), 1);
    rebuild_all(&database, &config);
    assert_eq!(quarters(&database), sound);
}

#[test]
fn a_derivation_in_steps_shows_the_old_intervals_until_it_is_whole_and_takes_new_readings() {
    let (folder, database) = eventful();
    let config = one_meter("* * * * *");
    import(
        &database,
        &config,
        &[(-30, "4990"), (3, "5000")],
        OnConflict::Refuse,
    )
    .unwrap();
    let open = || Database::open(&folder.path().join("test.db")).unwrap();
    let mut writer = started(open(), &config, minute(7 * 620));
    derivations::request(&database, "main", Reason::Rebuild, config.limits("main")).unwrap();
    let mut steps = 0;
    while !derivations::meters(&database).unwrap().is_empty() {
        steps += 1;
        read(
            &mut writer,
            minute(7 * 620 + steps),
            &(221 + steps).to_string(),
        );
        let live = quarters(&database);
        // Each step is another process, which knows only what the last one committed.
        let other = open();
        let derived = other
            .transact(|| derivation::step(&other, &config, minute(0), 50))
            .unwrap();
        assert_eq!((quarters(&database), derived.events), (live, Vec::new()));
    }
    assert_eq!(steps, 13);
    assert_eq!(verify(&database, &config).unwrap().problems, [""; 0]);
}

#[test]
fn a_rebuild_that_changes_intervals_names_their_local_months() {
    let mut config = (*one_meter("* * * * *")).clone();
    config.site.zone = crate::testing::rome();
    config.meters[0].limits.max_kw = Some(exact("10"));
    let database = Database::temporary().unwrap();
    // The leap is in the first quarter-hour of October in Rome, which in UTC is still September.
    let rows = [
        (-735, "1"),
        (-720, "2"),
        (-705, "50"),
        (-690, "51"),
        (-675, "52"),
    ];
    import(&database, &config, &rows, OnConflict::Refuse).unwrap();
    assert_eq!(used(&database), [1.0, 0.0, 1.0, 1.0]);
    config.meters[0].limits.max_kw = Some(exact("500"));
    rebuild_all(&database, &config);
    assert_eq!(used(&database), [1.0, 48.0, 1.0, 1.0]);
    let events = query(
        &database,
        "SELECT meter, details FROM events WHERE kind = 'intervals_changed'",
    );
    assert_eq!(events, [r#"main|{"months":["2026-10"]}"#]);
}

#[test]
fn retention_keeps_what_a_profile_calls_demand_and_the_power_that_shows_a_stall() {
    let config = with_storage(Some(2), u64::MAX, false);
    let mut writer = started(
        Database::temporary().unwrap(),
        &Arc::new(config.clone()),
        minute(0),
    );
    // It stands from the 10th quarter-hour to the 30th.
    for n in 1..500 {
        let kwh = format!("{}e-3", 5001 * if (10..30).contains(&n) { 10 } else { n });
        let values = [
            (ACTIVE_IMPORT, &*kwh),
            ("active_power_kw", "20"),
            ("peak_kw", "9"),
            ("voltage_v", "400"),
        ];
        let mut reading = reading("main", minute(15 * n), &values);
        Arc::make_mut(&mut reading.shape).columns[2].is_kept = true;
        writer.commit(&[Change::Reading(reading)]).unwrap();
    }
    let database = writer.database();
    let before = quarters(database);
    compact(database, &config, vouched(minute(20 * 1440))).unwrap();
    let channels = |record: Option<&Record>| match &record.unwrap().body {
        Body::Reading(reading) => Vec::from_iter(reading.values().map(|(name, _)| name)).join(" "),
        other => panic!("{other:?}"),
    };
    let records = all_records(database);
    assert_eq!(
        channels(records.first()),
        "active_import_kwh active_power_kw peak_kw"
    );
    assert_eq!(channels(records.last()), "active_import_kwh peak_kw");
    rebuild_all(database, &config);
    assert_eq!(quarters(database), before);
    assert_eq!(before[15].unwrap().usage.energy, 5_001_000);
}

#[test]
fn a_backlog_of_interleaved_blocks_comes_whole_and_in_order() {
    let config = one_meter("* * * * *");
    let mut writer = started(Database::temporary().unwrap(), &config, minute(0));
    let readings = (0..2400).map(|n| {
        let meter = ["a", "b", "c", "d"][n as usize % 4];
        Change::Reading(reading(
            meter,
            minute(n / 4),
            &[("voltage_v", &n.to_string())],
        ))
    });
    writer.commit(&Vec::from_iter(readings)).unwrap();
    let database = writer.database();
    let before = all_records(database);
    compact(database, &config, vouched(minute(3000))).unwrap();
    assert_eq!(query(database, "SELECT readings FROM block"), ["600"; 4]);
    assert_eq!(all_records(database), before);
}
