use crate::support::Site;

#[test]
fn the_demo_shows_a_gap_and_an_outage_and_leaves_a_working_configuration() {
    let site = Site::new("");
    let shown = site.ok("demo --dir demo --duration 14s");
    let readings = site.list("--config demo/meterlog.toml export readings");
    for meter in ["main", "bakery", "offices", "workshop", "roof"] {
        assert!(
            readings.iter().any(|reading| reading["meter"] == meter),
            "{meter}"
        );
    }
    assert!(
        site.list("--config demo/meterlog.toml gaps --meter bakery")
            .iter()
            .any(|gap| gap["cause"] == "timeout")
    );
    let records = &serde_json::from_str::<serde_json::Value>(
        &site
            .run("--config demo/meterlog.toml status --format json")
            .stdout,
    )
    .unwrap()["storage"]["records"];
    assert!(
        shown.contains("The network goes down")
            && shown.contains(&format!("The receiver got {records} of {records} records")),
        "{shown}"
    );
    assert_eq!(site.list("--config demo/meterlog.toml invoices").len(), 3);
    let first = site
        .list("--config demo/meterlog.toml bill --tenant Offices")
        .remove(0);
    assert!(
        first["doubts"] == serde_json::json!([]) && first["solar_kwh"].as_f64() > Some(0.0),
        "{first}"
    );
    site.fails("demo --dir .", 2, "not the demo's");
}

#[test]
fn every_built_in_profile_reads_from_the_simulator() {
    let names: Vec<String> = Site::new("")
        .list("profiles")
        .iter()
        .map(|profile| profile["name"].as_str().unwrap().to_owned())
        .collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    let site = Site::polling(&names);
    let _simulator = site.simulate(&names);
    for (address, name) in (1..).zip(names) {
        let reading = site.json(&format!("read m{address}"));
        // Two models measure no voltage, or none in a known unit.
        let has_volts = !["chint-ddsu666", "eastron-sdm72"].contains(&name);
        let volts = reading["values"]["voltage_l1_v"].as_f64();
        assert!(
            volts.is_some_and(|volts| (225.0..237.0).contains(&volts)) == has_volts
                && reading.get("seq").is_none(),
            "{name}: {reading}"
        );
    }
    assert!(!site.path("meterlog.db").exists());
}

#[test]
fn a_wrong_profile_is_refused_and_the_right_one_named() {
    let site = Site::polling(&[
        "ime-conto-d4pt-mid",
        "npm",
        "elcontrol-star3",
        "ime-nemo-96hd",
    ]);
    let _simulator = site.simulate(&[
        "ime-nemo-96hd",
        "ime-conto-d4pt",
        "elcontrol-dmm3",
        "npm-tariff",
    ]);
    for (meter, right) in [
        ("m1", "ime-nemo-96hd"),
        ("m2", "ime-conto-d4pt"),
        ("m3", "elcontrol-dmm3"),
        ("m4", "npm-tariff"),
    ] {
        site.fails(
            &format!("read {meter}"),
            1,
            &format!("profile = \"{right}\""),
        );
    }
}

#[test]
fn bus_errors_say_what_to_do() {
    let site = Site::polling(&["npm", "npm"]);
    site.add("timeout = \"50ms\"");
    site.fails("read m1", 1, "is missing; plug the adapter in");
    let _simulator = site.simulate(&["npm"]);
    site.fails("read m2", 1, "no answer; check the meter's power");
    site.fails("read m3", 2, "there is no meter");
}

#[test]
fn a_bad_configuration_stops_everything_before_anything_is_touched() {
    let site = Site::polling(&["npm"]);
    site.add("adress = 2");
    for command in ["check", "run", "status", "gaps"] {
        site.fails(
            command,
            2,
            "meterlog.toml:17: unknown key `adress` in meter; did you mean `address`?",
        );
    }
    assert!(!site.path("meterlog.db").exists());
}

#[test]
fn check_takes_utf16_and_shows_the_next_slots() {
    let site = Site::polling(&["ime-conto-d4pt-mid"]);
    let text = format!(
        "\u{feff}{}",
        site.read("meterlog.toml").replace('\n', "\r\n")
    );
    site.write(
        "meterlog.toml",
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>(),
    );
    let job = &site.json("check")["jobs"][0];
    assert_eq!(
        (
            job["next"].as_array().unwrap().len(),
            job["requests"].as_i64()
        ),
        (5, Some(2))
    );
}

#[test]
fn the_shipped_configuration_is_valid() {
    let report = Site::new("").json(concat!(
        "check --config ",
        env!("CARGO_MANIFEST_DIR"),
        "/config/meterlog.toml"
    ));
    assert_eq!(report["ok"], true);
}

#[test]
fn output_is_written_whole_or_not_at_all() {
    let site = Site::polling(&["npm"]);
    site.write("gaps.json", "earlier");
    site.fails("gaps --from tomorrow --output gaps.json", 2, "--from");
    assert_eq!(site.read("gaps.json"), "earlier");
    site.ok("gaps --output gaps.json");
    assert_eq!(site.read("gaps.json"), "[]\n");
    site.fails("gaps --output meterlog.toml", 2, "would overwrite");
}
