use super::{charged, charges};
use crate::{
    billing::file_warnings,
    testing::estate::{Estate, doubts, june, shift},
};

/// It draws 3 kW by day and 1 kW by night.
fn dynamic(keys: &str) -> Estate {
    let estate = Estate::lone_shop(
        &charges(&[&format!("per = 'kwh', prices = 'spot.csv'{keys}")]),
        "",
    );
    estate.feed("shop", &june(shift(3000, 1000)));
    estate
}

/// 0.20 by day and -0.05 by night, for so many days of June.
fn hourly(days: usize) -> String {
    let row = |hour: usize| {
        let price = if (8..18).contains(&(hour % 24)) {
            "0.20"
        } else {
            "-0.05"
        };
        format!("2026-06-{:02} {:02}:00,{price}\n", 1 + hour / 24, hour % 24)
    };
    format!("time,price\n{}", String::from_iter((0..24 * days).map(row)))
}

#[test]
fn the_line_has_the_mean_price_weighted_by_energy_with_its_factor_and_margin() {
    let estate = dynamic(", factor = 2, price = 0.01");
    estate.write("spot.csv", &hourly(30));
    let statement = estate.june();
    // 900 kWh at 0.41, and 420 kWh at -0.09.
    assert_eq!(charged(&statement), ["A 1320 = 331.20"]);
    assert_eq!(statement.lines[1].price.to_string(), "0.250909");
    assert_eq!(doubts(&statement), "");
}

#[test]
fn a_hole_is_a_doubt_that_says_where_and_its_energy_is_not_billed_at_the_margin() {
    for (file, wanted, first) in [
        (hourly(29), "A 1276 = 1429.70", "2026-06-30 00:00"),
        (
            hourly(30).replace("10 09:00,0.20", "10 09:00,"),
            "A 1317 = 1475.40",
            "2026-06-10 09:00",
        ),
    ] {
        let estate = dynamic(", price = 1");
        estate.write("spot.csv", &file);
        let statement = estate.june();
        assert_eq!(charged(&statement), [wanted]);
        assert_eq!(doubts(&statement), "no_price");
        assert!(
            statement.reasons[0].contains("spot.csv") && statement.reasons[0].contains(first),
            "{:?}",
            statement.reasons
        );
    }
}

#[test]
fn a_hole_outside_the_charges_times_is_none() {
    let estate = dynamic(", when = { hours = '08:00-18:00' }");
    estate.write("spot.csv", &hourly(30).replace("-0.05", "-"));
    let statement = estate.june();
    assert_eq!(
        (charged(&statement).join(""), doubts(&statement)),
        ("A 900 = 180.00".to_owned(), String::new())
    );
}

#[test]
fn a_missing_or_malformed_file_is_named_by_the_bill_and_by_check() {
    let estate = dynamic("");
    for cause in ["spot.csv", "spot.csv: row 10"] {
        let statement = estate.june();
        assert_eq!(doubts(&statement), "no_price");
        assert!(
            statement.reasons[0].contains(cause),
            "{:?}",
            statement.reasons
        );
        assert!(file_warnings(&estate.config)[0].contains(cause));
        estate.write("spot.csv", &hourly(30).replace("0.20", "dear"));
    }
}

#[test]
fn prices_in_an_unlikely_unit_or_another_currency_are_doubted() {
    for (header, keys, price, wanted) in [
        ("price", "", "95", "unusual"),
        ("price", ", factor = 0.001", "95", ""),
        ("price EUR/MWh", "", "95", ""),
        ("price EUR/MWh", ", factor = 0.001", "95", "unusual"),
        ("price SEK/MWh", "", "950", "unusual"),
        ("price SEK/MWh", ", factor = 0.09", "950", ""),
    ] {
        let estate = dynamic(keys);
        estate.write(
            "spot.csv",
            &format!("time,{header}\n2026-06-01,{price}\n2026-07-01,{price}\n"),
        );
        assert_eq!(doubts(&estate.june()), wanted, "{header}{keys}");
    }
}

#[test]
fn a_large_lines_price_has_the_decimals_to_give_its_amount() {
    let estate = Estate::lone_shop(&charges(&["per = 'kwh', prices = 'spot.csv'"]), "");
    estate.write("spot.csv", &hourly(30));
    estate.feed("shop", &june(shift(300_000, 100_000)));
    let statement = estate.june();
    assert_eq!(charged(&statement), ["A 132000 = 15900.00"]);
    assert_eq!(statement.lines[1].price.to_string(), "0.12045455");
}
