use std::sync::Arc;

use proptest::prelude::*;

use super::*;
use crate::{
    config::CounterLimits,
    model::{Cell, Exact, Reading, Shape, Source, Time, time::QUARTER},
    testing::{at, exact, reading, seeded},
};

#[derive(Default)]
struct Trial {
    ledger: Ledger,
    entries: Entries,
    limits: CounterLimits,
}

fn start() -> Time {
    at("2026-11-02T00:00Z")
}

fn changed(mut reading: Reading, change: impl FnOnce(&mut Shape)) -> Reading {
    change(Arc::make_mut(&mut reading.shape));
    reading
}

fn kwh(seconds: i64, value: &str) -> Reading {
    reading("main", start() + seconds, &[("active_import_kwh", value)])
}

impl Trial {
    fn post(&mut self, mut reading: Reading) -> bool {
        self.ledger
            .post(&mut reading, self.limits, &mut self.entries);
        matches!(reading.cells[0], Cell::Value(_))
    }

    /// A reading each quarter-hour; `-` for none.
    fn of(values: &str, source: Source, limits: CounterLimits) -> Self {
        let mut trial = Self {
            limits,
            ..Self::default()
        };
        for (n, value) in (0..)
            .zip(values.split(' '))
            .filter(|(_, value)| *value != "-")
        {
            trial.post(changed(kwh(n * QUARTER, value), |shape| {
                shape.source = source
            }));
        }
        trial
    }

    fn polled(values: &str) -> Self {
        Self::of(
            values,
            Source::Polled,
            CounterLimits {
                direct_kw: None,
                max_m3_per_hour: None,
                max_kw: None,
                rollover: Some(exact("1000000")),
            },
        )
    }

    fn counter(&self) -> &CounterEntries {
        &self.entries.counters["active_import_kwh"]
    }

    fn usage(&self) -> Vec<Usage> {
        self.counter()
            .quarters
            .values()
            .map(|quarter| quarter.usage)
            .collect()
    }

    fn total(&self) -> Exact {
        to_exact(self.usage().iter().map(|usage| usage.energy).sum())
    }

    fn shown(&self) -> String {
        self.usage()
            .iter()
            .map(|usage| {
                format!(
                    "{}{}",
                    to_exact(usage.energy),
                    &usage.quality.to_string()[..3]
                )
            })
            .collect::<Vec<_>>()
            .join(" ")
    }

    fn events(&self) -> String {
        self.entries
            .events
            .iter()
            .map(|event| event.kind.to_string())
            .collect::<Vec<_>>()
            .join(" ")
    }
}

#[test]
fn each_fault_leaves_the_right_total_and_its_event() {
    for (values, total, events) in [
        ("7.5 8 0 0 0 0 8.25", "0.75", "counter_glitch"),
        ("40 70000 41", "1", "counter_glitch"),
        ("40 340 41 42 43", "3", "counter_spike"),
        ("40 340 341 342 43 44 45", "5", "counter_spike"),
        ("40 340 40 40 40", "0", "counter_spike"),
        ("999997 999999.5 1.25", "4.25", "counter_rollover"),
        ("999990 0 0 999992", "2", "counter_glitch"),
        (
            "999990 5 5 999992 999993 999994",
            "4",
            "counter_rollover counter_spike",
        ),
        ("800 810 2 4 7", "15", "counter_reset"),
        ("800 810 0 0 0 1 2 3", "12", "counter_reset"),
        ("800 810 9000 9001 9003", "13", "counter_jump"),
        (
            "800 810 2 4 7 9 820 821 822",
            "22",
            "counter_reset counter_spike",
        ),
        ("0 0 300 301", "1", ""),
        ("40 41 42 43 44 45 42 43 44", "7", "counter_reset"),
        ("40 41 42 43 44 45 42 42 42 42 43", "6", "counter_reset"),
        ("40 41 42 43 44 45 44 45 46", "7", "counter_reset"),
        ("40 41 42 43 44 45 44 47 48", "8", "counter_glitch"),
        (
            "40 41 42 43 44 45 40.2 41.2 42.2 43.2 44.2 45.2 46.2",
            "11",
            "counter_reset",
        ),
        (
            "40 41 42 43 44 38 39 40 41 42 43 44 45 46 47 48 45 46 47",
            "16",
            "counter_reset counter_reset",
        ),
        (
            "40 40.05 40.1 45 50 55 60 65 70 70.05 65.1 65.15 65.2",
            "30.15",
            "counter_reset",
        ),
        (
            "40 45 50 9000 9005 9010 9015 9020 9000 9005 9010",
            "40",
            "counter_jump counter_reset",
        ),
        ("300 301 0 0 0 0 0 0 4 308", "8", "counter_glitch"),
    ] {
        let trial = Trial::polled(values);
        assert_eq!(
            (trial.total(), trial.events().as_str()),
            (exact(total), events),
            "{values}"
        );
    }
}

#[test]
fn a_counter_that_rises_from_a_long_zero_past_its_old_level_was_reset() {
    let values = format!("10 11 12 {}4 12.5 13 13.5", "0 ".repeat(8));
    let trial = Trial::of(&values, Source::Imported, CounterLimits::default());
    assert_eq!(
        (trial.total(), trial.events().as_str()),
        (exact("15.5"), "counter_reset")
    );
}

/// Quarter-hourly readings of the counter, beside other channels that do not change.
fn beside(others: &[(&str, &str)], counter: impl IntoIterator<Item = String>) -> Trial {
    let mut trial = Trial::default();
    for (n, value) in (0..).zip(counter) {
        let values = [&[("active_import_kwh", &*value)], others].concat();
        trial.post(reading("main", start() + n * QUARTER, &values));
    }
    trial
}

/// It gains 5.001 kWh a quarter-hour, but shows nothing new for so many after its second reading.
fn stalling(quarters: i64, readings: i64) -> impl Iterator<Item = String> {
    (0..readings).map(move |n| {
        format!(
            "{}e-3",
            100_001 + 5001 * if n <= quarters + 1 { n.min(1) } else { n }
        )
    })
}

#[test]
fn a_stall_is_unknown_while_it_lasts_and_then_spread_over_its_time() {
    for power in [("active_power_kw", "20"), ("demand_kw", "20")] {
        let lasting = beside(&[power], stalling(9, 11));
        assert_eq!(lasting.shown(), format!("5.001mea{}", " 0mis".repeat(9)));
        assert!(
            lasting
                .ledger
                .trouble(lasting.limits)
                .unwrap()
                .contains("has stood at 105.002")
        );
        let over = beside(&[power], stalling(9, 13));
        assert_eq!(
            over.shown(),
            format!("5.001mea{} 5.001mea", " 5.001est".repeat(10))
        );
        assert_eq!(
            (over.events().as_str(), over.ledger.trouble(over.limits)),
            ("counter_stalled", None)
        );
        assert_eq!(over.counter().breaks.len(), 1);
    }
}

#[test]
fn a_stall_reaches_back_into_idle_time_by_a_day_at_most() {
    let mut trial = Trial::default();
    for n in 0..400 {
        let values = [
            ("active_import_kwh", "7.001"),
            ("active_power_kw", if n < 380 { "0" } else { "20" }),
        ];
        trial.post(reading("main", start() + n * QUARTER, &values));
    }
    let measured = trial
        .usage()
        .iter()
        .take_while(|it| it.quality == Quality::Measured)
        .count();
    assert_eq!(
        (trial.events().as_str(), measured),
        ("counter_stalled", 3 * 97)
    );
}

#[test]
fn an_idle_exporting_coarse_or_briefly_standing_counter_has_not_stalled() {
    let power = |kw| [("active_power_kw", kw), ("demand_kw", "20")];
    let coarse = ["110", "120"]
        .into_iter()
        .chain(["130"; 30])
        .map(str::to_owned);
    for trial in [
        beside(&power("0"), stalling(20, 24)),
        beside(&power("-20"), stalling(20, 24)),
        beside(&power("20"), stalling(7, 12)),
        beside(&power("1.5"), coarse),
    ] {
        assert_eq!(trial.events(), "");
    }
    let mut reversed = Trial::default();
    for n in 0..20 {
        let values = [
            ("active_import_kwh", "7.001"),
            ("active_export_kwh", &*(5 * n + 1).to_string()),
            ("active_power_kw", "20"),
        ];
        reversed.post(reading("main", start() + n * QUARTER, &values));
    }
    assert_eq!(reversed.events(), "");
}

#[test]
fn a_step_across_unknown_time_counts_sets_no_demand_and_is_noted_if_it_is_steep() {
    let mut trial = Trial::of(
        "10 11",
        Source::Polled,
        CounterLimits {
            max_kw: Some(exact("10")),
            ..CounterLimits::default()
        },
    );
    trial.ledger.follow_boots(3);
    assert!(trial.post(kwh(2 * QUARTER, "211")));
    assert!(!trial.post(kwh(3 * QUARTER, "411")));
    assert_eq!(trial.shown(), "1mea 200est 0mis");
    assert!(trial.counter().quarters[&(start() + QUARTER)].squeezed);
    assert_eq!(trial.counter().breaks[0].kind.name(), "untimed_step");
}

#[test]
fn a_retracted_reset_leaves_no_break() {
    assert_eq!(Trial::polled("800 810 2 4 7").counter().breaks.len(), 1);
    assert_eq!(
        Trial::polled("800 810 2 4 7 820 821 822").counter().breaks,
        []
    );
}

#[test]
fn the_step_up_from_an_imported_zero_counts() {
    assert_eq!(
        Trial::of("0 300 301", Source::Imported, CounterLimits::default()).total(),
        exact("301")
    );
}

#[test]
fn a_gap_is_spread_to_the_watt_hour_and_a_swap_is_missing() {
    assert_eq!(
        Trial::polled("10 11 - - 12").shown(),
        "1mea 0.333est 0.334est 0.333est"
    );
    assert_eq!(
        Trial::polled("800 810 2 4 7").shown(),
        "10mea 0mis 2mea 3mea"
    );
}

#[test]
fn readings_between_the_edges_give_partial_ends() {
    let mut trial = Trial::default();
    for (seconds, value) in [(300, "10"), (1200, "13"), (1800, "14"), (2000, "14.0004")] {
        trial.post(kwh(seconds, value));
    }
    assert_eq!(trial.shown(), "2par 2est 0.0004par");
}

#[test]
fn a_counter_that_stays_suspect_is_reported_once_and_names_max_kw() {
    let values: Vec<String> = (1..=14).map(|n| (n * 100).to_string()).collect();
    let limits = CounterLimits {
        direct_kw: None,
        max_m3_per_hour: None,
        max_kw: Some(exact("50")),
        rollover: None,
    };
    let trial = Trial::of(&values.join(" "), Source::Polled, limits);
    assert_eq!(
        (trial.total(), trial.events().as_str()),
        (Exact::ZERO, "counter_suspect")
    );
    assert!(trial.ledger.trouble(limits).unwrap().contains("max_kw"));
}

#[test]
fn a_changed_ratio_is_a_new_baseline_and_sets_the_default_limit() {
    let mut trial = Trial::default();
    let mut post = |n: i64, value, ct| {
        trial.post(changed(kwh(n * QUARTER, value), |shape| {
            shape.basis.ct_ratio = Some(exact(ct));
            shape.basis.vt_ratio = Some(Exact::ONE);
        }))
    };
    assert!(
        post(0, "100", "5") && post(1, "101", "5") && post(2, "110", "20") && post(3, "150", "20")
    );
    assert!(!post(4, "202", "20"));
    assert_eq!(
        (trial.shown().as_str(), trial.events().as_str()),
        ("1mea 0mis 40mea 0mis", "ratio_changed")
    );
}

#[test]
fn a_volume_goes_on_through_a_change_of_ratio_and_names_its_own_limit() {
    let mut trial = Trial::default();
    let mut post = |n: i64, m3: i64, ct| {
        let values = [("water_m3", &*m3.to_string())];
        trial.post(changed(
            reading("main", start() + n * QUARTER, &values),
            |shape| {
                shape.basis.ct_ratio = Some(exact(ct));
                shape.basis.vt_ratio = Some(Exact::ONE);
            },
        ))
    };
    assert!(post(0, 5, "1") && post(1, 25, "20"));
    assert!((2..12).all(|n| !post(n, 1000 * n, "20")));
    assert_eq!(
        trial.entries.counters["water_m3"].quarters[&start()]
            .usage
            .energy,
        20_000_000
    );
    let trouble = trial.ledger.trouble(trial.limits).unwrap();
    assert!(
        trouble.contains("100 m³ an hour, raise `max_m3_per_hour`"),
        "{trouble}"
    );
}

#[test]
fn a_reported_swap_loses_nothing() {
    let mut trial = Trial::polled("5000 5005.4");
    let swap = Replacement {
        channel: "active_import_kwh".into(),
        last: exact("5010"),
        first: exact("3"),
    };
    for reading in Replacement::records(std::slice::from_ref(&swap), "main", start() + 1500).0 {
        assert!(trial.post(reading));
    }
    trial.post(kwh(1800, "5"));
    assert_eq!(
        (trial.shown().as_str(), Some(trial.ledger.totals()[0].1)),
        ("5.4mea 6.6mea", Some(5_012_000_000))
    );
    for (values, found) in [
        ("5000 7 5005 5006", None),
        ("5000 7 5005 0 5 8", Some(3)),
        ("5000 5005", None),
    ] {
        let mut finder = SwapFinder::new(&swap);
        (0..)
            .zip(values.split(' '))
            .for_each(|(n, value)| finder.see(Time(n), exact(value)));
        assert_eq!(finder.time(), found.map(Time), "{values}");
    }
}

#[test]
fn an_hour_that_repeats_is_counted_and_sets_no_demand() {
    let mut trial = Trial::default();
    for (n, quarter) in [0, 1, 2, 3, 4, 1, 2, 3, 4, 5, 6].into_iter().enumerate() {
        assert!(trial.post(kwh(quarter * QUARTER, &(100 + n).to_string())));
    }
    assert_eq!(trial.shown(), "1mea 1mea 1mea 1mea 5est 1mea");
    assert_eq!(
        trial
            .counter()
            .quarters
            .values()
            .map(|quarter| quarter.squeezed)
            .collect::<Vec<_>>(),
        [false, false, false, false, true, false]
    );
}

#[test]
fn a_setback_between_two_readings_sets_no_demand_either() {
    let mut trial = Trial::polled("10 11");
    trial.post(changed(kwh(2 * QUARTER, "13"), |shape| {
        shape.basis.setbacks = Some(1)
    }));
    trial.post(changed(kwh(3 * QUARTER, "14"), |shape| {
        shape.basis.setbacks = Some(1)
    }));
    assert_eq!(
        trial
            .counter()
            .quarters
            .values()
            .map(|quarter| quarter.squeezed)
            .collect::<Vec<_>>(),
        [false, true, false]
    );
}

#[derive(Clone, Debug)]
enum Fault {
    Gap(usize),
    Zeros(usize),
    Garbage(i64),
    Spike(i64, usize),
    Reset(i64),
}

fn fault() -> impl Strategy<Value = Fault> {
    prop_oneof![
        (1..300usize).prop_map(Fault::Gap),
        (1..20usize).prop_map(Fault::Zeros),
        (1..1_000_000_000i64).prop_map(Fault::Garbage),
        // A rise of less than ten times the use cannot be told from use.
        (4001..30_000i64, 1..6usize).prop_map(|(wh, length)| Fault::Spike(wh, length)),
        (0..5000i64).prop_map(Fault::Reset),
    ]
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn faults_never_bill_what_was_not_used(
        first in 100_000_000..999_999_000i64,
        period in prop::sample::select(vec![60, 420, 900]),
        story in prop::collection::vec((fault(), prop::collection::vec(1..400i64, 4..30)), 0..8),
    ) {
        let mut trial = Trial { limits: CounterLimits { direct_kw: None, max_m3_per_hour: None, max_kw: Some(exact("400")), rollover: Some(exact("1000000")) }, ..Trial::default() };
        let mut level = first;
        let mut used = 0;
        let mut slot = 0;
        let mut was_reset = false;
        let mut tick = |wh: i64, level: &mut i64, shown: &dyn Fn(i64) -> Option<i64>| {
            *level = (*level + wh) % 1_000_000_000;
            used += wh;
            slot += period;
            shown(*level).map(|value| trial.post(kwh(slot, &format!("{value}e-3"))));
        };
        (0..3).for_each(|_| tick(0, &mut level, &Some));
        for (fault, loads) in story {
            match fault {
                Fault::Gap(slots) => (0..slots).for_each(|_| tick(100, &mut level, &|_| None)),
                Fault::Zeros(slots) => (0..slots).for_each(|_| tick(100, &mut level, &|_| Some(0))),
                Fault::Garbage(value) => tick(100, &mut level, &|_| Some(value)),
                Fault::Spike(wh, slots) => (0..slots).for_each(|_| tick(100, &mut level, &|level| Some(level + wh))),
                // A meter that is swapped for one at about the same level cannot be told from one that was not.
                Fault::Reset(to) if level > 1_000_000 && level < 900_000_000 => (level, was_reset) = (to, true),
                Fault::Reset(_) => {}
            }
            loads.into_iter().for_each(|wh| tick(wh, &mut level, &Some));
        }
        prop_assert!(trial.usage().iter().all(|usage| usage.energy >= 0));
        prop_assert!(trial.total() <= Exact::fixed(used, 3), "billed {} of {} Wh", trial.total(), used);
        if !was_reset && !trial.events().contains("counter_jump") && !trial.events().contains("counter_reset") {
            prop_assert_eq!(trial.total(), Exact::fixed(used, 3));
        }
    }
}

#[test]
fn a_meter_that_carries_its_load_directly_is_not_held_to_the_limit_of_a_ct_input() {
    for (direct_kw, ct, used, is_trusted) in [
        (None, "1", "110", false),
        (Some("70"), "1", "110", true),
        (Some("70"), "1", "120", false),
        (Some("70"), "40", "190", true),
    ] {
        let mut trial = Trial::default();
        trial.limits.direct_kw = direct_kw.map(exact);
        let with_ratios = |shape: &mut Shape| {
            shape.basis.ct_ratio = Some(exact(ct));
            shape.basis.vt_ratio = Some(exact("1"));
        };
        trial.post(changed(kwh(0, "100"), with_ratios));
        assert_eq!(
            trial.post(changed(kwh(QUARTER, used), with_ratios)),
            is_trusted,
            "{used} at {ct}"
        );
    }
}
