use jiff::civil::DateTime;

use super::{charged, charges};
use crate::{
    billing::Asked,
    model::channel::{ACTIVE_EXPORT, REACTIVE_IMPORT},
    testing::estate::{Estate, between, by_hand, counted, doubts, june, month, shift, silent},
};

/// It draws 2 kW through June, which is 1,440 kWh.
fn steady(prices: &str, keys: &str) -> Estate {
    let estate = Estate::lone_shop(prices, keys);
    estate.feed("shop", &june(|_| 2000));
    estate
}

/// 2 kW, but for the quarter-hours that begin at those times of 2026.
fn spikes(spikes: &'static [(&str, i64)]) -> impl Fn(DateTime) -> i64 {
    move |time| {
        let start = time.strftime("%m-%d %H:%M").to_string();
        spikes
            .iter()
            .find(|(at, _)| *at == start)
            .map_or(2000, |(_, watts)| *watts)
    }
}

#[test]
fn the_bounds_of_steps_go_by_the_month_day_peak_or_figure() {
    for (steps_per, bound, wanted) in [
        ("", 1000, ["A 1000 = 300.00", "A 440 = 44.00"]),
        ("day", 10, ["A 300 = 90.00", "A 1140 = 114.00"]),
        ("kw", 200, ["A 400 = 120.00", "A 1040 = 104.00"]),
        ("persons", 50, ["A 150 = 45.00", "A 1290 = 129.00"]),
    ] {
        let per = if steps_per.is_empty() {
            String::new()
        } else {
            format!(", steps_per = '{steps_per}'")
        };
        let charge = format!(
            "per = 'kwh', steps = [{{ up_to = {bound}, price = 0.3 }}, {{ price = 0.1 }}]{per}"
        );
        assert_eq!(
            charged(&steady(&charges(&[&charge]), "figures = { persons = 3 }").june()),
            wanted
        );
    }
}

#[test]
fn a_step_that_is_not_reached_has_no_line_and_each_shows_its_working() {
    let steps = "per = 'kwh', steps = [{ up_to = 1000, price = 1 }, { up_to = 1440, price = 2 }, { price = 3 }]";
    let statement = steady(&charges(&[steps]), "").june();
    let notes = Vec::from_iter(statement.lines.iter().filter_map(|it| it.note.as_deref()));
    assert_eq!(
        notes,
        [
            "of 1440, the part from 0 to 1000",
            "of 1440, the part from 1000 to 1440"
        ]
    );
}

#[test]
fn steps_are_filled_by_the_charges_own_times_or_by_all() {
    let night = "per = 'kwh', when = { hours = '00:00-06:00' }, steps = [{ up_to = 400, price = 1 }, { price = 2 }]";
    let estate = steady(
        &charges(&[night, &format!("{night}, steps_on = 'all'")]),
        "",
    );
    assert_eq!(
        charged(&estate.june()),
        ["A 360 = 360.00", "B 100 = 100.00", "B 260 = 520.00"]
    );
}

#[test]
fn part_of_a_month_prorates_bounds_amounts_and_the_minimum_but_not_a_peaks_bounds() {
    let list = charges(&[
        "per = 'kwh', steps = [{ up_to = 900, price = 0 }, { price = 0.1 }]",
        "per = 'kw', steps = [{ up_to = 1.5, price = 0 }, { price = 6 }]",
        "per = 'contracted_kw', price = 3",
        "per = 'contracted_kw', each = 'day', price = 0.5",
        "per = 'day', price = 2",
    ]);
    let estate = steady(
        &format!("energy = 0\nminimum_per_month = 600\n{list}"),
        "from = 2026-06-21\nfigures = { contracted_kw = 15 }",
    );
    assert_eq!(
        charged(&estate.june()),
        [
            "A 300 = 0.00",
            "A 180 = 18.00",
            "B 1.5 = 0.00",
            "B 0.5 = 1.00",
            "C 15 = 15.00",
            "D 15 = 75.00",
            "E 10 = 20.00",
            "minimum 1 = 71.00"
        ]
    );
}

#[test]
fn a_peak_has_its_own_times_and_a_window_on_the_clock() {
    let estate = Estate::lone_shop(
        &charges(&[
            "per = 'kw', price = 1",
            "per = 'kw', price = 1, window = '30m'",
            "per = 'kw', price = 1, window = '1h'",
            "per = 'kw', price = 1, when = { days = 'sat-sun' }",
            "per = 'kw', price = 1, when = { months = 'dec' }",
            "per = 'kw', price = 1, at_least = 25",
        ]),
        "",
    );
    estate.feed(
        "shop",
        &june(spikes(&[
            ("06-04 11:15", 18_000),
            ("06-04 11:30", 10_000),
            ("06-06 03:00", 5000),
        ])),
    );
    assert_eq!(
        charged(&estate.june()),
        [
            "A 18 = 18.00",
            "B 10 = 10.00",
            "C 8 = 8.00",
            "D 5 = 5.00",
            "F 25 = 25.00"
        ]
    );
}

#[test]
fn kva_is_the_highest_window_of_both_counters_together() {
    let estate = Estate::lone_shop(&charges(&["per = 'kva', price = 1"]), "");
    estate.feed(
        "shop",
        &june(spikes(&[("06-04 11:00", 9000), ("06-05 11:00", 8000)])),
    );
    estate.feed_counter(
        "shop",
        REACTIVE_IMPORT,
        &june(spikes(&[("06-05 11:00", 6000), ("06-06 11:00", 7000)])),
    );
    assert_eq!(charged(&estate.june()), ["A 10 = 10.00"]);
}

#[test]
fn a_ratchet_looks_back_so_many_months_whatever_is_billed_with_them() {
    let estate = Estate::lone_shop(
        &charges(&["per = 'kw', price = 1, ratchet = { percent = 80, months = 2 }"]),
        "",
    );
    estate.feed(
        "shop",
        &counted(
            between("05-01", "09-01"),
            spikes(&[("05-31 23:45", 20_000)]),
        ),
    );
    let wanted = ["A 20 = 20.00", "A 16 = 16.00", "A 16 = 16.00", "A 2 = 2.00"];
    let together = estate.bills(Asked::Range(between("05-01", "09-01")));
    assert_eq!(Vec::from_iter(together.iter().flat_map(charged)), wanted);
    assert_eq!(
        ["05", "06", "07", "08"].map(|it| charged(&estate.bills(month(it))[0]).remove(0)),
        wanted
    );
    assert_eq!(
        together[1].lines[1].note.as_deref(),
        Some("80 % of the earlier peak of 20, in place of 2")
    );
}

#[test]
fn a_ratchet_sees_its_own_times_unless_told_otherwise_and_no_estimate() {
    let summer = "per = 'kw', price = 1, when = { months = 'jun-sep' }, ratchet = { percent = 50, months = 11";
    let estate = Estate::lone_shop(
        &charges(&[&format!("{summer} }}"), &format!("{summer}, on = 'all' }}")]),
        "",
    );
    let levels = counted(
        between("05-01", "07-01"),
        spikes(&[("05-04 11:00", 20_000), ("05-20 11:00", 90_000)]),
    );
    estate.feed("shop", &silent(levels, "05-20 11:00", "05-20 11:30"));
    assert_eq!(charged(&estate.june()), ["A 2 = 2.00", "B 10 = 10.00"]);
}

#[test]
fn levies_take_rounded_lines_and_each_rate_of_vat_has_one_sum() {
    let list = charges(&[
        "per = 'month', price = 10.004, vat_percent = 5",
        "per = 'amount', of = 'A', price = 1",
        "per = 'amount', of = ['energy', 'A'], price = -0.1",
        "per = 'amount', price = 0.05, vat_percent = 0",
    ]);
    let statement = steady(&format!("energy = 0.25\nvat_percent = 22\n{list}"), "").june();
    assert_eq!(
        charged(&statement),
        [
            "A 1 = 10.00",
            "B 10 = 10.00",
            "C 370 = -37.00",
            "D 343 = 17.15"
        ]
    );
    let mut taxes = Vec::from_iter(
        statement
            .taxes
            .iter()
            .map(|it| format!("{} % of {} = {}", it.percent, it.net, it.vat)),
    );
    taxes.sort();
    assert_eq!(
        taxes,
        [
            "0 % of 17.15 = 0.00",
            "22 % of 333.00 = 73.26",
            "5 % of 10.00 = 0.50"
        ]
    );
}

#[test]
fn a_later_entry_replaces_the_charge_of_its_name_and_keeps_the_rest() {
    let first = charges(&[
        "per = 'kwh', price = 1",
        "per = 'day', price = 1",
        "per = 'kw', price = 30",
    ]);
    let later = charges(&["per = 'kwh', price = 2", "per = 'day', price = 0"]);
    let estate = Estate::lone_shop(
        &format!("{first}\n[[tariff]]\nname = 't'\nfrom = 2026-06-11\n{later}"),
        "",
    );
    estate.feed("shop", &june(spikes(&[("06-04 11:00", 6000)])));
    assert_eq!(
        charged(&estate.june()),
        [
            "A 481 = 481.00",
            "B 10 = 10.00",
            "A 960 = 1920.00",
            "C 6 = 180.00"
        ]
    );
}

#[test]
fn a_named_day_is_not_its_weekday_and_may_begin_in_the_morning() {
    let list = charges(&[
        "per = 'kwh', price = 1, when = { days = 'red' }",
        "per = 'kwh', price = 1, when = { days = 'tue' }",
    ]);
    let mut estate = Estate::lone_shop(
        &format!("day_starts = '06:00'\ndays = {{ red = ['2026-06-01'] }}\n{list}"),
        "",
    );
    estate.feed("shop", &june(|time| 1000 * i64::from(time.day().min(2))));
    let wanted = ["A 30 = 30.00", "B 228 = 228.00"];
    assert_eq!(charged(&estate.june()), wanted);
    estate.edit("['2026-06-01']", "'red.csv'");
    assert_eq!(doubts(&estate.june()), "no_price");
    estate.write("red.csv", "date\r\n01.06.2026\r\n");
    assert_eq!(
        (charged(&estate.june()), doubts(&estate.june())),
        (wanted.map(String::from).into(), String::new())
    );
}

#[test]
fn water_is_billed_from_its_own_counter_and_doubted_where_that_is_unknown() {
    let estate = steady(&charges(&["per = 'water_m3', price = 2"]), "");
    assert!(estate.june().warnings[0].contains("none of the tenant's meters counted it"));
    estate.feed_counter(
        "shop",
        "water_m3",
        &by_hand(&[("06-01", 100), ("06-29", 107)]),
    );
    assert_eq!(doubts(&estate.june()), "missing shop");
    estate.feed_counter("shop", "water_m3", &by_hand(&[("07-01", 112)]));
    let statement = estate.june();
    assert_eq!(
        (charged(&statement), doubts(&statement)),
        (vec!["A 12 = 24.00".to_owned()], String::new())
    );
}

#[test]
fn solar_and_grid_energy_have_prices_of_their_own() {
    let mut estate = steady(
        &charges(&[
            "per = 'solar_kwh', price = 0.1",
            "per = 'grid_kwh', price = 0.3",
        ]),
        "",
    );
    estate.add("[[meter]]\nname = 'pv'\n[[pool]]\nname = 'Roof'\nsolar = 'pv'");
    estate.feed("pv", &june(|_| 0));
    estate.feed_counter("pv", ACTIVE_EXPORT, &june(shift(5000, 0)));
    assert_eq!(charged(&estate.june()), ["A 600 = 60.00", "B 840 = 252.00"]);
}

#[test]
fn readings_by_hand_are_doubted_only_where_the_time_of_use_matters() {
    for (charge, wanted) in [
        (
            "per = 'kwh', steps = [{ up_to = 9, price = 1 }, { price = 2 }]",
            "",
        ),
        (
            "per = 'kwh', price = 1, when = { hours = '08:00-20:00' }",
            "estimated_prices",
        ),
        (
            "per = 'kwh', steps_per = 'kw', steps = [{ up_to = 9, price = 1 }, { price = 2 }]",
            "estimated_demand",
        ),
        ("per = 'kva', price = 1", "estimated_demand"),
        (
            "per = 'kvarh', price = 1, when = { hours = '08:00-20:00' }",
            "estimated_prices",
        ),
    ] {
        let estate = Estate::lone_shop(&charges(&[charge]), "");
        let levels = by_hand(&[("06-01", 0), ("07-01", 720)]);
        estate.feed("shop", &levels);
        estate.feed_counter("shop", REACTIVE_IMPORT, &levels);
        let codes = Vec::from_iter(estate.june().doubts.iter().map(|it| it.code.to_string()));
        assert_eq!(codes.join(", "), wanted, "{charge}");
    }
}

#[test]
fn a_guessed_split_between_steps_levies_or_sun_and_grid_is_doubted() {
    let steps = |hours, first, then| {
        format!(
            "per = 'kwh', when = {{ hours = '{hours}' }}, steps = [{{ up_to = 9, price = {first} }}, {{ price = {then} }}]"
        )
    };
    for (list, wanted) in [
        (
            charges(&[&steps("0-12", 1, 3), &steps("12-24", 3, 1)]),
            "estimated_prices shop",
        ),
        (
            charges(&[
                "per = 'solar_kwh', price = 0.1",
                "per = 'grid_kwh', price = 0.3",
            ]),
            "estimated_prices shop",
        ),
        (
            charges(&[
                "per = 'kwh', price = 1, when = { hours = '0-12' }",
                "per = 'kwh', price = 1, when = { hours = '12-24' }",
                "per = 'amount', of = 'A', price = 0.5",
            ]),
            "estimated_prices shop",
        ),
        (
            charges(&[
                "per = 'solar_kwh', price = 0.3",
                "per = 'grid_kwh', price = 0.3",
            ]),
            "",
        ),
    ] {
        let mut estate = Estate::lone_shop(&list, "");
        estate.add("[[meter]]\nname = 'pv'\n[[pool]]\nname = 'Roof'\nsolar = 'pv'");
        estate.feed("pv", &june(|_| 0));
        estate.feed_counter("pv", ACTIVE_EXPORT, &june(shift(5000, 0)));
        estate.feed("shop", &by_hand(&[("06-01", 0), ("07-01", 720)]));
        assert_eq!(doubts(&estate.june()), wanted, "{list}");
    }
}

#[test]
fn half_hourly_readings_measure_a_half_hours_peak_only_if_they_are_on_the_clock() {
    for (offset, wanted, doubted) in [(0, "A 40 = 40.00", false), (900, "A 2 = 2.00", true)] {
        let estate = Estate::lone_shop(
            &charges(&[
                "per = 'kw', price = 1, window = '30m', ratchet = { percent = 80, months = 1 }",
            ]),
            "",
        );
        let span = between("05-01", "07-02");
        let mut levels = counted(span, spikes(&[("05-31 23:30", 98_000)]));
        levels.retain(|time, _| (*time - span.from) % 1800 == offset);
        estate.feed("shop", &levels);
        let statement = estate.june();
        assert_eq!(charged(&statement), [wanted]);
        assert_eq!(doubts(&statement).contains("estimated_demand"), doubted);
    }
}

#[test]
fn a_named_day_that_runs_into_the_next_morning_is_one_day() {
    let list = charges(&[
        "per = 'day', price = 1, when = { days = 'red' }",
        "per = 'day', price = 1, when = { days = 'mon-sun' }",
    ]);
    let estate = steady(
        &format!(
            "day_starts = '06:00'\ndays = {{ red = ['2026-05-31', '2026-06-10'] }}\n{list}\n[[tariff]]\nname = 't'\nfrom = 2026-06-11"
        ),
        "",
    );
    assert_eq!(
        charged(&estate.june()),
        ["A 1 = 1.00", "B 9 = 9.00", "B 20 = 20.00"]
    );
}
