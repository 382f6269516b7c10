use crate::{
    billing::{Asked, LineKind, Statement},
    model::channel::ACTIVE_EXPORT,
    testing::estate::{Estate, amounts, between, by_hand, doubts, june, month, shift},
};

/// Three tenants of 85, 120 and 47 m2, who each have the meter of their name. `last` has more keys for the florist.
fn neighbours(pool: &str, last: &str) -> Estate {
    let tenant = |name: &str, area, keys| {
        format!(
            r#"{{ name = "{name}", tariff = "t", meters = {{ {name} = 1 }}, figures = {{ m2 = {area} }} {keys} }}"#
        )
    };
    let tenants = [
        tenant("bakery", 85, ""),
        tenant("dentist", 120, ""),
        tenant("florist", 47, last),
    ];
    let meters = r#"meter = [{ name = "bakery" }, { name = "dentist" }, { name = "florist" }, { name = "shared" }]"#;
    Estate::new(
        "",
        &format!(
            "{meters}\ntenant = [{}]\n[[pool]]\nname = \"P\"\n{pool}",
            tenants.join(", ")
        ),
    )
}

fn read_june(estate: &Estate, kwh: [i64; 4]) {
    for (meter, kwh) in ["bakery", "dentist", "florist", "shared"]
        .into_iter()
        .zip(kwh)
    {
        estate.feed(meter, &by_hand(&[("06-01", 0), ("07-01", kwh)]));
    }
}

fn each(estate: &Estate, show: impl Fn(&Statement) -> String) -> Vec<String> {
    estate.bills(month("06")).iter().map(show).collect()
}

fn cost(amount: &str, to: &str, split: &str) -> String {
    format!(
        "costs = [{{ from = 2026-06-01, to = 2026-{to}, amount = {amount} }}]\nsplit = \"{split}\""
    )
}

#[test]
fn energy_is_split_to_a_millionth_by_a_figure_equally_or_by_use() {
    for (split, wanted) in [
        ("m2", ["437.301587", "676.190476", "586.507937"]),
        ("equal", ["433.333334", "533.333333", "733.333333"]),
        ("use", ["242.857143", "485.714286", "971.428571"]),
    ] {
        let estate = neighbours(&format!("meter = \"shared\"\nsplit = \"{split}\""), "");
        read_june(&estate, [100, 200, 400, 1000]);
        assert_eq!(each(&estate, |it| it.energy_kwh.to_string()), wanted);
    }
}

#[test]
fn each_day_of_energy_goes_to_those_who_were_there() {
    let estate = neighbours(
        "meter = \"shared\"\nsplit = \"equal\"\nfrom = 2026-06-11",
        ", from = 2026-06-21",
    );
    read_june(&estate, [0, 0, 0, 2160]);
    assert_eq!(
        each(&estate, |it| it.energy_kwh.to_string()),
        ["600", "600", "240"]
    );
}

#[test]
fn a_cost_is_split_to_the_cent_by_largest_remainder() {
    for (pool, last, wanted) in [
        (
            cost("1234.56", "07-01", "use"),
            "",
            ["160.33", "368.77", "705.46"],
        ),
        (
            cost("-100", "07-01", "equal"),
            "",
            ["-33.34", "-33.33", "-33.33"],
        ),
        (
            cost("662", "07-01", "m2"),
            ", from = 2026-06-21",
            ["255.00", "360.00", "47.00"],
        ),
    ] {
        let estate = neighbours(&pool, last);
        read_june(&estate, [300, 690, 1320, 0]);
        assert_eq!(
            each(&estate, |it| amounts(it, LineKind::Pool).concat()),
            wanted
        );
    }
}

#[test]
fn a_quarters_cost_is_earned_month_by_month_and_what_it_leaves_uncovered_is_in_doubt() {
    let estate = neighbours(&cost("100", "09-01", "equal"), "");
    estate.feed(
        "bakery",
        &by_hand(&[
            ("06-01", 0),
            ("07-01", 30),
            ("08-01", 60),
            ("09-01", 90),
            ("10-01", 120),
        ]),
    );
    let mut bills = estate.bills(Asked::Range(between("06-01", "10-01")));
    bills.retain(|it| it.tenant == "bakery");
    let shown = bills
        .iter()
        .map(|it| amounts(it, LineKind::Pool).concat() + &doubts(it));
    assert_eq!(
        Vec::from_iter(shown),
        ["10.87", "11.24", "11.23", "no_price"]
    );
}

#[test]
fn a_neighbours_doubtful_use_is_everyones_doubt_and_names_nobody() {
    for (readings, code) in [
        (
            &[("05-01", 0), ("06-01", 300), ("06-30", 600)][..],
            "missing",
        ),
        (&[("05-01", 0), ("06-01", 300), ("07-01", 6000)], "unusual"),
        (&[("01-01", 0), ("12-01", 3000)], "estimated_edge"),
    ] {
        let estate = neighbours(&cost("100", "07-01", "use"), "");
        for meter in ["bakery", "dentist"] {
            estate.feed(meter, &by_hand(&[("06-01", 0), ("07-01", 300)]));
        }
        estate.feed("florist", &by_hand(readings));
        let statement = estate.june();
        assert_eq!(doubts(&statement), code);
        assert!(
            !serde_json::to_string(&statement)
                .unwrap()
                .contains("florist")
        );
    }
}

#[test]
fn a_split_by_use_waits_for_the_end_of_its_cost() {
    let mut estate = neighbours(&cost("100", "08-01", "use"), "");
    read_june(&estate, [300, 300, 300, 0]);
    estate.now = between("07-01", "07-02").from;
    assert_eq!(doubts(&estate.june()), "unfinished");
}

#[test]
fn the_rest_in_a_pool_hides_the_neighbours_behind_it() {
    let estate = Estate::new(
        "",
        r#"meter = [
            { name = "main" }, { name = "bakery", parent = "main" }, { name = "dentist", parent = "main" },
            { name = "xray", parent = "dentist" }, { name = "common", rest_of = "main" },
        ]
        tenant = [{ name = "Bakery", tariff = "t", meters = { bakery = 1 } }]
        pool = [{ name = "Common", meter = "common", split = "equal" }]"#,
    );
    for (meter, end, kwh) in [
        ("main", "07-01", 900),
        ("bakery", "07-01", 300),
        ("dentist", "06-30", 300),
        ("xray", "07-01", 500),
    ] {
        estate.feed(meter, &by_hand(&[("06-01", 0), (end, kwh)]));
    }
    let statement = estate.june();
    assert_eq!(doubts(&statement), "missing common");
    assert!(
        !serde_json::to_string(&statement)
            .unwrap()
            .contains("dentist")
    );
}

#[test]
fn solar_power_is_shared_by_the_loads_of_each_quarter_hour_and_never_beyond_them() {
    let estate = neighbours(
        "solar = \"shared\"\ntenants = [\"bakery\", \"dentist\"]",
        "",
    );
    estate.feed(
        "bakery",
        &june(|time| if time.hour() < 12 { 12_000 } else { 2000 }),
    );
    estate.feed("dentist", &june(|_| 4000));
    estate.feed("florist", &june(|_| 4000));
    estate.feed_counter("shared", ACTIVE_EXPORT, &june(shift(8000, 0)));
    assert_eq!(
        each(&estate, |it| format!("{} {}", it.solar_kwh, it.grid_kwh)),
        ["1080 3960", "960 1920", "0 2880"]
    );
}
