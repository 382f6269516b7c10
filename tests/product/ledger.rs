use jiff::{Timestamp, ToSpan};
use serde_json::Value;

use crate::support::{Site, wait_until};

/// Imports a reading for each quarter-hour from `start` on.
fn import(site: &Site, start: &str, values: impl IntoIterator<Item = i64>) {
    let start: Timestamp = start.parse().unwrap();
    let rows: String = (0_i64..)
        .zip(values)
        .map(|(n, value)| format!("{},main,{value}\n", start + (15 * n).minutes()))
        .collect();
    site.write("rows.csv", format!("time,meter,active_import_kwh\n{rows}"));
    site.ok("import rows.csv --force");
}

fn kwh(rows: &[Value]) -> Vec<f64> {
    rows.iter()
        .map(|row| row["active_import_kwh"].as_f64().unwrap_or(0.0))
        .collect()
}

fn total(site: &Site, words: &str) -> f64 {
    kwh(&site.list(&format!("export intervals {words}")))
        .iter()
        .sum()
}

#[test]
fn totals_agree_at_every_grain_through_a_25_hour_day_and_in_sql() {
    let site = Site::new("[[meter]]\nname = \"main\"");
    import(&site, "2025-10-25T00:00:00+02:00", 0..=(96 + 100 + 96));
    for every in ["15m", "30m", "1h", "1d", "1mo"] {
        assert_eq!(total(&site, &format!("--every {every}")), 292.0, "{every}");
    }
    let days = site.list("export intervals --every 1d");
    assert_eq!(
        (kwh(&days), &days[1]["end"]),
        (
            vec![96.0, 100.0, 96.0],
            &Value::from("2025-10-27T00:00:00+01:00")
        )
    );
    assert_eq!(
        site.list("export intervals --every 1mo")[0]["quality"],
        "partial"
    );
    assert_eq!(
        site.list("export intervals --from 2025-11-01 --to 2025-11-02 --every 1d")[0]["quality"],
        "missing"
    );
    let sql = rusqlite::Connection::open(site.path("meterlog.db")).unwrap();
    let in_sql = sql.query_row(
        "SELECT sum(active_import_kwh) FROM intervals WHERE meter = 'main' AND quality = 'measured'",
        [],
        |row| row.get(0),
    );
    assert_eq!(in_sql, Ok(292.0));
    site.ok("export intervals --output days.xlsx");
    assert!(
        std::fs::read(site.path("days.xlsx"))
            .unwrap()
            .starts_with(b"PK")
    );
}

#[test]
fn a_swap_that_is_reported_late_is_found_and_loses_nothing() {
    let site = Site::new("[[meter]]\nname = \"main\"");
    import(&site, "2025-11-03T00:00:00Z", [5000, 5005, 5, 8, 9]);
    assert_eq!(total(&site, ""), 9.0);
    site.fails(
        "meter replace main --final 50100 --initial 3",
        2,
        "does not follow",
    );
    site.ok("meter replace main --final 5010 --initial 3");
    assert_eq!(total(&site, ""), 16.0);
    site.fails(
        "meter replace main --final 5010 --initial 3",
        2,
        "already recorded",
    );
    site.ok("db verify");
}

#[test]
fn a_mended_max_kw_takes_effect_with_a_rebuild() {
    let site = Site::new("[[meter]]\nname = \"main\"\nmax_kw = 10");
    import(&site, "2025-11-03T00:00:00Z", (0..13).map(|n| 100 * n));
    assert!(
        site.status()["meters"][0]["error"]
            .as_str()
            .unwrap()
            .contains("max_kw")
    );
    site.write(
        "meterlog.toml",
        site.read("meterlog.toml")
            .replace("max_kw = 10", "max_kw = 500"),
    );
    site.fails("db verify", 1, "db rebuild");
    site.ok("db rebuild");
    assert_eq!(
        (total(&site, ""), &site.status()["meters"][0]["error"]),
        (1200.0, &Value::Null)
    );
}

#[test]
fn a_running_logger_seals_an_import_and_can_be_backed_up() {
    let site = Site::polling(&["npm"]);
    site.add("[[meter]]\nname = \"main\"");
    let _simulator = site.simulate(&["npm"]);
    let _logger = site.start();
    import(&site, "2025-11-03T00:00:00Z", 0..500);
    let before = site.list("export readings --meter main");
    let sql = rusqlite::Connection::open(site.path("meterlog.db")).unwrap();
    wait_until("sealing", || {
        sql.query_row("SELECT total(readings) >= 500 FROM block", [], |row| {
            row.get(0)
        })
        .unwrap()
    });
    site.await_readings("m1", 2);
    site.ok("db backup copy.db");
    site.ok("db compact");
    site.await_readings("m1", 1);
    site.write("copy.toml", "[storage]\npath = \"copy.db\"");
    site.ok("db verify --config copy.toml");
    assert_eq!(
        site.list("export readings --meter main --config copy.toml"),
        before
    );
}
