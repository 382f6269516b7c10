//! The logger runs on a clock of the test's own, so that nothing depends on the host's.

use meterlog::model::{
    Exact, Time,
    time::{DAY, HOUR},
};
use serde_json::Value;

use super::{METER, events, site};
use crate::support::{BINARY, Process, Site, require, wait_for, wait_until};

/// Says that the clock is synchronised for as long as there is a file `vouched`.
const TIME_SERVICE: &str = r#"
    #[unsafe(no_mangle)]
    extern "C" fn adjtimex(_: *mut u8) -> i32 {
        if std::path::Path::new("vouched").exists() { 0 } else { 5 }
    }"#;

fn set_clock(site: &Site, offset: i64) {
    site.write("offset.new", format!("{offset:+}\n"));
    std::fs::rename(site.path("offset.new"), site.path("offset")).unwrap();
}

/// Only the logger is on the wrong clock: the meter goes on counting in true time.
fn start_with_clock(site: &Site, offset: i64) -> Process {
    let mut places = std::fs::read_dir("/usr/lib")
        .unwrap()
        .map(|arch| arch.unwrap().path().join("faketime/libfaketimeMT.so.1"));
    let library = places
        .find(|path| path.exists())
        .expect("libfaketime is missing; .ci/run installs it");
    site.write("service.rs", TIME_SERVICE);
    require(&mut site.program("rustc", "--crate-type cdylib service.rs"));
    set_clock(site, offset);
    let mut command = site.program(BINARY, "run");
    command
        .env(
            "LD_PRELOAD",
            format!(
                "{} {}",
                site.path("libservice.so").display(),
                library.display()
            ),
        )
        .env("FAKETIME_TIMESTAMP_FILE", site.path("offset"));
    command
        .env("FAKETIME_NO_CACHE", "1")
        .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    Process::spawn(&mut command, &site.path("logger.log"))
}

/// Sets the offset, which is a step of `step` seconds, and says whether the records before it were corrected.
fn step_clock(site: &Site, offset: i64, step: i64) -> bool {
    let earlier = events(site, "clock_step").len();
    set_clock(site, offset);
    let event = wait_for("the step's event", || {
        events(site, "clock_step").into_iter().nth(earlier)
    });
    assert_eq!(event["step_s"], step, "{event}");
    event["corrected"].as_bool().unwrap()
}

fn time(record: &Value) -> Time {
    record["time"].as_str().unwrap().parse().unwrap()
}

fn kwh(values: &Value) -> Exact {
    values["active_import_kwh"]
        .to_string()
        .parse()
        .unwrap_or_else(|_| panic!("no energy in {values}"))
}

/// Waits until the counter has advanced.
fn await_energy(site: &Site) -> Vec<Value> {
    let newest = |readings: &[Value]| {
        kwh(&readings
            .iter()
            .max_by_key(|reading| reading["seq"].as_i64())
            .unwrap()["values"])
    };
    let before = newest(&site.await_readings("m1", 1));
    wait_for("the counter to advance", || {
        Some(site.await_readings("m1", 1)).filter(|readings| newest(readings) > before)
    })
}

/// The intervals add up to the counter's advance from the first reading to the one with the latest time.
fn require_conserved(site: &Site) {
    let readings = site.list("export readings");
    let first = readings
        .iter()
        .min_by_key(|reading| reading["seq"].as_i64())
        .unwrap();
    let last = readings.iter().max_by_key(|reading| time(reading)).unwrap();
    let intervals = site.list("export intervals");
    let known = intervals
        .iter()
        .filter(|interval| !interval["active_import_kwh"].is_null());
    let total = known
        .map(kwh)
        .try_fold(kwh(&first["values"]), Exact::checked_add);
    assert!(kwh(&last["values"]) > kwh(&first["values"]));
    assert_eq!(total, Some(kwh(&last["values"])));
    site.ok("db verify");
}

#[test]
#[ignore = "needs libfaketime; .ci/run runs it"]
fn a_boot_three_days_in_the_past_is_put_right_by_the_step() {
    let (site, _simulator) = site();
    let logger = start_with_clock(&site, -3 * DAY);
    let stamped = time(&await_energy(&site)[0]);
    assert!(step_clock(&site, 0, 3 * DAY));
    let first = time(&await_energy(&site)[0]);
    logger.stop();
    assert_eq!(first - stamped, 3 * DAY);
    site.accounted();
    require_conserved(&site);
}

#[test]
#[ignore = "needs libfaketime; .ci/run runs it"]
fn logging_goes_on_after_a_step_back_of_an_hour() {
    let (site, _simulator) = site();
    let logger = start_with_clock(&site, HOUR);
    let before = await_energy(&site).remove(0);
    assert!(step_clock(&site, 0, -HOUR));
    let readings = await_energy(&site);
    logger.stop();
    let after = readings
        .iter()
        .find(|reading| reading["seq"] == before["seq"])
        .unwrap();
    assert_eq!(time(after) - time(&before), -HOUR);
    site.accounted();
    require_conserved(&site);
}

#[test]
#[ignore = "needs libfaketime; .ci/run runs it"]
fn a_step_while_a_gap_is_open_leaves_each_slot_counted_once() {
    let (site, simulator) = site();
    let logger = start_with_clock(&site, -HOUR);
    site.await_readings("m1", 2);
    drop(simulator);
    wait_until("an open gap", || {
        site.list("gaps")
            .iter()
            .any(|gap| gap["open"] == true && gap["slots"].as_i64() > Some(1))
    });
    assert!(step_clock(&site, 0, HOUR));
    let _simulator = site.simulate(&METER);
    await_energy(&site);
    logger.stop();
    let causes = site.accounted();
    assert!(causes.contains(&"port".into()), "{causes:?}");
    require_conserved(&site);
}

#[test]
#[ignore = "needs libfaketime; .ci/run runs it"]
fn a_vouched_clock_keeps_its_times_and_its_excursion_is_overruled() {
    let (site, _simulator) = site();
    site.write("vouched", "");
    let logger = start_with_clock(&site, 0);
    let before = await_energy(&site);
    assert!(!step_clock(&site, 30 * DAY, 30 * DAY));
    await_energy(&site);
    assert!(step_clock(&site, 0, -30 * DAY));
    await_energy(&site);
    logger.stop();
    let after = site.list("export readings");
    assert!(after.starts_with(&before));
    site.fails(
        "db retime --from-seq 1 --to-seq 1 --by 1h",
        2,
        "a time service vouched",
    );
    assert!(time(after.last().unwrap()) - time(&before[0]) < HOUR);
    site.accounted();
    require_conserved(&site);
}

#[test]
fn retime_moves_polled_records_and_moves_them_back() {
    let (site, _simulator) = site();
    let logger = site.start();
    await_energy(&site);
    logger.stop();
    let before = site.list("export readings");
    let range = format!(
        "db retime --from-seq 1 --to-seq {}",
        site.status()["storage"]["records"]
    );
    site.fails(
        "db retime --from-seq 2 --to-seq 1 --by 1h",
        2,
        "no records from 2 to 1",
    );
    site.fails(&format!("{range} --by 5"), 2, "with a unit");
    site.ok(&format!("{range} --by -2h"));
    assert_eq!(
        time(&site.list("export readings")[0]),
        time(&before[0]) - 2 * HOUR
    );
    site.accounted();
    require_conserved(&site);
    site.ok(&format!("{range} --by 2h"));
    assert_eq!(site.list("export readings"), before);
    let logger = site.start();
    await_energy(&site);
    logger.stop();
    site.accounted();
    require_conserved(&site);
}
