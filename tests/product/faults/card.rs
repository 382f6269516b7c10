use std::{
    fs::File,
    io::{self, Read},
    os::unix::fs::FileExt,
    process::Stdio,
};

use rustix::process::Signal;

use super::{METER, await_problem, events, site, write_history};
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
    for _ in 0..3 {
        let now = site.status()["clock"]["time"].clone();
        wait_until("a slot to pass", || site.status()["clock"]["time"] != now);
    }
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

/// `place` gives the offset of the damage from the file's length.
fn damage_is_set_aside(place: fn(u64) -> u64) {
    let (site, _simulator) = site();
    write_history(&site, 2000);
    site.ok("import history.csv");
    site.ok("db compact");
    let stream = site.status()["stream"].clone();
    let file = File::options()
        .write(true)
        .open(site.path("meterlog.db"))
        .unwrap();
    file.write_all_at(&[0xA5; 4096], place(file.metadata().unwrap().len()))
        .unwrap();
    let damaged = std::fs::read(site.path("meterlog.db")).unwrap();
    site.fails("db verify", 1, "damaged");

    let logger = site.start();
    site.await_readings("m1", 2);
    await_problem(&site, "set aside");
    let status = site.status();
    assert_ne!(status["stream"], stream);
    assert_eq!(events(&site, "database_replaced").len(), 1);
    let aside = status["storage"]["damaged"].as_str().unwrap();
    assert!(
        std::fs::read(aside).unwrap() == damaged,
        "the damaged file was changed"
    );
    std::fs::rename(aside, site.path("recovered.db")).unwrap();
    wait_until("all to be well", || site.status()["ok"] == true);
    logger.stop();
}

#[test]
fn a_database_with_a_damaged_header_is_set_aside() {
    damage_is_set_aside(|_| 0);
}

#[test]
fn a_database_with_a_damaged_page_is_set_aside() {
    damage_is_set_aside(|length| length / 2 / 4096 * 4096);
}

#[test]
fn a_large_database_is_checked_alongside_the_logging() {
    let (site, _simulator) = site();
    site.start().stop();
    // Pages that logging never touches, so that only the check can find their damage.
    let ballast =
        "CREATE TABLE ballast AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 40000)
                   SELECT zeroblob(900) FROM n";
    rusqlite::Connection::open(site.path("meterlog.db"))
        .unwrap()
        .execute_batch(ballast)
        .unwrap();
    File::options()
        .write(true)
        .open(site.path("meterlog.db"))
        .unwrap()
        .write_all_at(&[0xA5; 4096], 1 << 24)
        .unwrap();
    let logger = site.spawn("run", "large.log");
    wait_until("the damage to be found", || {
        logger.log().contains("was set aside")
    });
    assert!(
        logger
            .log()
            .split("was set aside")
            .next()
            .unwrap()
            .contains("is logging")
    );
    site.await_readings("m1", 2);
}

#[test]
fn damage_under_a_running_logger_is_set_aside_too() {
    let (site, _simulator) = site();
    let logger = site.start();
    site.await_readings("m1", 2);
    let stream = site.status()["stream"].clone();
    // Emptying the write-ahead log makes the logger read its pages from the file again.
    logger.signal(Signal::STOP);
    let database = rusqlite::Connection::open(site.path("meterlog.db")).unwrap();
    while database
        .query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))
        .unwrap()
    {
        logger.signal(Signal::CONT);
        site.await_readings("m1", 1);
        logger.signal(Signal::STOP);
    }
    drop(database);
    let file = File::options()
        .write(true)
        .open(site.path("meterlog.db"))
        .unwrap();
    file.write_all_at(&vec![0xA5; file.metadata().unwrap().len() as usize], 0)
        .unwrap();
    logger.signal(Signal::CONT);

    wait_until("the new database", || {
        logger.log().contains("was set aside")
    });
    site.await_readings("m1", 2);
    await_problem(&site, "set aside");
    assert_ne!(site.status()["stream"], stream);
    logger.stop();
    site.ok("db verify");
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
