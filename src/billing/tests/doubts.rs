use super::less_kiosk;
use crate::{
    billing::{Asked, LineKind},
    model::{DoubtCode, Event, EventKind, channel::REACTIVE_IMPORT},
    store::records::Journal,
    testing::estate::{
        Estate, Levels, amounts, between, by_hand, counted, doubts, june, lines, local, month,
        shift, silent,
    },
};

const DEMAND: &str = "demand_per_kw = 10";
const BANDS: &str = "bands = \"it-arera\"\nenergy = { F1 = 3, F2 = 2, F3 = 1 }";

fn of_shop(prices: &str, levels: &Levels) -> String {
    let estate = Estate::lone_shop(prices, "");
    estate.feed("shop", levels);
    doubts(&estate.june())
}

fn of_readings(readings: &[(&str, i64)]) -> String {
    of_shop("", &by_hand(readings))
}

#[test]
fn use_is_unusual_beyond_a_factor_of_three_and_100_kwh_unless_it_was_so_last_year() {
    let after_may = |kwh: i64| of_readings(&[("05-01", 0), ("06-01", 310), ("07-01", 310 + kwh)]);
    assert_eq!(
        [890, 910, 110, 90].map(after_may),
        ["", "unusual shop", "", "unusual shop"]
    );
    assert_eq!(
        of_readings(&[("05-01", 0), ("06-01", 10), ("07-01", 100)]),
        ""
    );
    assert_eq!(
        of_readings(&[("05-02", 0), ("06-01", 310), ("07-01", 9000)]),
        ""
    );
    assert_eq!(
        of_readings(&[
            ("2025-06-01", 0),
            ("2025-07-01", 1900),
            ("05-01", 5000),
            ("06-01", 5310),
            ("07-01", 7400)
        ]),
        ""
    );
}

#[test]
fn only_the_first_few_days_of_a_tenant_are_no_evidence() {
    for (arrival, wanted) in [("05-18", "unusual shop"), ("05-28", "")] {
        let estate = Estate::lone_shop("", &format!("from = 2026-{arrival}"));
        estate.feed(
            "shop",
            &by_hand(&[(arrival, 0), ("06-01", 100), ("07-01", 9000)]),
        );
        assert_eq!(doubts(&estate.june()), wanted);
    }
}

#[test]
fn an_edge_needs_a_reading_within_three_days() {
    assert_eq!(of_readings(&[("05-29", 0), ("07-04", 400)]), "");
    assert_eq!(
        of_readings(&[("05-29", 0), ("07-04 00:15", 400)]),
        "estimated_edge shop"
    );
    assert_eq!(
        of_readings(&[("05-28 23:45", 0), ("07-01", 400)]),
        "estimated_edge shop"
    );
}

#[test]
fn gaps_put_prices_in_doubt_only_where_the_price_changes_across_them() {
    let every = |seconds: i64, offset: i64| {
        let mut levels = counted(between("05-31", "07-02"), shift(12_000, 3000));
        levels.retain(|time, _| time.0 % seconds == offset);
        levels
    };
    assert_eq!(of_shop(BANDS, &every(3600, 0)), "");
    assert_eq!(of_shop(BANDS, &every(3600, 1800)), "estimated_prices shop");
    assert_eq!(of_shop("bands = \"it-arera\"", &every(3600, 1800)), "");
}

#[test]
fn demand_is_in_doubt_once_over_a_twentieth_is_not_measured() {
    let unread_until = |end| of_shop(DEMAND, &silent(june(shift(12_004, 3000)), "06-09", end));
    assert_eq!(
        ["06-10 12:00", "06-10 12:15"].map(unread_until),
        ["", "estimated_demand shop"]
    );
}

#[test]
fn a_count_may_be_worth_a_twentieth_of_the_peak() {
    let in_steps_of_100_wh = |watts| of_shop(DEMAND, &june(shift(watts, 400)));
    assert_eq!(
        [8000, 7600].map(in_steps_of_100_wh),
        ["", "coarse_counter shop"]
    );
    assert_eq!(of_shop("", &june(|_| 4000)), "");
    assert_eq!(of_shop(DEMAND, &june(|_| 0)), "");
    let estate = less_kiosk(DEMAND);
    estate.feed("shop", &june(|_| 12_004));
    estate.feed("kiosk", &june(|_| 4000));
    assert_eq!(doubts(&estate.june()), "coarse_counter kiosk");
}

#[test]
fn a_charge_is_left_out_while_a_subtracted_meter_lacks_its_counter() {
    let estate = less_kiosk("reactive = { price = 1 }");
    let month_of = |kwh| by_hand(&[("06-01", 0), ("07-01", kwh)]);
    estate.feed("shop", &month_of(900));
    estate.feed("kiosk", &month_of(800));
    assert_eq!(doubts(&estate.june()), "");
    estate.feed_counter("shop", REACTIVE_IMPORT, &month_of(300));
    assert_eq!(lines(&estate.june()), ["energy - 100 = 25.00"]);
    assert_eq!(doubts(&estate.june()), "lacks_counter kiosk");
    estate.feed_counter("kiosk", REACTIVE_IMPORT, &month_of(280));
    assert_eq!(amounts(&estate.june(), LineKind::Reactive), ["20.00"]);
}

fn two_behind_main(keys: &str) -> Estate {
    Estate::new(
        "",
        &format!(
            r#"meter = [{{ name = "main" }}, {{ name = "shop", parent = "main" }}, {{ name = "office", parent = "main" }}]
            tenant = [{{ name = "Shop", tariff = "t", meters = {{ shop = 1 }} {keys} }}]"#
        ),
    )
}

#[test]
fn children_may_count_two_percent_more_than_their_parent() {
    for (office, wanted) in [(420, ""), (421, "imbalance main")] {
        let estate = two_behind_main("");
        for (meter, kwh) in [("main", 1000), ("shop", 600), ("office", office)] {
            estate.feed(meter, &by_hand(&[("06-01", 0), ("07-01", kwh)]));
        }
        assert_eq!(doubts(&estate.june()), wanted);
    }
}

#[test]
fn a_weekend_is_not_compared_with_a_siblings_monthly_mean() {
    let estate = two_behind_main(", from = 2026-06-27, to = 2026-06-29");
    estate.feed(
        "main",
        &june(|time| if time.day() < 27 { 11_000 } else { 1000 }),
    );
    estate.feed("shop", &june(|_| 1000));
    estate.feed("office", &by_hand(&[("06-01", 0), ("07-01", 6240)]));
    assert_eq!(doubts(&estate.june()), "");
}

#[test]
fn the_future_is_not_missing_and_time_without_prices_is_not_billed_silently() {
    let mut estate = Estate::lone_shop("from = 2026-06-10", "");
    estate.feed("shop", &by_hand(&[("06-01", 0), ("06-20", 1900)]));
    estate.now = local("06-20 00:29");
    let statement = estate.june();
    assert_eq!(
        doubts(&statement),
        "unfinished, before_tariff, missing shop"
    );
    assert_eq!(
        (
            statement.missing_intervals,
            statement.energy_kwh.to_string()
        ),
        (1, "1000".to_owned())
    );
    assert!(statement.reasons[1].contains("no prices for 2026-06-01 to 2026-06-09"));
}

#[test]
fn readings_that_a_late_swap_has_misfiled_are_in_doubt() {
    let estate = Estate::lone_shop("", "");
    estate.feed(
        "shop",
        &by_hand(&[("05-01", 0), ("06-01", 300), ("07-01", 600)]),
    );
    let event = Event::new(
        EventKind::MeterSwapped,
        Some("shop"),
        local("07-02"),
        "swapped",
    )
    .with("since", local("06-28"));
    Journal::load(&estate.database)
        .unwrap()
        .add_event(&estate.database, &event)
        .unwrap();
    let both = estate.bills(Asked::Range(between("05-01", "07-01")));
    assert_eq!(
        Vec::from_iter(both.iter().map(doubts)),
        ["", "swapped shop"]
    );
}

#[test]
fn a_bill_is_provisional_while_its_meter_is_being_derived_again() {
    let estate = Estate::lone_shop("", "");
    estate.feed("shop", &by_hand(&[("06-01", 0), ("07-01", 300)]));
    estate
        .database
        .sql()
        .execute("UPDATE ledger SET rules = 1", [])
        .unwrap();
    assert_eq!(doubts(&estate.june()), "being_derived shop");
}

#[test]
fn an_accepted_doubt_stays_on_show_and_covers_no_other() {
    let estate = Estate::lone_shop("", "accept = \"estimated_edge\"");
    estate.feed("shop", &by_hand(&[("05-20", 0), ("07-20", 600)]));
    let statement = estate.june();
    assert!(!statement.provisional && statement.reasons.is_empty() && statement.doubts[0].accepted);
    let july = estate.bills(month("07")).remove(0);
    assert_eq!(
        Vec::from_iter(july.open_doubts().map(|it| it.code)),
        [DoubtCode::Missing]
    );
}
