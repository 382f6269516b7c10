use crate::support::Site;

/// The write frames that a command sends, without their CRC.
fn writes(site: &Site, words: &str) -> Vec<String> {
    let outcome = site.run(&format!("meter {words} --yes --trace"));
    assert_eq!(outcome.code, 0, "{words}: {}", outcome.stderr);
    let sent = outcome
        .stderr
        .lines()
        .filter_map(|line| line.strip_prefix("> "));
    sent.filter(|frame| ["05", "06", "10"].contains(&&frame[3..5]))
        .map(|frame| frame[..frame.len() - 6].to_owned())
        .collect()
}

#[test]
fn commands_send_the_manuals_frames_and_leave_events() {
    const METERS: [&str; 4] = ["ime-conto-d4pt", "ime-nemo-96hd", "npm", "elcontrol-star3"];
    const UNLOCK: &str = "02 10 27 00 00 01 02 5A A5";
    let site = Site::polling(&METERS);
    let _simulator = site.simulate(&METERS);
    let cases: [(&str, &[&str]); 11] = [
        ("reset m1 operating-time", &["01 10 00 C8 00 01 02 00 08"]),
        (
            "reset m2 max-demand",
            &[UNLOCK, "02 10 24 00 00 01 02 00 02"],
        ),
        ("reset m2 pulses-3", &[UNLOCK, "02 10 05 10 00 01 02 10 00"]),
        (
            "relay m2 slot2 on-off",
            &[UNLOCK, "02 10 32 00 00 01 02 FF 98"],
        ),
        (
            "relay m2 slot3 remote",
            &[UNLOCK, "02 10 31 00 00 01 02 AA 00"],
        ),
        (
            "set m2 ct_ratio 50",
            &[
                UNLOCK,
                "02 10 01 00 00 01 02 00 32",
                UNLOCK,
                "02 10 26 00 00 01 02 00 00",
            ],
        ),
        ("revert m2", &[UNLOCK, "02 10 28 00 00 01 02 00 00"]),
        ("reset m3 max-demand", &["03 10 11 B4 00 02 04 11 B4 55 AA"]),
        ("set m4 demand_period 15", &["04 06 00 02 00 15"]),
        ("relay m4 2 on", &["04 05 00 0A FF 00"]),
        ("reset m4 general --broadcast", &["00 05 00 05 FF 00"]),
    ];
    for (words, frames) in cases {
        assert_eq!(writes(&site, words), frames, "{words}");
    }
    assert_eq!(
        site.list("events")
            .iter()
            .filter(|event| event["kind"] == "meter_command")
            .count(),
        cases.len()
    );
    let nemo = site.json("meter info m2");
    let star = site.json("meter info m4");
    assert_eq!(
        [
            &nemo["ct_ratio"],
            &nemo["units"]["energy"],
            &nemo["settings"]["wiring"]
        ]
        .map(ToString::to_string),
        ["50", "0.1", "\"3N3E\""]
    );
    assert_eq!(
        [&star["status"], &star["settings"]["demand_period"]].map(ToString::to_string),
        ["\"ok\"", "15"]
    );
}

#[test]
fn nothing_is_written_without_a_yes_a_valid_value_and_the_right_meter() {
    let site = Site::polling(&["ime-nemo-96hd", "elcontrol-star3", "ime-conto-d4pt"]);
    let _simulator = site.simulate(&["ime-nemo-96hd", "elcontrol-star3", "ime-conto-d4pt-mid"]);
    site.fails("meter reset m1 max-demand", 2, "--yes");
    site.fails(
        "meter reset m1 max-demnd --yes",
        2,
        "did you mean `max-demand`?",
    );
    site.fails("meter set m1 ct_ratio 10000 --yes", 2, "1 to 9999");
    site.fails("meter reset m2 general --yes", 2, "--broadcast");
    site.fails(
        "meter reset m3 partial-active --yes",
        1,
        "nothing was written",
    );
    assert_eq!(site.list("events").len(), 0);
    site.fails("meter set m1 slot1_pulse1_weight 1k --yes", 2, "not fitted");
}

#[test]
fn an_energy_reset_through_the_running_logger_leaves_the_intervals_whole() {
    let site = Site::polling(&["elcontrol-legacy"]);
    let _simulator = site.simulate(&["elcontrol-legacy"]);
    let logger = site.start();
    site.await_readings("m1", 2);
    site.ok("meter reset m1 energy --yes");
    site.await_readings("m1", 4);
    logger.stop();
    let levels: Vec<f64> = site
        .list("export readings")
        .iter()
        .map(|reading| reading["values"]["active_import_kwh"].as_f64().unwrap())
        .collect();
    let (old, new): (Vec<f64>, Vec<f64>) = levels.into_iter().partition(|level| *level > 100.0);
    let advance = |levels: &[f64]| {
        levels.iter().copied().fold(0.0, f64::max) - levels.iter().copied().fold(f64::MAX, f64::min)
    };
    let billed: f64 = site
        .list("export intervals")
        .iter()
        .filter_map(|row| row["active_import_kwh"].as_f64())
        .sum();
    assert!(
        (billed - advance(&old) - advance(&new)).abs() < 1e-6,
        "{billed} from {old:?} and {new:?}"
    );
    site.ok("db verify");
}
