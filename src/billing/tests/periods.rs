use crate::{
    billing::{Asked, LineKind, Statement},
    ledger::Replacement,
    recording::replace_meter,
    testing::{
        estate::{Estate, amounts, between, by_hand, doubts, local, month},
        exact,
    },
};

/// Each one's period, kWh and fixed charge.
fn shown(estate: &Estate, asked: Asked) -> Vec<String> {
    let show = |it: &Statement| {
        let [from, to] =
            [it.from, it.to].map(|edge| edge.minute()[5..].trim_end_matches(" 00:00").to_owned());
        format!(
            "{from} {to} {} {}",
            it.energy_kwh,
            amounts(it, LineKind::Fixed).join("+")
        )
        .trim()
        .to_owned()
    };
    estate.bills(asked).iter().map(show).collect()
}

/// 24 kWh a day, in summer time.
fn steady(keys: &str) -> Estate {
    let estate = Estate::lone_shop("fixed_per_month = 31", keys);
    estate.feed("shop", &by_hand(&[("04-01", 0), ("10-01", 183 * 24)]));
    estate
}

#[test]
fn a_cycles_month_counts_as_one_and_a_part_of_it_by_its_own_days() {
    let estate = steady("cycle = { from = 2026-01-15 }");
    assert_eq!(shown(&estate, month("07")), ["06-15 07-15 720 31.00"]);
    assert_eq!(
        shown(&estate, Asked::Range(between("06-01", "07-20"))),
        [
            "06-01 06-15 336 14.00",
            "06-15 07-15 720 31.00",
            "07-15 07-20 120 5.00"
        ]
    );
}

#[test]
fn a_day_that_a_month_lacks_is_its_last() {
    let estate = steady("cycle = { from = 2026-08-31 }");
    assert_eq!(shown(&estate, month("06")), ["05-31 06-30 720 31.00"]);
    assert_eq!(shown(&estate, month("07")), ["06-30 07-31 744 31.00"]);
}

#[test]
fn a_quarter_is_billed_in_its_last_month_or_when_the_tenant_leaves() {
    let estate = steady("cycle = { months = 3 }\nto = 2026-08-11");
    assert!(shown(&estate, month("05")).is_empty());
    assert_eq!(shown(&estate, month("06")), ["04-01 07-01 2184 93.00"]);
    assert_eq!(shown(&estate, month("08")), ["07-01 08-11 984 41.00"]);
}

#[test]
fn a_change_of_cycle_ends_a_period() {
    let estate =
        steady("[[tenant]]\nname = \"Shop\"\nfrom = 2026-06-15\ncycle = { from = 2026-06-15 }");
    assert_eq!(shown(&estate, month("06")), ["06-01 06-15 336 14.47"]);
    assert_eq!(shown(&estate, month("07")), ["06-15 07-15 720 31.00"]);
}

#[test]
fn periods_run_exactly_from_reading_to_reading_at_any_minute() {
    let estate = Estate::lone_shop("", "cycle = \"readings\"");
    estate.feed(
        "shop",
        &by_hand(&[
            ("04-27 09:37", 5000),
            ("06-05 17:01", 5410),
            ("06-30 23:55", 5600),
            ("07-20", 5700),
        ]),
    );
    assert_eq!(
        shown(&estate, month("06")),
        ["04-27 09:37 06-05 17:01 410", "06-05 17:01 06-30 23:55 190"]
    );
    assert_eq!(
        shown(&estate, Asked::Range(between("07-01", "07-20"))),
        ["06-30 23:55 07-20 100"]
    );
    assert!(shown(&estate, month("04")).is_empty());
    for statement in estate.bills(month("06")) {
        assert_eq!(doubts(&statement), "");
        assert!(!statement.meters[0].opening_estimated && !statement.meters[0].closing_estimated);
    }
}

#[test]
fn a_swap_between_quarter_hours_ends_a_period_with_the_old_meters_reading() {
    let estate = Estate::lone_shop("", "cycle = \"readings\"");
    estate.feed("shop", &by_hand(&[("05-20 09:37", 500)]));
    let swap = Replacement {
        channel: "active_import_kwh".to_owned(),
        last: exact("950"),
        first: exact("1150"),
    };
    replace_meter(
        &estate.database,
        &estate.config,
        "shop",
        &[swap],
        Some(local("06-20 09:37")),
        estate.now,
    )
    .unwrap();
    estate.feed("shop", &by_hand(&[("07-20 09:37", 1600)]));
    let readings = |asked| {
        let statement = estate.bills(month(asked)).remove(0);
        let meter = &statement.meters[0];
        format!(
            "{} {} {}",
            meter.opening_kwh.unwrap(),
            meter.closing_kwh.unwrap(),
            statement.energy_kwh
        )
    };
    assert_eq!(["06", "07"].map(readings), ["500 950 450", "1150 1600 450"]);
}
