use super::less_kiosk;
use crate::{
    billing::{LineKind, Statement},
    model::channel::ACTIVE_EXPORT,
    testing::estate::{Estate, amounts, by_hand, doubts, june, lines, month, shift, silent},
};

fn peak(statement: &Statement) -> String {
    let peak = statement.peak.as_ref().unwrap();
    format!(
        "{}{}",
        peak.kw,
        if peak.estimated { " estimated" } else { "" }
    )
}

#[test]
fn a_silent_meter_on_either_side_of_a_subtraction_makes_no_peak() {
    for quiet in ["shop", "kiosk"] {
        let estate = less_kiosk("demand_per_kw = 10");
        for (meter, levels) in [
            ("shop", june(shift(65_004, 5004))),
            ("kiosk", june(shift(60_000, 0))),
        ] {
            let is_silent = meter == quiet;
            estate.feed(
                meter,
                &if is_silent {
                    silent(levels, "06-10", "06-11")
                } else {
                    levels
                },
            );
        }
        let statement = estate.june();
        assert_eq!(
            lines(&statement),
            ["energy - 3602.88 = 900.72", "demand - 5.004 = 50.04"],
            "{quiet}"
        );
    }
}

#[test]
fn a_pool_of_the_rest_passes_on_no_false_peak() {
    let estate = Estate::new(
        "",
        r#"meter = [{ name = "main" }, { name = "flat", parent = "main" }, { name = "ev", parent = "main" }, { name = "common", rest_of = "main" }]
        tenant = [{ name = "Flat", tariff = "t", meters = { flat = 1 } }]
        pool = [{ name = "Common", meter = "common", split = "equal" }]"#,
    );
    estate.feed("main", &silent(june(shift(63_000, 3000)), "06-10", "06-11"));
    estate.feed("flat", &june(|_| 1000));
    estate.feed("ev", &june(shift(60_000, 0)));
    assert_eq!(peak(&estate.june()), "3");
}

#[test]
fn a_hand_read_sub_meter_leaves_an_even_load_and_an_estimated_peak() {
    let estate =
        less_kiosk("bands = \"it-arera\"\nenergy = { F1 = 3, F2 = 2, F3 = 1 }\ndemand_per_kw = 10");
    estate.feed("shop", &june(shift(64_004, 4004)));
    estate.feed("kiosk", &by_hand(&[("06-01", 0), ("07-01", 18_000)]));
    let statement = estate.june();
    assert_eq!(
        amounts(&statement, LineKind::Energy),
        ["2774.77", "1353.35", "1281.28"]
    );
    assert_eq!(peak(&statement), "4.004 estimated");
    assert_eq!(
        doubts(&statement),
        "estimated_prices kiosk, estimated_demand kiosk"
    );
}

#[test]
fn a_roof_behind_a_subtracted_meter_is_netted_by_the_quarter_hour() {
    let estate = less_kiosk("export = 0.05");
    estate.feed_both_ways("shop", shift(-6000, 5000));
    estate.feed_both_ways("kiosk", shift(-10_000, 1000));
    assert_eq!(
        lines(&estate.june()),
        ["energy - 2880 = 720.00", "export - 0 = 0.00"]
    );
}

#[test]
fn a_generator_counts_the_same_however_it_is_metered() {
    for (channel, keys) in [
        (ACTIVE_EXPORT, ""),
        ("active_import_kwh", ", counter = \"active_import_kwh\""),
    ] {
        let estate = Estate::new(
            "",
            &format!(
                r#"meter = [{{ name = "main" }}, {{ name = "pv", parent = "main" }}, {{ name = "rest", rest_of = "main" }}]
                tenant = [{{ name = "Owner", tariff = "t", meters = {{ rest = 1 }} }}]
                pool = [{{ name = "Roof", solar = "pv" {keys} }}]"#
            ),
        );
        estate.feed_both_ways("main", shift(-2000, 4000));
        estate.feed_counter("pv", channel, &june(shift(6000, 0)));
        let statement = estate.june();
        let kwh = [
            statement.energy_kwh,
            statement.solar_kwh,
            statement.grid_kwh,
        ];
        assert_eq!(
            kwh.map(|it| it.to_string()),
            ["2880", "1200", "1680"],
            "{channel}"
        );
        assert_eq!(doubts(&statement), "");
        let balance = estate.balances(month("06")).remove(0);
        assert_eq!(
            [balance.kwh, balance.children_kwh, balance.unbilled_kwh].map(|it| it.to_string()),
            ["1080", "-1800", "0"]
        );
    }
}

#[test]
fn shares_and_tariffs_change_within_one_statement() {
    let mut estate = Estate::lone_shop("fixed_per_month = 30", "");
    estate.add(
        "[[meter]]\nname = \"kiosk\"\n[[tenant]]\nname = \"Shop\"\nfrom = 2026-06-11\nmeters = { shop = 1, kiosk = -1 }\n\
         [[tariff]]\nname = \"u\"\ncurrency = \"EUR\"\nenergy = 1\n[[tenant]]\nname = \"Shop\"\nfrom = 2026-06-21\ntariff = \"u\"",
    );
    estate.feed("shop", &by_hand(&[("06-01", 0), ("07-01", 2880)]));
    estate.feed("kiosk", &by_hand(&[("06-11", 0), ("07-01", 480)]));
    let statement = estate.june();
    assert_eq!(
        lines(&statement),
        [
            "energy - 1680 = 420.00",
            "fixed - 0.666667 = 20.00",
            "energy - 720 = 720.00"
        ]
    );
    assert_eq!(
        Vec::from_iter(statement.meters.iter().map(|it| it.used_kwh.to_string())),
        ["2880", "480"]
    );
    assert_eq!(
        (statement.tariff.as_str(), doubts(&statement).as_str()),
        ("t, u", "estimated_prices")
    );
}

#[test]
fn three_thirds_are_the_whole() {
    let third =
        |name| format!(r#"{{ name = "{name}", tariff = "t", meters = {{ stairs = "1/3" }} }}"#);
    let estate = Estate::new(
        "",
        &format!(
            "meter = [{{ name = \"stairs\" }}]\ntenant = [{}]",
            ["A", "B", "C"].map(third).join(", ")
        ),
    );
    estate.feed(
        "stairs",
        &by_hand(&[("06-01", 0), ("07-01", 1000), ("08-01", 1900)]),
    );
    let parts = |asked| {
        Vec::from_iter(
            estate
                .bills(month(asked))
                .iter()
                .map(|it| it.energy_kwh.to_string()),
        )
    };
    assert_eq!(parts("06"), ["333.333333", "333.333333", "333.333334"]);
    assert_eq!(parts("07"), ["300"; 3]);
}

#[test]
fn only_an_interpolated_reading_is_marked() {
    let estate = Estate::lone_shop("", "");
    estate.feed(
        "shop",
        &by_hand(&[
            ("05-01 10:00", 0),
            ("06-01", 500),
            ("06-30", 790),
            ("07-02", 810),
        ]),
    );
    let marks = |asked| {
        let meter = estate.bills(month(asked)).remove(0).meters.remove(0);
        format!(
            "{} {} {} {}",
            meter.opening_kwh.unwrap(),
            meter.opening_estimated,
            meter.closing_kwh.unwrap(),
            meter.closing_estimated
        )
    };
    assert_eq!(
        ["05", "06", "07"].map(marks),
        [
            "0 false 500 false",
            "500 false 800 true",
            "800 true 810 false"
        ]
    );
}
