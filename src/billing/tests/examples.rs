use std::fs;

use crate::{
    model::channel::REACTIVE_IMPORT,
    printing::write_tariff,
    testing::estate::{Estate, between, by_hand, counted, doubts, month},
};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/config/tariffs");

/// Through January the shop draws 10 kW and 5 kvar, and 40 m3 of water.
fn on_example(name: &str) -> Estate {
    let text = fs::read_to_string(format!("{FOLDER}/{name}.toml")).unwrap();
    assert!(text.contains("The prices are made up."), "{name}");
    let mut estate = Estate::lone_shop(
        &format!("energy = 0\n{text}"),
        "figures = { contracted_kw = 15, agreed_kva = 10 }",
    );
    estate.edit("tariff = \"t\"", &format!("tariff = \"{name}\""));
    let january = between("01-01", "02-01");
    estate.feed("shop", &counted(january, |_| 10_000));
    estate.feed_counter("shop", REACTIVE_IMPORT, &counted(january, |_| 5000));
    estate.feed_counter("shop", "water_m3", &by_hand(&[("01-01", 0), ("02-01", 40)]));
    estate.write(
        "day-ahead.csv",
        "time,price\n2026-01-01,0.10\n2026-02-01,0.10\n",
    );
    estate
}

#[test]
fn each_example_bills_what_a_calculator_gives() {
    let wanted = [
        ("british-half-hourly", "1694.28", "2033.14"),
        ("french-tempo", "1062.40", "1272.56"),
        ("german-dynamic", "2022.80", "2407.13"),
        ("italian-business", "1520.56", "1855.08"),
        ("us-commercial", "660.64", "660.64"),
        ("water", "113.00", "124.30"),
    ];
    assert_eq!(fs::read_dir(FOLDER).unwrap().count(), wanted.len());
    for (name, net, total) in wanted {
        let statement = on_example(name).bills(month("01")).remove(0);
        assert_eq!(
            [
                statement.net.to_string(),
                statement.total.to_string(),
                doubts(&statement)
            ],
            [net, total, ""],
            "{name}"
        );
    }
}

#[test]
fn a_tariff_is_told_in_words() {
    for (name, parts) in [
        (
            "us-commercial",
            &[
                "0.09 USD up to 200 kWh for each kW of the peak",
                "At least 80 % of the highest peak of the 11 months before",
                "Monday to Friday, 12:00-18:00, in June to September",
                "3 % of Customer charge + Energy",
                "at least 100.00 USD",
            ][..],
        ),
        (
            "french-tempo",
            &[
                "Band red_hp is red days, 06:00-22:00",
                "from 06:00 to 06:00",
                "Its VAT is 5.5 %",
            ],
        ),
        (
            "british-half-hourly",
            &[
                "per kVA of the highest 30 minutes, each day",
                "1.50 GBP a day",
            ],
        ),
    ] {
        let mut words = Vec::new();
        write_tariff(&on_example(name).config.billing.tariffs[1], &mut words).unwrap();
        let words = String::from_utf8(words).unwrap();
        assert!(parts.iter().all(|part| words.contains(part)), "{words}");
    }
}
