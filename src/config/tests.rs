use std::time::Duration;

use super::*;
use crate::testing::exact;

const BASE: &str = r#"[site]
id = "plant-a"
timezone = "Europe/Rome"
[[bus]]
name = "rs485"
port = "ttyUSB0"
timeout = "400ms"
[[meter]]
name = "main"
bus = "rs485"
address = 1
profile = "ime-nemo-96hd"
"#;

fn parse(more: &str) -> Result<Config> {
    Config::parse(&format!("{BASE}{more}"), Path::new("/site/meterlog.toml"))
}

#[test]
fn defaults_are_filled_in_and_paths_start_at_the_file() {
    let config = parse("max_kw = 0.1").unwrap();
    assert_eq!(config.storage.path, Path::new("/site/meterlog.db"));
    assert_eq!(config.buses[0].line.endpoint.to_string(), "/site/ttyUSB0");
    assert_eq!(config.meters[0].limits.max_kw, Some(exact("0.1")));
    assert_eq!(
        (
            config.jobs[0].schedule.text(),
            config.jobs[0].groups.names()
        ),
        ("* * * * *", vec!["energy", "demand"])
    );
}

#[test]
fn timing_comes_from_the_meter_then_the_bus_then_the_profile() {
    let target = |more| parse(more).unwrap().wired("main").unwrap().0.target.clone();
    assert_eq!(
        (target("").timeout, target("").pause),
        (Duration::from_millis(400), Duration::from_millis(20))
    );
    assert_eq!(target("timeout = \"1s\"").timeout, Duration::from_secs(1));
}

#[test]
fn mistakes_get_the_line_and_the_mend() {
    let uplink = |more: &str| format!("[[uplink]]\nname = \"c\"\n{more}");
    for (more, line, mend) in [
        ("max_kv = 4".to_owned(), 13, "did you mean `max_kw`?"),
        ("max_kw = true".to_owned(), 13, "a number"),
        ("timeout = 500".to_owned(), 13, "\"500ms\""),
        ("timeout = 500ms".to_owned(), 13, "double quotes"),
        ("address = 2".to_owned(), 13, "each key once"),
        ("encoding = \"ieee\"".to_owned(), 13, "byte_order"),
        ("[[meter]]\nname = \"Main\"".to_owned(), 14, "already used"),
        ("[[meter]]\nname = \"a/b\"".to_owned(), 14, "label"),
        (
            "[[meter]]\nname = \"b\"\nbus = \"rs458\"".to_owned(),
            15,
            "did you mean `rs485`?",
        ),
        (
            "[[meter]]\nname = \"b\"\nbus = \"rs485\"\naddress = 1\nprofile = \"npm\"".to_owned(),
            16,
            "already has this address",
        ),
        (
            "[[meter]]\nname = \"b\"\nbus = \"rs485\"\naddress = 1.6\nprofile = \"npm\"".to_owned(),
            16,
            "whole number",
        ),
        (
            "[[meter]]\nname = \"b\"\nbus = \"rs485\"\naddress = 2".to_owned(),
            13,
            "lacks `profile`",
        ),
        ("[job]\nname = \"j\"".to_owned(), 13, "double brackets"),
        (
            "[[job]]\nname = \"j\"\nschedule = \"* * * * *\"\ngroups = [\"enrgy\"]".to_owned(),
            16,
            "did you mean `energy`?",
        ),
        ("[storage]\nmax_size = 4".to_owned(), 14, "\"4GB\""),
        (uplink("url = \"http://x\""), 15, "mqtt://"),
        (
            uplink("url = \"mqtt://x\"\nca_file = \"ca.pem\""),
            16,
            "mqtts://",
        ),
        (
            uplink("url = \"mqtt://x\"\ntopic = \"a/#\""),
            16,
            "wildcards",
        ),
    ] {
        let error = parse(&more).unwrap_err().message;
        assert!(
            error.starts_with(&format!("/site/meterlog.toml:{line}: ")) && error.contains(mend),
            "{more}\n{error}"
        );
    }
}

#[test]
fn secrets_show_neither_in_errors_nor_in_debug_output() {
    for lines in [
        "url = \"mqtt://me:hunter2@x\"",
        "url = \"mqtt://x\"\npassword = hunter2",
        "url = \"mqtt://x\"\nusername = \"me\"\npassword = \"hunter2\"",
    ] {
        assert!(
            !format!("{:?}", parse(&format!("[[uplink]]\nname = \"c\"\n{lines}")))
                .contains("hunter2"),
            "{lines}"
        );
    }
}

#[test]
fn the_environment_overrides_the_file_without_coercion() {
    let with = |key: &str, value: &str| {
        let mut document = Node::parse("file", BASE).unwrap();
        overrides::apply(&mut document, vec![(key.to_owned(), value.to_owned())])?;
        Config::from_document(&document, "", Path::new("/site/meterlog.toml"))
    };
    assert_eq!(
        with("bus.rs485.baud", "9600").unwrap().buses[0].line.baud,
        9600
    );
    assert_eq!(with("site.id", "007").unwrap().site.id, "007");
    assert!(
        with("bus.rs485.baud", "1.6")
            .unwrap_err()
            .message
            .starts_with("METERLOG__BUS__RS485__BAUD: ")
    );
    assert!(
        with("bus.other.baud", "9600")
            .unwrap_err()
            .message
            .contains("no [[bus]]")
    );
}
