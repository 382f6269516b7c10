use super::{charges, less_kiosk};
use crate::{
    billing::LineKind,
    invoicing,
    model::channel::{ACTIVE_EXPORT, REACTIVE_IMPORT},
    testing::estate::{
        Estate, amounts, between, by_hand, counted, doubts, june, lines, local, month,
    },
};

/// 4.004 kW, and `peak` W in the quarter-hour from 11:00 on 4 June.
fn with_peak(estate: &Estate, peak: i64) {
    estate.feed(
        "shop",
        &june(|time| {
            if time.to_string() == "2026-06-04T11:00:00" {
                peak
            } else {
                4004
            }
        }),
    );
}

#[test]
fn italian_bands_have_their_hours_through_a_clock_change_and_easter() {
    let estate = Estate::lone_shop("bands = \"it-arera\"", "");
    estate.feed("shop", &counted(between("03-01", "05-01"), |_| 1000));
    for (asked, hours) in [("03", ["242", "174", "327"]), ("04", ["231", "153", "336"])] {
        let statement = estate.bills(month(asked)).remove(0);
        assert_eq!(
            Vec::from_iter(statement.lines.iter().map(|it| it.quantity.to_string())),
            hours
        );
    }
}

#[test]
fn every_kind_of_line_is_rounded_half_up_on_its_own() {
    let prices = "energy = 0.1\nexport = 0.05\nreactive = { free_ratio = 0.5, price = 0.01 }\n\
                  demand_per_kw = 4.1\nfixed_per_month = 12.005\nvat_percent = 22";
    let estate = Estate::lone_shop(prices, "");
    with_peak(&estate, 12_000);
    estate.feed_counter(
        "shop",
        ACTIVE_EXPORT,
        &[(local("06-01"), 0), (local("07-01"), 100)].into(),
    );
    estate.feed_counter(
        "shop",
        REACTIVE_IMPORT,
        &by_hand(&[("06-01", 0), ("07-01", 1500)]),
    );
    let statement = estate.june();
    assert_eq!(
        lines(&statement),
        [
            "energy - 2884.879 = 288.49",
            "export - 0.1 = -0.01",
            "reactive - 57.5605 = 0.58",
            "demand - 12 = 49.20",
            "fixed - 1 = 12.01"
        ]
    );
    assert_eq!(
        [statement.net, statement.vat, statement.total].map(|it| it.to_string()),
        ["350.27", "77.06", "427.33"]
    );
    assert_eq!(doubts(&statement), "");
    assert_eq!(statement.peak.unwrap().time.time, local("06-04 11:00"));
}

#[test]
fn amounts_have_the_currencys_minor_unit() {
    for (currency, total) in [("JPY", "356"), ("USD", "355.54"), ("KWD", "355.536")] {
        let mut estate = Estate::lone_shop("energy = 0.12345", "");
        estate.edit("EUR", currency);
        estate.feed("shop", &by_hand(&[("06-01", 0), ("07-01", 2880)]));
        assert_eq!(estate.june().total.to_string(), total);
    }
}

#[test]
fn a_change_of_prices_leaves_one_peak() {
    for (change, wanted) in [
        ("energy = 0.3", &["600.00"][..]),
        ("demand_per_kw = 13", &["200.00", "520.00"]),
    ] {
        let estate = Estate::lone_shop(
            &format!("demand_per_kw = 10\n[[tariff]]\nname = \"t\"\nfrom = 2026-06-11\n{change}"),
            "",
        );
        with_peak(&estate, 60_000);
        assert_eq!(amounts(&estate.june(), LineKind::Demand), wanted);
    }
}

#[test]
fn a_change_of_vat_and_a_move_split_and_prorate_the_month() {
    let prices = "energy = 0.1\ndemand_per_kw = 3\nfixed_per_month = 30\nvat_percent = 10\n\
                  [[tariff]]\nname = \"t\"\nfrom = 2026-06-21\nenergy = 0.2\nvat_percent = 20";
    let estate = Estate::lone_shop(prices, "from = 2026-06-06");
    with_peak(&estate, 60_000);
    let statement = estate.june();
    assert_eq!(
        lines(&statement)[..3],
        [
            "energy - 1441.44 = 144.14",
            "demand - 4.004 = 6.01",
            "fixed - 0.5 = 15.00"
        ]
    );
    assert_eq!(
        lines(&statement)[3..],
        [
            "energy - 960.96 = 192.19",
            "demand - 4.004 = 4.00",
            "fixed - 0.333333 = 10.00"
        ]
    );
    assert_eq!(statement.vat.to_string(), "57.76");
}

#[test]
fn a_third_of_a_month_rounds_as_if_it_were_divided_last() {
    let estate = Estate::lone_shop("fixed_per_month = 0.015", "from = 2026-06-21");
    assert_eq!(amounts(&estate.june(), LineKind::Fixed), ["0.01"]);
}

#[test]
fn negative_quarter_hours_net_within_their_band_and_no_further() {
    let estate = less_kiosk("bands = \"it-arera\"\nenergy = 1");
    estate.feed("shop", &june(|_| 1000));
    estate.feed(
        "kiosk",
        &june(|time| match time.to_string().as_str() {
            "2026-06-01T09:00:00" => 96_000,
            "2026-06-01T07:00:00" => 800_000,
            _ => 0,
        }),
    );
    let statement = estate.june();
    assert_eq!(
        lines(&statement),
        [
            "energy F1 207 = 207.00",
            "energy F2 0 = 0.00",
            "energy F3 320 = 320.00"
        ]
    );
    assert_eq!(doubts(&statement), "negative");
    assert!(statement.warnings[0].contains("band F2") && statement.warnings[0].contains("-31 kWh"));
}

#[test]
fn an_absurd_amount_is_an_error_and_no_panic() {
    let mut doubling = vec!["per = 'amount', price = 1"; 26];
    doubling[0] = "per = 'kw', at_least = 1e12, each = 'day', price = 1e9";
    let estate = Estate::lone_shop(&charges(&doubling), "");
    with_peak(&estate, 4004);
    let outcome = invoicing::statements(
        &estate.config,
        &estate.database,
        month("06"),
        None,
        estate.now,
    );
    assert!(outcome.err().unwrap().message.contains("too large"));
}
