//! `bill`, on readings that `import` brings in.

use std::fmt::Write;

use jiff::{Timestamp, ToSpan};
use serde_json::Value;

use crate::support::Site;

/// October 2025 in Rome, which has a day of 25 hours.
const QUARTERS: i64 = 31 * 96 + 4;

const SHOP: &str = r#"
[[meter]]
name = "shop"
max_kw = 100
[[tariff]]
name = "flat"
currency = "EUR"
energy = "0.25"
demand_per_kw = 3.1
fixed_per_month = 31
vat_percent = 10
[[tenant]]
name = "Shop"
tariff = "flat"
meters = { shop = 1 }
accept = ["coarse_counter"]
"#;

/// `counter` gives the reading, if any, at each quarter-hour edge of the month.
fn october(counter: impl Fn(i64) -> Option<i64>) -> Site {
    let site = Site::new(SHOP);
    let start: Timestamp = "2025-10-01T00:00:00+02:00".parse().unwrap();
    let mut csv = "time,meter,active_import_kwh\n".to_owned();
    for (edge, kwh) in (0..=QUARTERS).filter_map(|edge| Some((edge, counter(edge)?))) {
        writeln!(csv, "{},shop,{kwh}", start + (15 * edge).minutes()).unwrap();
    }
    site.write("readings.csv", csv);
    site.ok("import readings.csv");
    site
}

fn shown(value: &Value, keys: &[&str]) -> String {
    keys.iter()
        .map(|key| value[key].to_string())
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn a_month_with_a_gap_is_billed_to_the_cent_in_every_format() {
    let site = october(|edge| {
        (!(101..110).contains(&edge)).then_some(5000 + edge + i64::from(edge > 1000))
    });
    let statements = site.list("bill --month 2025-10");
    let statement = &statements[0];
    assert_eq!(
        shown(statement, &["from", "to"]),
        r#""2025-10-01T00:00:00+02:00" "2025-11-01T00:00:00+01:00""#
    );
    assert_eq!(
        shown(
            &statement["lines"][0],
            &["band", "quantity", "price", "amount"]
        ),
        "null 2981 0.25 745.25"
    );
    assert_eq!(
        shown(statement, &["net", "vat", "total"]),
        "801.05 80.11 881.16"
    );
    assert_eq!(
        shown(
            statement,
            &["estimated_kwh", "missing_intervals", "provisional"]
        ),
        "10 0 false"
    );
    assert_eq!(
        shown(&statement["peak"], &["kw", "time"]),
        r#"8 "2025-10-11T10:00:00+02:00""#
    );
    assert_eq!(
        shown(&statement["meters"][0], &["opening_kwh", "closing_kwh"]),
        "5000 7981"
    );
    assert_eq!(site.list("bill"), statements);
    for format in ["table", "csv", "html"] {
        assert!(
            site.ok(&format!("bill --tenant shop --format {format}"))
                .contains("881.16"),
            "{format}"
        );
    }
    site.ok("bill --output bill.xlsx");
    assert!(
        std::fs::read(site.path("bill.xlsx"))
            .unwrap()
            .starts_with(b"PK")
    );
}

#[test]
fn a_range_is_prorated_month_by_month() {
    let statements =
        october(|edge| Some(5000 + edge)).list("bill --from 2025-10-22 --to 2025-11-04");
    assert_eq!(statements.len(), 2);
    assert_eq!(
        shown(&statements[0], &["net", "missing_intervals", "provisional"]),
        "255.00 0 false"
    );
    assert_eq!(
        shown(&statements[1], &["net", "missing_intervals", "provisional"]),
        "3.10 288 true"
    );
}

#[test]
fn a_reset_is_shown_and_what_it_hides_is_not_billed() {
    let statement = october(|edge| {
        Some(if edge <= 1000 {
            5000 + edge
        } else {
            edge - 998
        })
    })
    .list("bill")
    .remove(0);
    assert_eq!(
        shown(
            &statement,
            &["energy_kwh", "missing_intervals", "provisional"]
        ),
        "2979 1 true"
    );
    let interruption = &statement["meters"][0]["breaks"][0];
    assert_eq!(
        shown(interruption, &["kind", "before_kwh", "after_kwh"]),
        r#""counter_reset" 6000 3"#
    );
}

#[test]
fn a_gap_with_unlikely_consumption_makes_the_statement_provisional() {
    let site = october(|edge| {
        (!(1001..1500).contains(&edge)).then_some(5000 + edge + i64::from(edge > 1000) * 2000)
    });
    let statement = site.list("bill").remove(0);
    assert_eq!(
        shown(&statement, &["missing_intervals", "provisional"]),
        "0 true"
    );
    assert!(
        statement["reasons"][0]
            .as_str()
            .unwrap()
            .contains("may have been swapped")
    );
}

#[test]
fn bad_requests_say_what_to_do() {
    let site = Site::new(SHOP);
    assert!(site.list("bill").is_empty());
    site.fails("bill --month 2025-13", 2, "such as 2026-10");
    site.fails(
        "bill --month 2025-10 --to 2025-10-05",
        2,
        "cannot be used with",
    );
    site.fails("bill --tenant Shopp", 2, "did you mean `Shop`");
    Site::new("").fails("bill", 2, "[[tenant]]");
    site.add("[[tenant]]\nname = \"Kiosk\"\ntariff = \"flat\"\nmeters = { shop = 0.1 }");
    assert!(
        site.json("check")["warnings"]
            .to_string()
            .contains("billed more than once")
    );
}

#[test]
fn a_remark_that_many_statements_share_is_said_once_in_plain_words() {
    let site = october(|edge| (edge < QUARTERS - 1).then_some(5000 + edge));
    for name in ["A", "B", "C", "D"] {
        site.add(&format!("[[meter]]\nname = \"{name}\"\n[[tenant]]\nname = \"{name}\"\ntariff = \"flat\"\nmeters = {{ {name} = 1 }}"));
    }
    let outcome = site.run("bill --month 2025-10 --format json");
    let lines = Vec::from_iter(outcome.stderr.lines());
    assert!(lines[0].starts_with(
        "warning: Shop from 2025-10-01 is provisional (missing): 2 quarter-hours are"
    ));
    assert_eq!(
        lines[3],
        "warning: The statements hold 2 more of this kind of remark."
    );
    assert_eq!(
        site.run("bill --month 2190-01 --format json").stderr,
        "warning: 5 statements are provisional (unfinished): The period is not over yet. Bill it once it is.\n"
    );
}

#[test]
fn a_virtual_meter_is_exported_and_balanced_and_takes_no_readings() {
    let site = october(|edge| Some(5000 + 3 * edge));
    site.add("[[meter]]\nname = \"kiosk\"\nparent = \"shop\"\n[[meter]]\nname = \"rest\"\nrest_of = \"shop\"");
    site.write(
        "kiosk.csv",
        "time,active_import_kwh\n2025-10-01 00:00,0\n2025-11-01 00:00,940\n",
    );
    site.fails("import kiosk.csv --meter rest", 2, "is virtual");
    site.fails("meter replace rest --final 1 --initial 0", 2, "is virtual");
    site.ok("import kiosk.csv --meter kiosk");
    assert_eq!(
        site.list("export intervals --meter rest --every 1mo")[0]["active_import_kwh"],
        8000
    );
    let columns = [
        "meter",
        "kwh",
        "children_kwh",
        "unaccounted_kwh",
        "unbilled_kwh",
    ];
    assert_eq!(
        shown(&site.list("balance --month 2025-10")[0], &columns),
        r#""shop" 8940 940 8000 0"#
    );
}
