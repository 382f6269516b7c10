use super::*;
use crate::testing::{
    estate::{Estate, by_hand, june, local, silent},
    exact, reading,
};

const SITE: &str = r#"
[[bus]]
name = "b"
port = "p"
[[meter]]
name = "main"
bus = "b"
address = 1
profile = "npm"
[[meter]]
name = "shop"
parent = "main"
[[job]]
name = "all"
schedule = "* * * * *"
groups = ["energy", "live"]
[[alarm]]
name = "nights"
channel = "active_power_kw"
above = 90
clear_at = 85
when = { hours = "22:00-06:00" }
"#;

#[test]
fn the_projection_is_the_energy_so_far_and_the_present_power_over_the_rest() {
    let estate = Estate::new("", SITE);
    estate.feed(
        "main",
        &by_hand(&[
            ("06-01 11:45", 90),
            ("06-01 12:00", 100),
            ("06-01 12:10", 125),
        ]),
    );
    let projection = |kw| {
        let mut live = Live::default();
        let values = [(ACTIVE_IMPORT, "125"), (ACTIVE_POWER, kw)];
        live.meters.entry("main".to_owned()).or_default().add(
            reading("main", local("06-01 12:10"), &values),
            Default::default(),
        );
        projected(&estate.config, &estate.database, &live, "main").unwrap()
    };
    assert_eq!(projection("60"), Some(exact("120")));
    assert_eq!(projection("-60"), Some(exact("100")));
}

#[test]
fn the_unaccounted_share_is_of_the_last_day_and_unknown_while_a_child_is_silent() {
    let estate = Estate::new("", SITE);
    estate.feed("main", &june(|_| 10_000));
    estate.feed(
        "shop",
        &silent(
            june(|time| if time.day() < 10 { 10_000 } else { 8000 }),
            "06-20 00:00",
            "07-02 00:00",
        ),
    );
    let at = |time| {
        unaccounted(
            &estate.config,
            &estate.database,
            &"main".to_owned(),
            local(time),
        )
        .unwrap()
    };
    assert_eq!(at("06-10 12:59"), Some(exact("10")));
    assert_eq!(at("06-12 00:00"), Some(exact("20")));
    assert_eq!(at("06-20 06:00"), None);
}

#[test]
fn a_limit_holds_only_in_its_times() {
    let config = Estate::new("", SITE).config;
    let at = |time, kw| {
        level(
            &config,
            &config.alarms[0],
            "main",
            Some(exact(kw)),
            local(time),
        )
    };
    assert!(
        matches!(at("06-01 23:00", "90.5"), Level::Beyond(why) if why.contains("is 90.5 kW, above 90 kW"))
    );
    assert!(matches!(at("06-01 23:00", "90"), Level::Near));
    assert!(matches!(at("06-01 23:00", "85"), Level::Back(_)));
    assert!(matches!(at("06-01 06:00", "99"), Level::Back(_)));
}
