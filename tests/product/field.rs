//! Wiring and meters that change under a running logger.

use serde_json::Value;

use crate::support::{Process, Site, wait_until};

/// Two adapters with one meter each, which differ in their serial numbers and counters.
fn two_adapters() -> Site {
    let site =
        Site::new("[[job]]\nname = \"fast\"\nschedule = \"* * * * * *\"\ngroups = [\"energy\"]");
    site.write("resettable.toml", "extends = \"abb-a4x\"\n[resets]\nenergy = { at = 9, words = [1], help = \"all\", effect = \"counters\" }");
    for (name, serial_at, scale) in [("bakery", 0x8900, "0.01"), ("garage", 0x8901, "0.02")] {
        site.add(&format!(
            "[[bus]]\nname = \"{name}\"\nport = \"{name}\"\n[[meter]]\nname = \"{name}\"\nbus = \"{name}\"\naddress = 1\nprofile = \"resettable.toml\""
        ));
        let served = format!(
            "extends = \"resettable.toml\"\nserial = {{ at = {serial_at} }}\n[channels]\nactive_import_kwh = {{ scale = {scale} }}"
        );
        site.write(&format!("{name}.toml"), served);
    }
    site
}

/// Plugs the adapters in, so that the ports `bakery` and `garage` lead to these meters.
fn plug(site: &Site, meters: [&str; 2]) -> Vec<Process> {
    let serve = |(port, meter): (&str, &str)| {
        let simulator = site.spawn(
            &format!("simulate --port {port} --meter 1={meter}.toml"),
            &format!("{port}.log"),
        );
        wait_until("the port", || site.path(port).exists());
        simulator.owning(site.path(port))
    };
    ["bakery", "garage"]
        .into_iter()
        .zip(meters)
        .map(serve)
        .collect()
}

fn swapped(site: &Site) -> usize {
    let status = site.status();
    let problems = status["problems"].as_array().unwrap().iter();
    problems
        .filter(|problem| problem.as_str().unwrap().contains("swapped, and"))
        .count()
}

fn kinds(site: &Site) -> Vec<Value> {
    site.list("events")
        .iter()
        .map(|event| event["kind"].clone())
        .collect()
}

#[test]
fn swapped_adapters_bill_nobody_the_others_meter_until_that_is_acknowledged() {
    let site = two_adapters();
    let adapters = plug(&site, ["bakery", "garage"]);
    let logger = site.start();
    site.await_readings("bakery", 2);
    site.await_readings("garage", 1);
    drop(adapters);
    let _adapters = plug(&site, ["garage", "bakery"]);
    wait_until("both meters in the status", || swapped(&site) == 2);
    assert!(
        site.run("read bakery")
            .stderr
            .contains("of meter garage, so the two seem")
    );
    let stored = site.list("export readings");
    logger.stop();
    site.fails(
        "meter reset bakery energy --yes",
        1,
        "nothing was written: meter bakery: it now has the serial number",
    );
    let logger = site.start();
    let slots_lost = || {
        let gaps = site.list("gaps");
        let refused = gaps.iter().filter(|gap| gap["cause"] == "bad_value");
        refused
            .map(|gap| gap["slots"].as_i64().unwrap())
            .sum::<i64>()
    };
    let before = slots_lost();
    wait_until("refusals after the restart", || slots_lost() >= before + 4);
    assert_eq!((swapped(&site), site.list("export readings")), (2, stored));
    let count = |wanted: &str| kinds(&site).iter().filter(|kind| *kind == wanted).count();
    assert_eq!([count("meter_swapped"), count("meter_replaced")], [2, 0]);

    site.run("status --acknowledge");
    assert_eq!(swapped(&site), 0);
    site.await_readings("bakery", 2);
    site.await_readings("garage", 1);
    logger.stop();
    assert_eq!(count("meter_replaced"), 2);
    site.accounted();
}

#[test]
fn a_refused_channel_is_one_event_and_a_note_and_leaves_the_status_ok() {
    let site = Site::polling(&["gavazzi-em24"]);
    site.write(
        "older.toml",
        "extends = \"gavazzi-em24\"\n[modbus]\nspans = []\n[channels]\nactive_export_kwh = false",
    );
    let _simulator = site.simulate(&["older.toml"]);
    assert!(
        site.run("read m1")
            .stderr
            .contains("overflowing: active_export_kwh\n")
    );
    let logger = site.start();
    for reading in site.await_readings("m1", 3) {
        let values = &reading["values"];
        assert!(
            values["active_export_kwh"].is_null() && values["reactive_export_kvarh"] == 0,
            "{values}"
        );
    }
    assert_eq!(site.status()["ok"], true);
    logger.stop();
    assert_eq!(kinds(&site), ["channel_unavailable"]);
}

#[test]
fn a_port_that_cannot_switch_its_direction_names_the_key() {
    for direction in ["kernel", "rts", "rts-inverted"] {
        let site = Site::polling(&[]);
        site.add(&format!("direction = \"{direction}\""));
        site.add_meter(1, "npm");
        let _simulator = site.simulate(&["npm"]);
        site.fails(
            "read m1",
            1,
            &format!("cannot do direction = \"{direction}\""),
        );
        site.write(
            "meterlog.toml",
            site.read("meterlog.toml")
                .replace("\"tty\"", "\"tcp://127.0.0.1\""),
        );
        site.fails("check", 2, "a gateway switches its line itself");
    }
}

#[test]
fn a_meter_without_a_ratio_can_be_given_one() {
    let site = Site::polling(&["elcontrol-dmm3"]);
    site.write("unset.toml", "extends = \"elcontrol-dmm3\"\n[ratios]\nvt = { scale = 1000 }\n[settings]\nvt_ratio = { scale = 1000 }");
    let _simulator = site.simulate(&["unset.toml"]);
    site.fails("read m1", 1, "VT ratio reads 0, which is no ratio");
    assert!(
        site.run("meter info m1")
            .stderr
            .contains("which is no ratio")
    );
    site.ok("meter set m1 vt_ratio 1 --yes");
    assert!(site.json("read m1")["values"]["active_import_kwh"].is_number());
}

#[test]
fn the_demo_serves_any_profile() {
    let site = Site::new("");
    #[expect(clippy::disallowed_methods, reason = "the demo runs on the real clock")]
    let began = jiff::Timestamp::now();
    site.ok("demo --duration 6s --listen 127.0.0.1:0 --profile sunspec,siemens-pac3200,acrel-adl400,iskra-wm3m4,eastron-sdm630");
    let in_demo = |words: &str| site.list(&format!("--config meterlog-demo/meterlog.toml {words}"));
    let readings = in_demo(&format!("export readings --from {began:.0}"));
    for meter in ["main", "bakery", "offices", "workshop", "roof"] {
        let newest = readings
            .iter()
            .rfind(|it| it["meter"] == meter && it["job"] == "billing")
            .expect(meter);
        assert!(
            newest["values"]["active_import_kwh"].is_number(),
            "{newest}"
        );
    }
    site.fails("demo --profile npm,npm,npm,npm,npm,npm", 2, "five at most");
}

#[test]
fn check_warns_of_a_shared_gateway_of_meters_that_could_be_swapped_unseen_and_of_a_misspelt_counter()
 {
    for (ports, profile, warning) in [
        (["tcp://127.0.0.1"; 2], "npm", Some("only one client")),
        (
            ["/dev/ttyUSB90", "/dev/ttyUSB91"],
            "npm",
            Some("may go unnoticed"),
        ),
        (["/dev/ttyUSB90", "/dev/ttyUSB91"], "eastron-sdm630", None),
        (
            ["one", "two"],
            "mine.toml",
            Some("has active_imprt_kwh but no"),
        ),
    ] {
        let site = Site::new("");
        site.write(
            "mine.toml",
            "[modbus]\n[channels]\nactive_imprt_kwh = { at = 0 }",
        );
        for (name, port) in ["east", "west"].into_iter().zip(ports) {
            site.add(&format!("[[bus]]\nname = \"{name}\"\nport = \"{port}\""));
            site.add(&format!("[[meter]]\nname = \"{name}\"\nbus = \"{name}\"\naddress = 1\nprofile = \"{profile}\""));
        }
        let said = site.run("check").stderr;
        let first = said
            .lines()
            .find(|line| !line.contains("is missing at present"));
        assert_eq!(first.is_some(), warning.is_some(), "{said}");
        assert!(said.contains(warning.unwrap_or_default()), "{said}");
    }
}

#[test]
fn a_meter_that_tells_another_serial_number_than_its_own_is_refused() {
    let site = two_adapters();
    let _adapters = plug(&site, ["bakery", "garage"]);
    let told = site.json("meter info garage")["serial"]
        .as_str()
        .unwrap()
        .to_owned();
    site.add("serial = \"123\"");
    let logger = site.start();
    wait_until("the problem", || {
        site.status()["problems"]
            .to_string()
            .contains("its `serial` is 123")
    });
    assert!(site.list("export readings --meter garage").is_empty());
    logger.stop();
    site.write(
        "meterlog.toml",
        site.read("meterlog.toml")
            .replace("\"123\"", &format!("\"00-{told}\"")),
    );
    let _logger = site.start();
    site.await_readings("garage", 1);
}
