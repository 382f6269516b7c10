use crate::support::{Site, wait_until};

const METERS: [&str; 2] = ["ime-nemo-96hd", "npm"];

#[test]
fn a_healthy_run_logs_no_warning_and_serves_the_other_commands() {
    let site = Site::polling(&METERS);
    let _simulator = site.simulate(&METERS);
    assert_eq!(site.status()["running"], false);
    let logger = site.start();
    site.await_readings("m2", 2);
    wait_until("all to be well", || site.status()["ok"] == true);
    assert!(site.json("read m1")["values"]["frequency_hz"].is_number());
    site.fails("run", 1, "another logger is already running");
    assert!(
        site.ok("export readings --meter m2")
            .starts_with("time,meter,job,active_import_kwh,reactive_import_kvarh\n")
    );
    let log = logger.stop();
    assert!(!log.contains("WARN") && !log.contains("ERROR"), "{log}");
    site.accounted();
}

#[test]
fn time_spent_killed_or_unplugged_is_accounted_for() {
    let site = Site::polling(&METERS);
    let simulator = site.simulate(&METERS);
    let logger = site.start();
    site.await_readings("m2", 1);
    drop(simulator);
    wait_until("the status to name the port", || {
        site.status()["meters"][1]["error"]
            .as_str()
            .is_some_and(|error| error.contains("port"))
    });
    drop(logger);
    let killed = site.status()["clock"]["time"].clone();
    wait_until("a slot to pass", || {
        site.status()["clock"]["time"] != killed
    });
    let logger = site.start();
    let _simulator = site.simulate(&METERS);
    site.await_readings("m2", 2);
    logger.stop();
    let causes = site.accounted();
    assert!(
        causes.contains(&"port".into()) && causes.contains(&"stopped".into()),
        "{causes:?}"
    );
}

#[test]
fn a_reload_takes_a_good_file_and_survives_a_bad_one() {
    let site = Site::polling(&METERS[..1]);
    let _simulator = site.simulate(&METERS);
    let logger = site.start();
    site.await_readings("m1", 1);
    let good = site.read("meterlog.toml");
    site.add("nonsense");
    logger.signal(rustix::process::Signal::HUP);
    wait_until("the refusal", || {
        logger.log().contains("keeping the old configuration")
    });
    site.write("meterlog.toml", good);
    site.add_meter(2, "npm");
    logger.signal(rustix::process::Signal::HUP);
    site.await_readings("m2", 2);
    let causes = site.accounted();
    assert!(!causes.contains(&"stopped".into()), "{causes:?}");
    logger.stop();
}
