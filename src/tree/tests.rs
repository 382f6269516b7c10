use super::*;
use crate::{
    ledger::Quality,
    model::{
        EventKind, Span,
        channel::{ACTIVE_IMPORT, REACTIVE_IMPORT},
    },
    testing::estate::{Estate, Levels, between, by_hand, june, local, shift, silent},
};

/// Each quarter-hour's Wh, with the first letter of its quality.
fn shown(estate: &Estate, meter: &str, channel: &str, span: Span) -> String {
    let series = Reader::new(&estate.database, &estate.config)
        .series(meter, channel, span)
        .unwrap();
    let quarters = series.iter().map(|quarter| match quarter {
        None => "-".to_owned(),
        Some(it) if it.usage.quality == Quality::Measured => (it.usage.energy / 1000).to_string(),
        Some(it) => format!(
            "{}{}",
            it.usage.energy / 1000,
            &it.usage.quality.to_string()[..1]
        ),
    });
    Vec::from_iter(quarters).join(" ")
}

fn used(estate: &Estate, meter: &str, from: &str, to: &str) -> String {
    shown(estate, meter, ACTIVE_IMPORT, between(from, to))
}

fn building(child: &str) -> Estate {
    Estate::new(
        "",
        &format!(
            r#"meter = [{{ name = "main" }}, {{ name = "shop", parent = "main" {child} }}, {{ name = "rest", rest_of = "main" }}]"#
        ),
    )
}

#[test]
fn a_virtual_meter_nets_each_gap_of_a_child_on_its_own() {
    let estate = building("");
    let shop = shift(8000, 0);
    let rest = |time: jiff::civil::DateTime| {
        400 * i64::from(time.hour()) + 80 * i64::from(time.minute() / 15)
    };
    estate.feed("main", &june(|time| shop(time) + rest(time)));
    let mut hourly = june(shop);
    hourly.retain(|time, _| time.0 % 3600 == 0);
    estate.feed("shop", &hourly);
    assert_eq!(
        used(&estate, "rest", "06-10 07:00", "06-10 09:00"),
        "730e 730e 730e 730e 830e 830e 830e 830e"
    );
    assert_eq!(used(&estate, "rest", "06-10 07:45", "06-10 08:00"), "730e");
}

#[test]
fn gaps_that_overlap_are_joined() {
    let estate = Estate::new(
        "",
        r#"meter = [{ name = "main" }, { name = "a" }, { name = "b" }, { name = "rest", sum = { main = 1, a = -1, b = -1 } }]"#,
    );
    estate.feed("main", &june(shift(16_000, 4000)));
    estate.feed(
        "a",
        &silent(june(shift(4000, 0)), "06-10 07:30", "06-10 08:15"),
    );
    estate.feed(
        "b",
        &silent(june(shift(4000, 0)), "06-10 08:00", "06-10 08:30"),
    );
    assert_eq!(
        used(&estate, "rest", "06-10 07:15", "06-10 08:45"),
        "1000 1500e 1500e 1500e 1500e 2000"
    );
}

#[test]
fn the_rest_of_a_counter_that_a_child_lacks_is_not_given() {
    let estate = building("");
    estate.feed("main", &june(|_| 8000));
    estate.feed("shop", &june(|_| 4000));
    estate.feed_counter("main", REACTIVE_IMPORT, &june(|_| 4000));
    let kvarh = || {
        shown(
            &estate,
            "rest",
            REACTIVE_IMPORT,
            between("06-10", "06-10 00:15"),
        )
    };
    assert_eq!(kvarh(), "-");
    estate.feed_counter("shop", REACTIVE_IMPORT, &june(|_| 1000));
    assert_eq!(kvarh(), "750");
}

#[test]
fn a_meter_counts_as_zero_outside_its_dates_and_until_its_first_reading_on_the_first_day() {
    let estate = building(", from = 2026-06-10, to = 2026-06-12");
    estate.feed("main", &june(|_| 8000));
    estate.feed(
        "shop",
        &by_hand(&[("06-10 09:50", 0), ("06-10 10:00", 1), ("06-11 23:45", 152)]),
    );
    assert_eq!(
        used(&estate, "rest", "06-09 23:45", "06-10 00:15"),
        "2000 2000"
    );
    assert_eq!(
        used(&estate, "rest", "06-10 09:30", "06-10 10:15"),
        "2000 1000e 1000e"
    );
    assert_eq!(
        used(&estate, "rest", "06-11 23:30", "06-12 00:15"),
        "1000e 2000p 2000"
    );
}

fn renamed(old: &Levels, new: &Levels) -> Estate {
    let mut estate = Estate::new("", r#"meter = [{ name = "old" }]"#);
    estate.feed("old", old);
    estate.edit(r#"name = "old""#, r#"name = "new", was = "old""#);
    estate.feed("new", new);
    estate
}

#[test]
fn a_renamed_meter_keeps_its_history_and_the_time_between_its_names() {
    let old = by_hand(&[
        ("06-10 08:30", 99),
        ("06-10 08:45", 100),
        ("06-10 09:00", 101),
    ]);
    let estate = renamed(
        &old,
        &by_hand(&[("06-10 09:30", 105), ("06-10 09:45", 108)]),
    );
    assert_eq!(
        used(&estate, "new", "06-10 08:15", "06-10 10:00"),
        "- 1000 1000 2000e 2000e 3000 -"
    );
    let lone = renamed(&old, &by_hand(&[("06-10 09:30", 105)]));
    assert_eq!(
        used(&lone, "new", "06-10 09:00", "06-10 09:45"),
        "2000e 2000e -"
    );
}

#[test]
fn a_late_reading_under_the_new_name_shapes_a_gap_of_the_old_one() {
    let old = by_hand(&[
        ("06-10 08:00", 100),
        ("06-10 09:00", 108),
        ("06-10 09:15", 109),
    ]);
    let estate = renamed(
        &old,
        &by_hand(&[("06-10 08:30", 102), ("06-10 09:30", 110)]),
    );
    assert_eq!(
        used(&estate, "new", "06-10 08:00", "06-10 09:30"),
        "1000e 1000e 3000e 3000e 1000 1000"
    );
}

#[test]
fn a_new_counter_under_the_new_name_is_a_reset_and_no_use() {
    let old = by_hand(&[
        ("06-10 08:30", 4999),
        ("06-10 08:45", 5000),
        ("06-10 09:00", 5001),
    ]);
    let new = by_hand(&[
        ("06-10 09:15", 3),
        ("06-10 09:30", 4),
        ("06-10 09:45", 5),
        ("06-10 10:00", 6),
    ]);
    let estate = renamed(&old, &new);
    assert_eq!(
        used(&estate, "new", "06-10 08:45", "06-10 09:45"),
        "1000 0m 1000 1000"
    );
    let breaks = Stored::new(&estate.database, &estate.config).breaks(
        "new",
        ACTIVE_IMPORT,
        between("06-10", "06-11"),
    );
    assert_eq!(breaks.unwrap()[0].kind, EventKind::CounterReset);
}

#[test]
fn a_spike_is_no_trusted_reading() {
    let estate = building("");
    let readings = [
        ("06-10", 100),
        ("06-11", 110),
        ("06-12", 9000),
        ("06-13", 130),
        ("06-14", 140),
        ("06-15", 150),
    ];
    estate.feed("main", &by_hand(&readings));
    let found = Stored::new(&estate.database, &estate.config).readings(
        "main",
        ACTIVE_IMPORT,
        between("06-11", "06-14"),
    );
    assert_eq!(
        found.unwrap(),
        [(local("06-11"), 110_000_000), (local("06-13"), 130_000_000)]
    );
}
