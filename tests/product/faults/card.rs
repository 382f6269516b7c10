use std::{
    fs::File,
    io::{self, Read},
    process::Stdio,
};

use rustix::process::Signal;
use serde_json::Value;

use super::{METER, await_problem, site, write_history};
use crate::support::{BINARY, Site, card::Card, wait_until};

#[test]
#[ignore = "needs root, to mount; .ci/run runs it"]
fn readings_wait_in_memory_until_a_full_disk_is_freed() {
    let (site, _simulator) = site();
    site.add(Card::STORAGE);
    let _card = Card::in_memory(&site, "4m");
    let logger = site.spawn("run", "logger.log");
    site.await_readings("m1", 2);
    let filled = io::copy(
        &mut io::repeat(1).take(8 << 20),
        &mut File::create(site.path("card/filler")).unwrap(),
    );
    assert_eq!(filled.unwrap_err().kind(), io::ErrorKind::StorageFull);
    await_problem(&site, "cannot be stored");
    assert!(
        site.status()["storage"]["error"]
            .as_str()
            .unwrap()
            .contains("full")
    );
    await_slots(&site, 3);
    std::fs::remove_file(site.path("card/filler")).unwrap();
    site.await_readings("m1", 4);
    assert!(site.status()["storage"]["error"].is_null());
    let log = logger.stop();
    assert_eq!(log.matches("cannot store readings").count(), 1, "{log}");
    assert!(!site.accounted().contains(&"storage".into()));
    site.ok("db verify");
}

#[test]
#[ignore = "needs root, to mount; .ci/run runs it"]
fn what_was_shown_before_a_power_cut_is_there_after_it() {
    let (site, _simulator) = site();
    site.add(Card::STORAGE);
    let card = Card::formatted(&site, "card.img");
    let logger = site.spawn("run", "logger.log");
    let shown = site.await_readings("m1", 4);
    // Copying takes time, which a power cut does not. The image holds only what was flushed.
    logger.signal(Signal::STOP);
    std::fs::copy(site.path("card.img"), site.path("cut.img")).unwrap();
    drop((logger, card));

    let _card = Card::from_image(&site, "cut.img");
    assert!(site.list("export readings").starts_with(&shown));
    site.ok("db verify");
    let logger = site.spawn("run", "logger.log");
    site.await_readings("m1", 2);
    logger.stop();
    site.accounted();
}

#[test]
fn a_stalled_export_does_not_pin_the_write_ahead_log() {
    let (site, _simulator) = site();
    write_history(&site, 10_000);
    site.ok("import history.csv");
    let _logger = site.start();
    for words in ["export readings", "export intervals"] {
        let mut export = site
            .program(BINARY, words)
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut pipe = export.stdout.take().unwrap();
        pipe.read_exact(&mut [0]).unwrap();
        site.await_readings("m1", 2);
        // SQLite empties the log only when no reader still needs it.
        let database = rusqlite::Connection::open(site.path("meterlog.db")).unwrap();
        wait_until("the log to be emptied", || {
            database.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0)) == Ok(false)
        });
        assert!(
            export.try_wait().unwrap().is_none(),
            "{words} did not stall"
        );
        let rest = io::read_to_string(pipe).unwrap();
        assert!(export.wait().unwrap().success() && rest.lines().count() > 10_000);
    }
}

#[test]
#[ignore = "needs root, to mount; .ci/run runs it"]
fn a_logger_that_starts_on_a_full_or_read_only_disk_holds_its_readings() {
    let (site, _simulator) = site();
    site.add(Card::STORAGE);
    let card = Card::in_memory(&site, "32m");
    let fill = || {
        drop(io::copy(
            &mut io::repeat(1),
            &mut File::create(site.path("card/filler")).unwrap(),
        ))
    };
    let free = || std::fs::remove_file(site.path("card/filler")).unwrap();
    // The first finds no database there, and the second one.
    let cases = [
        ("full", &fill as &dyn Fn(), &free as &dyn Fn()),
        ("full", &fill, &free),
        ("read-only", &|| card.remount("ro"), &|| card.remount("rw")),
    ];
    for (number, (why, harm, mend)) in cases.into_iter().enumerate() {
        let before = site.list("export readings").len();
        harm();
        let logger = site.spawn("run", &format!("{number}.log"));
        wait_until("a failed commit", || {
            logger.log().contains("cannot store readings")
        });
        await_problem(&site, why);
        let failing_at = await_slots(&site, 3);
        mend();
        wait_until("all to be well", || site.status()["ok"] == true);
        site.await_readings("m1", 1);
        logger.stop();
        assert!(site.list("export readings")[before]["time"].as_str() < failing_at.as_str());
    }
    site.accounted();
}

/// Gives the time after them.
fn await_slots(site: &Site, count: usize) -> Value {
    let now = || site.status()["clock"]["time"].clone();
    for _ in 0..count {
        let before = now();
        wait_until("a slot to pass", || now() != before);
    }
    now()
}

#[test]
#[ignore = "needs root, to mount; .ci/run runs it"]
fn nothing_is_made_where_a_disk_has_gone_and_nothing_is_lost_when_it_returns() {
    let (site, _simulator) = site();
    site.add("[storage]\npath = \"card/data/meterlog.db\"");
    let card = Card::formatted(&site, "card.img");
    let first = site.spawn("run", "first.log");
    let before = site.await_readings("m1", 2);
    first.stop();
    drop(card);
    let logger = site.spawn("run", "logger.log");
    wait_until("a failed commit", || {
        logger.log().contains("mount that disk again")
    });
    await_problem(&site, "mount that disk again");
    await_slots(&site, 2);
    assert_eq!(site.path("card").read_dir().unwrap().count(), 0);
    let _card = Card::from_image(&site, "card.img");
    wait_until("all to be well", || site.status()["ok"] == true);
    assert!(site.await_readings("m1", 1).starts_with(&before));
    logger.stop();
    site.accounted();
}

#[test]
fn readings_that_wait_for_another_writer_outlast_a_sigterm() {
    let (site, _simulator) = site();
    let mut logger = site.start();
    site.await_readings("m1", 1);
    let other = rusqlite::Connection::open(site.path("meterlog.db")).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    let stored = site.list("export readings").len();
    await_slots(&site, 3);
    logger.signal(Signal::TERM);
    await_slots(&site, 5);
    drop(other);
    assert!(logger.wait().success(), "{}", logger.log());
    assert!(site.list("export readings").len() >= stored + 2);
}

#[test]
fn a_dead_meter_is_one_gap_and_fills_neither_log_nor_database() {
    let site = Site::polling(&[METER[0]; 2]);
    site.write(
        "meterlog.toml",
        site.read("meterlog.toml").replace("\"2s\"", "\"200ms\""),
    );
    let _simulator = site.simulate(&METER);
    let logger = site.start();
    await_problem(&site, "Meter m2");
    site.await_readings("m1", 8);
    let log = logger.stop();
    assert_eq!(log.matches("\"m2\"").count(), 1, "{log}");
    assert_eq!(site.list("events --meter m2").len(), 1);
    assert!(
        site.list("gaps --meter m2")
            .iter()
            .any(|gap| gap["cause"] == "timeout" && gap["slots"].as_i64() > Some(3))
    );
    site.accounted();
}
