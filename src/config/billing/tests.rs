use std::path::Path;

use super::*;
use crate::config::{Config, Dates};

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
    let Prices { bands, special, .. } = &billing.unwrap().tariffs[0].periods[0];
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
            bands.names
                [bands.at(special.moment(format!("{time}:00").parse().unwrap(), |_, _| false))]
            .as_deref(),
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

fn warnings(meters: &str, tenants: &[&str]) -> String {
    let tenants = String::from_iter(
        tenants
            .iter()
            .enumerate()
            .map(|(place, keys)| tenant(&format!("T{place}"), keys)),
    );
    let text = format!("meter = [{meters}]\n{TARIFF}energy = 1\n{tenants}");
    Config::parse(&text, Path::new("m.toml"))
        .unwrap()
        .coverage_warnings(Dates::default())
        .join("\n")
}

#[test]
fn energy_that_is_billed_twice_or_to_nobody_is_warned_of() {
    let apart = r#"{ name = "shop" }, { name = "kiosk" }, { name = "spare" }"#;
    let tree = r#"{ name = "shop" }, { name = "kiosk", parent = "shop" }, { name = "rest", rest_of = "shop" }, { name = "both", sum = { shop = 1, kiosk = -1 } }"#;
    let less = "meters = { shop = 1, kiosk = -1 }";
    let kiosk = "meters = { kiosk = 1 }";
    let third = "meters = { kiosk = \"1/3\" }";
    let leaving = "meters = { kiosk = 1 }\nto = 2026-03-10";
    for (meters, tenants, wanted) in [
        (apart, &[less, kiosk][..], ""),
        (tree, &[less, third, third, third], ""),
        (tree, &["meters = { rest = 1 }", kiosk], ""),
        (tree, &["meters = { both = 1 }", kiosk], ""),
        (
            apart,
            &[leaving, "meters = { kiosk = 1 }\nfrom = 2026-03-10"],
            "",
        ),
        (
            apart,
            &[
                leaving,
                "meters = { kiosk = 0.5 }\nfrom = 2026-03-09\nto = 2026-03-10",
            ],
            "from 2026-03-09: its shares add up to 1.5 (T0 1, T1 0.5)",
        ),
        (
            apart,
            &[less],
            "\"kiosk\" has energy that is billed to nobody: it is subtracted",
        ),
        (
            apart,
            &[third, third],
            "billed to nobody: its shares add up to 0.666666667",
        ),
        (
            tree,
            &["meters = { shop = 1 }", kiosk],
            "\"kiosk\" is billed more than once",
        ),
        (
            tree,
            &[less, kiosk, "meters = { rest = 1 }"],
            "\"shop\" is billed more than once",
        ),
    ] {
        let found = warnings(meters, tenants);
        assert!(
            found.contains(wanted) && found.lines().count() == usize::from(!wanted.is_empty()),
            "{tenants:?}: {found}"
        );
    }
}

#[test]
fn mistakes_in_the_tree_pools_and_invoices_say_what_to_do() {
    let meter = |keys: &str| format!("[[meter]]\nname = \"x\"\n{keys}");
    let let_to = |keys: &str| tenant("A", &format!("meters = {{ main = 1 }}\n{keys}"));
    let pool = |keys: &str| format!("{}[[pool]]\nname = \"P\"\n{keys}", let_to(""));
    let notify = |keys: &str| format!("[[notify]]\nname = \"n\"\n{keys}");
    for (text, part) in [
        (meter("parent = \"x\""), "a circle: x -> x"),
        (
            meter("sum = { y = 1 }\n[[meter]]\nname = \"y\"\nrest_of = \"x\""),
            "a circle",
        ),
        (
            meter("rest_of = \"main\"\nparent = \"main\""),
            "nobody's child",
        ),
        (meter("rest_of = \"main\"\nmax_kw = 5"), "is virtual"),
        (meter("was = \"main\""), "is the name of a [[meter]]"),
        (tenant("A", "meters = { main = \"1/0\" }"), "not a fraction"),
        (let_to("accept = [\"unusal\"]"), "did you mean `unusual`"),
        (let_to("cycle = \"monthly\""), "give \"readings\""),
        (
            let_to("email = \"a@example.com\\nBcc: b@example.com\""),
            "on one line",
        ),
        (
            let_to("to = 2026-03-01") + &let_to("from = 2026-04-01"),
            "has left by then",
        ),
        (let_to("") + &let_to(""), "repeat it with a later `from`"),
        (
            pool("meter = \"main\"\nsplit = \"area\""),
            "has no figure \"area\"",
        ),
        (
            pool("meter = \"main\"\nsolar = \"main\""),
            "one of `meter`, `solar` and `costs`",
        ),
        (
            pool(
                "split = \"use\"\ncosts = [{ from = 2026-01-01, to = 2026-02-01, amount = 1.005 }]",
            ),
            "at most 2 decimals",
        ),
        (
            "[billing]\nnumber = \"{year}\"".to_owned(),
            "give {number} once",
        ),
        (
            notify("url = \"smtp://me:secret@host\""),
            "take the login out",
        ),
        (
            notify("url = \"smtp://host\"\nfrom = \"a@example.com\""),
            "`alarms = false`",
        ),
    ] {
        let message = read(&format!("energy = 1\n{text}")).unwrap_err().message;
        assert!(
            message.contains(part) && !message.contains("secret"),
            "{text}\n{message}"
        );
    }
}

#[test]
fn a_slip_in_an_iban_is_warned_of() {
    let warnings = |iban: &str| {
        read(&format!("energy = 1\n[billing]\niban = {iban:?}"))
            .unwrap()
            .invoicing
            .warnings()
            .len()
    };
    assert_eq!(
        [
            "IT60 X054 2811 1010 0000 0123 456",
            "IT60X0542811101000000123465"
        ]
        .map(warnings),
        [0, 1]
    );
}

#[test]
fn a_mistake_in_a_charge_gives_its_line_and_key() {
    for (keys, part) in [
        ("per = 'kwhh'\nprice = 1", ":6: `per`: \"kwhh\" is no unit"),
        ("per = 'exprt_kwh'\nprice = 1", "did you mean `export_kwh`"),
        ("per = 'kwh'", "`price`"),
        (
            "per = 'kw'\nprice = 1\nwindow = '1h'\nbands = 'a'\n[tariff.bands]\na = { hours = '16:30-17:30' }\nb = 'rest'",
            "no such window",
        ),
        ("per = 'amount'\nprice = 5", "write 5 % as 0.05"),
        (
            "per = 'kw'\nprice = 1\nwindow = '1h'\nwhen = { hours = '16:30-17:30' }",
            ":8: `window`: no such window",
        ),
        (
            "per = 'day'\nprice = 1\n[[tariff]]\nname = 't'\nfrom = 2026-01-01\ncharge = [{ name = 'a', per = 'day', price = 2 }]",
            "both this and \"A\"",
        ),
        (
            "per = 'kwh'\nprice = 1\nsteps = [{ price = 1 }]",
            ":8: `steps`: it takes the place",
        ),
        (
            "per = 'kwh'\nsteps = [{ up_to = 5, price = 1 }]",
            "the last takes all",
        ),
        (
            "per = 'kwh'\nsteps = [{ up_to = 5, price = 1 }, { up_to = 5, price = 1 }, { price = 1 }]",
            "must be above 5",
        ),
        (
            "per = 'kwh'\nsteps_per = 'week'\nsteps = [{ price = 1 }]",
            ":7: `steps_per`",
        ),
        (
            "per = 'kwh'\nprice = 1\nratchet = { percent = 80, months = 1 }",
            ":8: `ratchet`: this is for a peak",
        ),
        ("per = 'kw'\nprice = 1\nwindow = '20m'", ":8: `window`"),
        ("per = 'kwh'\nprice = 1\nfactor = 2", "it needs `prices`"),
        ("per = 'kwh'\nprice = 1\nbands = 'F1'", "no band \"F1\""),
        (
            "per = 'kwh'\nprice = 1\nwhen = { days = 'red' }",
            "\"red\" is not understood",
        ),
        (
            "per = 'amount'\nprice = 1\nof = 'A'",
            "no charge \"A\" above",
        ),
        (
            &format!(
                "per = 'contracted_kw'\nprice = 1\n{}",
                tenant("A", "meters = { main = 1 }")
            ),
            "needs the figure `contracted_kw`",
        ),
    ] {
        let message = read(&format!("[[tariff.charge]]\nname = 'A'\n{keys}"))
            .unwrap_err()
            .message;
        assert!(message.contains(part), "{message}");
    }
}
