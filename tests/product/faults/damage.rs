use std::{fs::File, os::unix::fs::FileExt};

use rusqlite::Connection;
use serde_json::Value;

use super::{await_problem, events, site, write_history};
use crate::support::{Process, Site, wait_until};

const HISTORY: &str = "--to 2025-06-01";

/// With 6,000 imported readings, sealed.
fn with_history() -> (Site, Process, Vec<Value>) {
    let (site, simulator) = site();
    write_history(&site, 6000);
    site.ok("import history.csv");
    site.ok("db compact");
    let readings = site.list("export readings");
    (site, simulator, readings)
}

fn sql(site: &Site) -> Connection {
    Connection::open(site.path("meterlog.db")).unwrap()
}

fn spoil(site: &Site, at: u64, bytes: usize) {
    let file = File::options()
        .write(true)
        .open(site.path("meterlog.db"))
        .unwrap();
    file.write_all_at(&vec![0xA5; bytes], at).unwrap();
}

fn spoil_a_leaf_of(site: &Site, table: &str) {
    let query = "SELECT min(pgoffset) FROM dbstat WHERE name = ? AND pagetype = 'leaf'";
    let at: i64 = sql(site)
        .query_row(query, [table], |row| row.get(0))
        .unwrap();
    spoil(site, at as u64, 2048);
}

fn history(site: &Site) -> Vec<Value> {
    site.list(&format!("export readings {HISTORY}"))
}

fn months(site: &Site) -> Vec<Value> {
    site.list("export intervals --every 1mo --from 2025-01-01 --to 2025-03-01")
}

#[track_caller]
fn acknowledge(site: &Site, problem: &str) {
    await_problem(site, problem);
    site.await_readings("m1", 1);
    site.ok("status --acknowledge");
    assert_eq!(events(site, "acknowledged").len(), 1);
    site.ok("db verify");
}

#[test]
fn a_bad_page_of_the_ledger_costs_nothing_and_the_damaged_file_is_kept() {
    let (site, _simulator, readings) = with_history();
    let before = (months(&site), site.status()["stream"].clone());
    spoil_a_leaf_of(&site, "counter_day");
    let damaged = std::fs::read(site.path("meterlog.db")).unwrap();
    site.fails("db verify", 1, "db salvage");
    let _logger = site.start();
    await_problem(&site, "none is known to be lost");
    let aside = site.status()["storage"]["damaged"].clone();
    assert!(std::fs::read(aside.as_str().unwrap()).unwrap() == damaged);
    acknowledge(&site, "set aside");
    assert_eq!((months(&site), site.status()["stream"].clone()), before);
    assert_eq!(history(&site), readings);
}

#[test]
fn a_damaged_header_costs_no_reading() {
    let (site, _simulator, readings) = with_history();
    spoil(&site, 0, 4096);
    assert!(site.ok("db salvage").contains("new stream"));
    assert_eq!(history(&site), readings);
    assert!(site.ok("db salvage").contains("is sound"));
}

#[test]
fn a_block_that_a_command_finds_damaged_is_removed_alone_and_a_backup_brings_it_back() {
    let (site, _simulator, readings) = with_history();
    let before = months(&site);
    site.ok("db backup copy.db");
    let _logger = site.start();
    site.await_readings("m1", 1);
    let harm = "UPDATE block SET data = substr(data, 2) WHERE id = 3 RETURNING readings";
    let lost: i64 = sql(&site).query_row(harm, [], |row| row.get(0)).unwrap();
    site.fails("export readings", 1, "damaged");
    acknowledge(
        &site,
        &format!("{lost} are lost, among them readings of m1 stamped between 2025-01-17"),
    );
    assert_eq!(history(&site).len(), readings.len() - lost as usize);
    assert_eq!(months(&site), before);
    assert!(site.status()["storage"]["damaged"].is_null());

    assert_eq!(site.json("db salvage copy.db")["added"], lost);
    assert_eq!(site.json("db salvage copy.db")["added"], 0);
    let values = |readings: &[Value]| {
        Vec::from_iter(
            readings
                .iter()
                .map(|it| (it["time"].clone(), it["values"].clone())),
        )
    };
    assert_eq!(values(&history(&site)), values(&readings));
    assert_eq!(months(&site), before);
    site.ok("db verify");
}

#[test]
fn a_large_database_is_checked_alongside_the_logging() {
    let (site, _simulator, readings) = with_history();
    // Pages that logging never touches, so that only the check can find their damage.
    let ballast = "CREATE TABLE ballast AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 40000)
                   SELECT zeroblob(900) FROM n";
    sql(&site).execute_batch(ballast).unwrap();
    spoil(&site, 1 << 24, 4096);
    let _logger = site.start();
    acknowledge(&site, "set aside");
    assert_eq!(history(&site), readings);
}

#[test]
fn files_that_are_deleted_under_the_logger_are_written_back_whole() {
    for endings in [
        &[""][..],
        &["-wal"],
        &["", "-wal", "-shm", ".lock", ".sock"],
    ] {
        let (site, _simulator) = site();
        let logger = site.start();
        let before = site.await_readings("m1", 2);
        for ending in endings {
            std::fs::remove_file(site.path(&format!("meterlog.db{ending}"))).unwrap();
        }
        wait_until("the event", || logger.log().contains("written it back"));
        acknowledge(&site, "written it back");
        assert!(site.list("export readings").starts_with(&before));
        site.fails("run", 1, "already running");
        site.ok("read m1");
        logger.stop();
        assert!(!site.accounted().contains(&"storage".into()));
    }
}

#[test]
fn a_file_that_is_found_empty_is_a_loss() {
    let (site, _simulator) = site();
    site.write("meterlog.db", "");
    let _logger = site.start();
    acknowledge(&site, "found empty");
}

#[test]
fn a_file_that_is_emptied_under_the_logger_is_made_again_from_its_log() {
    let (site, _simulator, _) = with_history();
    let logger = site.start();
    site.await_readings("m1", 2);
    site.write("meterlog.db", "");
    wait_until("the repair", || logger.log().contains("was set aside"));
    acknowledge(&site, "was set aside");
}

#[test]
fn salvage_brings_back_the_polled_history_of_a_file_that_was_set_aside() {
    let (site, _simulator) = site();
    let log = || {
        let logger = site.start();
        site.await_readings("m1", 3);
        logger.stop();
        site.list("export readings").len()
    };
    let old = log();
    spoil_a_leaf_of(&site, "shape");
    std::fs::rename(site.path("meterlog.db"), site.path("aside.db")).unwrap();
    let new = log();
    site.fails("db salvage meterlog.toml", 2, "holds no record");
    site.ok("db salvage aside.db");
    let readings = site.list("export readings");
    assert_eq!(readings.len(), old + new);
    let kwh = |record: &Value| record["active_import_kwh"].as_f64().unwrap_or(0.0);
    let advance = kwh(&readings[old + new - 1]["values"]) - kwh(&readings[0]["values"]);
    let booked: f64 = site.list("export intervals").iter().map(kwh).sum();
    assert_eq!((booked * 1000.0).round(), (advance * 1000.0).round());
    site.ok("db verify");
}

#[test]
fn a_bad_page_of_the_ledger_or_the_schema_changes_no_interval_that_is_sound() {
    for table in ["checkpoint", "counter_break", "sqlite_schema"] {
        let (site, _simulator, _) = with_history();
        let before = (months(&site), site.status()["stream"].clone());
        // By this limit, every reading would now be suspect.
        site.add("max_kw = 0.001");
        spoil_a_leaf_of(&site, table);
        site.ok("db salvage");
        assert_eq!(
            (months(&site), site.status()["stream"].clone()),
            before,
            "{table}"
        );
    }
}

#[test]
fn a_backup_from_before_a_correction_adds_only_what_was_lost_and_its_gap_gives_way() {
    let (site, _simulator) = site();
    let logger = site.start();
    site.await_readings("m1", 4);
    logger.stop();
    site.ok("db backup copy.db");
    let head = site.status()["storage"]["records"].clone();
    site.ok(&format!("db retime --from-seq 1 --to-seq {head} --by -2h"));
    let times = || {
        Vec::from_iter(
            site.list("export readings")
                .iter()
                .map(|it| it["time"].clone()),
        )
    };
    let before = times();
    sql(&site)
        .execute_batch("UPDATE journal SET time = 0 WHERE seq = 2")
        .unwrap();
    site.ok("db salvage");
    assert!(site.accounted().contains(&"storage".into()));
    assert_eq!(site.json("db salvage copy.db")["added"], 1);
    assert_eq!(times(), before);
    site.accounted();
}

#[test]
fn a_logger_whose_folder_is_deleted_says_so_and_writes_its_database_back_before_it_stops() {
    let (site, _simulator) = site();
    site.add("[storage]\npath = \"data/meterlog.db\"");
    let logger = site.spawn("run", "logger.log");
    let before = site.await_readings("m1", 2);
    std::fs::remove_dir_all(site.path("data")).unwrap();
    wait_until("a failed commit", || {
        logger.log().contains("cannot store readings")
    });
    await_problem(&site, "If the folder was deleted");
    assert_eq!(site.status()["running"], true);
    site.fails("run", 1, "already running");
    assert!(!site.path("data").exists());
    logger.stop();
    assert!(site.list("export readings").starts_with(&before));
    await_problem(&site, "written it back");
}
