use std::path::Path;

use serde_json::{Value, json};

use super::*;
use crate::{
    model::{Body, Cell, Event, EventKind, Record},
    testing::{at, exact, reading},
};

fn feed(more: &str) -> Feed {
    let text = format!(
        "[site]\nid = \"plant a\"\n[[bus]]\nname = \"b\"\nport = \"p\"\n[[meter]]\nname = \"main\"\nbus = \"b\"\naddress = 1\nprofile = \"elcontrol-star3\"\n\
         [[uplink]]\nname = \"u\"\nurl = \"mqtt://broker\"\ntopic = \"t\"\n{more}"
    );
    let config = Arc::new(Config::parse(&text, Path::new("/site/meterlog.toml")).unwrap());
    Feed::new(&config.uplinks[0], &config, "s1")
}

fn batch(feed: &Feed, limit: usize) -> String {
    let time = at("2026-10-01T10:15Z");
    let mut draft = feed.draft();
    let mut doubted = reading(
        "a,b=c d\\",
        time,
        &[
            ("active_import_kwh", "257.4"),
            ("reactive_import_kvarh", "0"),
        ],
    );
    doubted.cells[1] = Cell::Suspect(exact("0"));
    let event = Event::new(EventKind::ClockStep, None, time, "a \"b\"\n");
    for (seq, body) in (1..).zip([
        Body::Reading(doubted),
        Body::Event(event),
        Body::Reading(reading("main", time, &[("demand_kw", "12")])),
    ]) {
        draft.add(&Record { seq, body }, limit);
    }
    String::from_utf8(feed.seal(draft).payload.to_vec()).unwrap()
}

#[test]
fn influx_lines_are_escaped_and_hold_no_suspect() {
    assert_eq!(
        batch(&feed("format = \"influx\""), 1000)
            .lines()
            .collect::<Vec<_>>(),
        [
            r"meterlog,meter=a\,b\=c\ d/,site=plant\ a,job=billing active_import_kwh=257.4,seq=1i 1790849700000000000",
            r#"meterlog_event,site=plant\ a,kind=clock_step message="a \"b\" ",seq=2i 1790849700000000000"#,
            r"meterlog,meter=main,site=plant\ a,job=billing demand_kw=12,seq=3i 1790849700000000000",
        ]
    );
}

#[test]
fn thingsboard_gets_a_device_for_each_meter_and_no_other_topic() {
    let feed = feed("format = \"thingsboard\"");
    let sample = |values: Value| json!([{ "ts": 1_790_849_700_000i64, "values": values }]);
    let expected = json!({ "a,b=c d\\": sample(json!({ "active_import_kwh": 257.4 })), "main": sample(json!({ "demand_kw": 12 })) });
    assert_eq!(
        serde_json::from_str::<Value>(&batch(&feed, 1000)).unwrap(),
        expected
    );
    assert_eq!(
        (feed.status(true), feed.data_topic().as_str()),
        (None, "v1/gateway/telemetry")
    );
}

#[test]
fn no_format_exceeds_its_limit() {
    for feed in
        ["meterlog", "influx", "thingsboard"].map(|format| feed(&format!("format = \"{format}\"")))
    {
        assert!((70..500).all(|limit| batch(&feed, limit).len() <= limit));
    }
}

#[test]
fn only_a_well_formed_ack_for_this_stream_counts() {
    let hear = |payload: &'static str| {
        feed("confirm = \"consumer\"").hear(&Message::new("t/ack", payload, false))
    };
    assert_eq!(hear(r#"{"stream": "s1", "seq": 7}"#), Inbound::Confirmed(7));
    for payload in [
        r#"{"stream": "s2", "seq": 7}"#,
        r#"{"stream": "s1", "seq": "7"}"#,
        r#"{"stream": "s1", "seq": 7.5}"#,
        r#"["s1", 7]"#,
        "",
        "{",
    ] {
        assert_eq!(hear(payload), Inbound::Nothing, "{payload}");
    }
}

#[test]
fn home_assistant_gets_classes_that_it_accepts_and_a_total_that_does_not_fall() {
    let feed = feed("format = \"home-assistant\"");
    let kind = |channel: &str| {
        let message = feed
            .announcements()
            .into_iter()
            .find(|message| {
                message.topic
                    == format!("homeassistant/sensor/meterlog_plant-20a/main_{channel}/config")
            })
            .unwrap();
        let payload: Value = serde_json::from_slice(&message.payload).unwrap();
        format!(
            "{} {}",
            payload["device_class"], payload["unit_of_measurement"]
        )
        .replace('"', "")
    };
    assert_eq!(
        [
            "active_import_kwh",
            "reactive_import_kvarh",
            "apparent_kvah",
            "demand_kva"
        ]
        .map(kind),
        [
            "energy kWh",
            "reactive_energy kvarh",
            "null kVAh",
            "apparent_power VA"
        ]
    );
    let mut newest = Newest::default();
    newest.add(
        reading(
            "main",
            at("2026-10-01"),
            &[("active_import_kwh", "3"), ("demand_kva", "1.5")],
        ),
        vec![("active_import_kwh", 5_013_000_000)],
    );
    assert_eq!(
        feed.newest("main", &newest)[0].payload,
        r#"{"active_import_kwh":5013,"demand_va":1500}"#
    );
}
