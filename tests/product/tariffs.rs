//! `tariff` and `bill --tariff`.

use crate::support::Site;

/// It used 720 kWh in June 2025.
fn shop() -> Site {
    let site = Site::new(
        "[[meter]]\nname = \"m\"\n[[tenant]]\nname = \"Shop\"\ntariff = \"t\"\nmeters = { m = 1 }\n\
         [[tariff]]\nname = \"t\"\ncurrency = \"USD\"\nenergy = 0.25",
    );
    site.write(
        "readings.csv",
        "time,meter,active_import_kwh\n2025-06-01 00:00,m,0\n2025-07-01 00:00,m,720\n",
    );
    site.ok("import readings.csv");
    site
}

#[test]
fn an_imported_rate_is_shown_compared_and_billed_but_not_issued() {
    let site = shop();
    site.write(
        "rate.json",
        r#"{"energyratestructure": [[{"rate": 0.1}]], "demandreactivepowercharge": 1}"#,
    );
    let imported = site.run("tariff import rate.json --name us");
    assert!(imported.stderr.contains("per kvar"));
    site.add(&imported.stdout);
    assert!(
        site.ok("tariff show us")
            .contains("It is 0.10 USD per kWh.")
    );
    site.fails("tariff show uss", 2, "did you mean");
    let ranks = site.ok("tariff compare --month 2025-06 --format csv");
    assert_eq!(
        ranks.lines().nth(1),
        Some("Shop,1,us,72.00,72.00,-108.00,USD,false,")
    );
    let statement = site.ok("bill --month 2025-06 --tariff us");
    assert!(
        statement.contains("72.00") && statement.contains("not a bill"),
        "{statement}"
    );
    site.fails(
        "bill --month 2025-06 --tariff us --issue",
        2,
        "cannot be used with",
    );
    site.fails(
        "tariff import rate.json --name us --output meterlog.toml",
        2,
        "would replace",
    );
    site.fails(
        "tariff import readings.csv --name us",
        2,
        "readings.csv: it is not JSON",
    );
}

#[test]
fn a_missing_price_file_stops_an_invoice_but_not_the_logger() {
    let site = shop();
    site.add("[[tariff.charge]]\nname = \"Spot\"\nper = \"kwh\"\nprices = \"spot.csv\"");
    let checked = site.run("check");
    assert!(format!("{}{}", checked.stdout, checked.stderr).contains("spot.csv"));
    site.start().stop();
    site.fails("bill --month 2025-06 --issue", 1, "no_price");
}
