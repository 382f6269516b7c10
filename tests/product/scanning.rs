//! `scan`, `read --watch`, and gateways.

use serde_json::{Value, json};

use crate::support::{Process, Site, free_port, listening, wait_until};

const KNOWN_LINE: &str = "scan --port tty --baud 19200 --parity none";

#[test]
fn scan_names_each_family_on_one_bus() {
    let site = Site::new("");
    let names = [
        "ime-conto-d4pt-mid",
        "ime-nemo-96hd-wh",
        "npm-tariff",
        "elcontrol-star3-harmo",
        "elcontrol-vip-energy",
        "eastron-sdm630",
        "gavazzi-em540",
        "iskra-wm3m4",
        "sunspec",
    ];
    let _simulator = site.simulate(&names);
    let found = site.list(&format!("{KNOWN_LINE} --addresses 1-{}", names.len()));
    assert_eq!(
        Vec::from_iter(found.iter().map(|meter| meter["profile"].as_str().unwrap())),
        names
    );
    for meter in found {
        // The one meter in ASCII mode should not be on this bus.
        assert_eq!(meter["sure"], meter["data_bits"] == 8, "{meter}");
    }
}

#[test]
fn scan_shows_what_each_candidate_would_read_where_it_cannot_tell() {
    let site = Site::new("");
    let _simulator = site.simulate(&["lovato-dmg210"]);
    let scan = format!("{KNOWN_LINE} --addresses 1");
    let found = &site.list(&scan)[0];
    assert_eq!(
        json!([found["profile"], found["sure"]]),
        json!(["lovato-dmg210", false])
    );
    let kwh = |candidate: &Value| candidate["values"]["active_import_kwh"].as_f64().unwrap();
    let mut others = found["candidates"].as_array().unwrap().iter();
    let finer = others
        .find(|other| other["profile"] == "siemens-pac1600")
        .unwrap();
    assert!((kwh(found) / kwh(finer) - 10.0).abs() < 1e-9, "{found}");
    let toml = site.ok(&scan);
    assert!(
        toml.contains("# Unsure: compare") && toml.contains("#   siemens-pac1600 "),
        "{toml}"
    );
    site.add(&toml);
    assert!(kwh(&site.json("read meter1")) >= kwh(found));
}

#[test]
fn scan_gives_a_gateway_its_baud_rate_and_timeout_and_finds_unit_zero() {
    let site = Site::new("");
    let port = free_port();
    let _simulator = site.spawn(
        &format!("simulate --port tcp://127.0.0.1:{port} --meter 0=gavazzi-em24-e1"),
        "simulate.log",
    );
    wait_until("the simulator", || listening(port));
    let scan = format!("scan --port tcp://127.0.0.1:{port} --addresses");
    site.fails(&format!("{scan} 1"), 1, "--addresses 0,255");
    let toml = site.ok(&format!("{scan} 0 --timeout 2s"));
    assert!(
        toml.contains("baud = 9600") && toml.contains("timeout = \"2s\""),
        "{toml}"
    );
    site.add(&toml);
    assert_eq!(site.json("meter info meter0")["serial"], "S1000");
    site.write("meterlog.toml", toml.replace("tcp://", "rtu+tcp://"));
    site.fails("check", 2, "`address`: 0 is a meter only over tcp://");
}

#[test]
fn what_scan_prints_works_as_the_whole_configuration() {
    for profiles in [
        &["ime-nemo-96hd-wh", "gavazzi-em340"][..],
        &["elcontrol-vip-energy"],
    ] {
        let site = Site::new("");
        std::fs::remove_file(site.path("meterlog.toml")).unwrap();
        let _simulator = site.simulate(profiles);
        site.ok("scan --port tty --addresses 1-3 --output meterlog.toml");
        assert_eq!(site.json("check")["ok"], true);
        assert!(site.json("read meter1")["values"]["active_import_kwh"].is_number());
        site.fails(
            "scan --port tty --output meterlog.toml",
            2,
            "would overwrite",
        );
    }
}

#[test]
fn scan_says_when_it_is_unsure() {
    let site = Site::new("");
    site.write(
        "strange.toml",
        "[modbus]\n[channels]\nvoltage_l1_v = { at = 7000 }",
    );
    site.write(
        "old-em24.toml",
        "extends = \"gavazzi-em24\"\n[modbus]\nspans = []\n[channels]\nactive_export_kwh = false",
    );
    let _simulator = site.simulate(&["strange.toml", "old-em24.toml"]);
    let found = site.list(&format!("{KNOWN_LINE} --addresses 1,2"));
    let summary: Vec<Value> = found
        .iter()
        .map(|meter| json!([meter["profile"], meter["sure"]]))
        .collect();
    assert_eq!(
        summary,
        [json!([null, false]), json!(["gavazzi-em24", false])]
    );
    let toml = site.ok(&format!("{KNOWN_LINE} --addresses 1,2"));
    assert!(
        toml.contains("# Unsure: it answers but fits no")
            && toml.contains("# Unsure: a full reading"),
        "{toml}"
    );
    site.add(&toml);
    site.ok("check");
}

#[test]
fn scan_fails_with_the_cause() {
    let site = Site::polling(&["npm"]);
    site.fails("scan --port tty", 1, "is missing; plug the adapter in");
    site.fails(
        "scan --port 127.0.0.1:502",
        1,
        "put tcp:// or rtu+tcp:// before it",
    );
    for addresses in ["0-3", "9-2", "1-256", "1,,2"] {
        site.fails(
            &format!("scan --port tty --addresses {addresses}"),
            2,
            "from 1 to 255",
        );
    }
    let _simulator = site.simulate(&["npm"]);
    site.fails(&format!("{KNOWN_LINE} --addresses 2"), 1, "found no meter");
    let _logger = site.start();
    site.fails("scan --port tty", 1, "a running logger holds");
}

#[test]
fn watch_gives_a_record_a_line_and_outlasts_a_missing_port() {
    let site = Site::polling(&["npm"]);
    let watcher = site.spawn("read m1 --watch 100ms --format json", "watch.log");
    wait_until("the error", || watcher.log().contains("is missing"));
    let _simulator = site.simulate(&["npm"]);
    wait_until("two readings", || {
        watcher.log().matches("active_import_kwh").count() >= 2
    });
    for line in watcher
        .stop()
        .lines()
        .filter(|line| !line.starts_with("error:"))
    {
        assert_eq!(serde_json::from_str::<Value>(line).unwrap()["meter"], "m1");
    }
}

#[test]
fn read_fetches_the_phase_sequence_for_its_hint() {
    let site = Site::polling(&["mine.toml"]);
    // The high word of a small ratio is 0.
    site.write(
        "mine.toml",
        "extends = \"npm\"\n[channels]\nphase_sequence_ok = { at = 0x11A0 }",
    );
    site.write("served.toml", "extends = \"npm\"");
    let _simulator = site.simulate(&["served.toml"]);
    let outcome = site.run("read m1");
    assert!(
        outcome
            .stderr
            .starts_with("hint: the phase sequence is wrong"),
        "{}",
        outcome.stderr
    );
    assert_eq!((outcome.code, outcome.stderr.lines().count()), (0, 1));
}

fn pymodbus(site: &Site, scheme: &str, port: u16, kwh: u32) -> Process {
    let root = env!("CARGO_MANIFEST_DIR");
    let mut command = site.program(&format!("{root}/target/venv/bin/python"), "");
    command.args([
        &format!("{root}/tests/pymodbus_server.py"),
        scheme,
        &port.to_string(),
        &kwh.to_string(),
    ]);
    let server = Process::spawn(&mut command, &site.path("pymodbus.log"));
    wait_until("pymodbus", || listening(port));
    server
}

#[test]
#[ignore = "needs pymodbus; .ci/run runs it"]
fn an_independent_server_is_scanned_read_and_found_again_after_a_restart() {
    for scheme in ["tcp", "rtu+tcp"] {
        let site = Site::polling(&[]);
        let port = free_port();
        let server = pymodbus(&site, scheme, port, 5000);
        let toml = site.ok(&format!(
            "scan --port {scheme}://127.0.0.1:{port} --addresses 3"
        ));
        assert!(
            toml.contains("profile = \"abb-b2x\"") && !toml.contains("Unsure"),
            "{toml}"
        );
        site.write(
            "meterlog.toml",
            format!(
                "{toml}[[job]]\nname = \"fast\"\nschedule = \"* * * * * *\"\ngroups = [\"energy\"]"
            ),
        );
        let values = &site.json("read meter3")["values"];
        assert_eq!(
            json!([values["voltage_l2_v"], values["active_power_l2_kw"]]).to_string(),
            "[231.2,-2]"
        );
        assert!(
            site.run("read meter3")
                .stderr
                .contains("hint: power flows backwards on L2")
        );

        let logger = site.start();
        assert_eq!(
            site.await_readings("meter3", 1)[0]["values"]["active_import_kwh"],
            5000
        );
        drop(server);
        wait_until("a gap", || {
            site.list("gaps").iter().any(|gap| gap["cause"] == "port")
        });
        let _server = pymodbus(&site, scheme, port, 5001);
        wait_until("the new counter", || {
            site.ok("export readings").contains(",5001,")
        });
        logger.stop();
        site.accounted();
    }
}
