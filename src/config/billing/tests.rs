use std::path::Path;

use super::*;
use crate::config::Config;

const TARIFF: &str = "[[tariff]]\nname = \"t\"\ncurrency = \"EUR\"\n";

fn read(text: &str) -> Result<Billing> {
    let text = format!(
        "{TARIFF}{text}\n[site]\nid = \"s\"\ntimezone = \"UTC\"\n[[meter]]\nname = \"main\"\n"
    );
    Config::parse(&text, Path::new("m.toml")).map(|config| config.billing)
}

fn tenant(name: &str, more: &str) -> String {
    format!("[[tenant]]\nname = \"{name}\"\ntariff = \"t\"\n{more}\n")
}

#[test]
fn own_bands_follow_days_hours_months_and_holidays() {
    let billing = read(
        r#"energy = 1
        holidays = [2026-12-09, "12-07", "easter-2"]
        [tariff.bands]
        peak = [{ days = "Mon-Fri", hours = ["08:00-12:15", "17-20"], months = "nov-apr" }]
        night = { hours = "22:00-06:00" }
        feast = { days = "holiday", hours = "06:00-22:00" }
        other = "rest""#,
    );
    let bands = &billing.unwrap().tariffs[0].periods[0].bands;
    for (time, name) in [
        ("2026-12-01T12:00", "peak"),
        ("2026-12-01T12:15", "other"),
        ("2026-12-01T05:45", "night"),
        ("2026-12-05T09:00", "other"),
        ("2026-10-01T09:00", "other"),
        ("2026-12-07T09:00", "feast"),
        ("2026-12-07T23:00", "night"),
        ("2026-12-09T09:00", "feast"),
        ("2027-12-09T09:00", "peak"),
        ("2026-04-03T09:00", "feast"),
    ] {
        assert_eq!(
            bands.names[bands.at(format!("{time}:00").parse().unwrap())].as_deref(),
            Some(name),
            "{time}"
        );
    }
}

#[test]
fn mistakes_give_the_line_and_the_cause() {
    let bands = |bands: &str| format!("energy = 1\nbands = {{ {bands} }}");
    let let_to = |more: &str| format!("energy = 1\n{}", tenant("A", more));
    for (text, part) in [
        (
            bands(r#"a = { hours = "0-12" }, b = { hours = "11:30-24" }"#),
            ":5: `b`: it overlaps `a` on Monday at 11:30",
        ),
        (
            bands(r#"a = { days = "mon-sat" }, b = { days = "sun", hours = "0-23" }"#),
            "covers Sunday at 23:00",
        ),
        (
            bands(r#"a = { days = "mon-sun" }"#) + "\nholidays = \"12-25\"",
            "no band covers holidays at 00:00",
        ),
        (bands(r#"a = "rest", b = "rest""#), "already takes the rest"),
        (
            bands(r#"a = { hours = "08:10-09:00" }"#),
            "on the quarter-hour",
        ),
        (bands(r#"a = { months = 13 }"#), "\"13\" is not understood"),
        (bands(""), "no band covers Monday"),
        (
            bands("a = \"rest\"") + "\nholidays = [\"25-12\"]",
            "month first",
        ),
        (
            "bands = \"it-arera\"\nenergy = { F1 = 1, F2 = 1 }".into(),
            "band \"F3\" has no price",
        ),
        ("energy = { F1 = 1 }".into(), "add `bands`"),
        ("energy = 1e40".into(), ":4: `energy`"),
        (format!("energy = 1\n{TARIFF}"), "later `from`"),
        (
            format!(
                "energy = 1\n{}from = 2026-07-01",
                TARIFF.replace("EUR", "USD")
            ),
            "is in EUR",
        ),
        (let_to("meters = { mian = 1 }"), "did you mean `main`"),
        (let_to("meters = { main = -1 }"), "share above 0"),
        (
            let_to("meters = { main = 1 }\nfrom = 2026-02-01\nto = 2026-02-01"),
            "later than `from`",
        ),
        (
            let_to("meters = { main = 1 }") + &tenant("a", "meters = { main = 1 }"),
            "already used",
        ),
    ] {
        let message = read(&text).unwrap_err().message;
        assert!(message.contains(part), "{text}\n{message}");
    }
}

#[test]
fn a_meter_billed_twice_is_warned_of_only_if_the_tenancies_overlap() {
    let warnings = |arrival: &str| {
        let old = tenant("Old", "meters = { main = 1 }\nto = 2026-03-10");
        let new = tenant(
            "New",
            &format!("meters = {{ main = 0.5 }}\nfrom = {arrival}"),
        );
        read(&format!("energy = 1\n{old}{new}")).unwrap().warnings()
    };
    assert!(warnings("2026-03-10").is_empty());
    assert!(
        warnings("2026-03-09")[0]
            .contains("from 2026-03-09: its shares add up to 1.5 (Old 1, New 0.5)")
    );
}
