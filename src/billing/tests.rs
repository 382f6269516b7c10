use std::{collections::HashMap, path::Path};

use proptest::prelude::*;
use rust_decimal::Decimal;

use super::{gather::of_month, load::MeterMonth, month::Month, *};
use crate::{
    config::Config,
    export::{Format, Style},
    ledger::{Micro, Quality, Quarter, Usage},
    model::{Span, Time},
    testing::{rome, seeded},
};

const KWH: Micro = 1_000_000;

/// One month of two meters: `main` uses 1 kWh in every quarter-hour, and `sub` nothing.
struct Case {
    config: Config,
    month: Month,
    data: HashMap<&'static str, MeterMonth>,
    now: Time,
}

fn measured(energy: Micro) -> Option<Quarter> {
    let usage = Usage {
        energy,
        quality: Quality::Measured,
    };
    Some(Quarter {
        usage,
        ..Quarter::MISSING
    })
}

fn local(text: &str) -> Time {
    Time::parse(text, rome()).unwrap()
}

impl Case {
    fn new(month: &str, tariff: &str, tenant: &str) -> Self {
        let currency = if tariff.contains("currency") {
            ""
        } else {
            "currency = \"EUR\""
        };
        let text = format!(
            "[site]\nid = \"s\"\ntimezone = \"Europe/Rome\"\n[[meter]]\nname = \"main\"\n[[meter]]\nname = \"sub\"\n\
             [[tariff]]\nname = \"t\"\n{currency}\n{tariff}\n[[tenant]]\nname = \"=<b>A&B\"\ntariff = \"t\"\n{tenant}"
        );
        let month = Month::of(format!("{month}-01").parse().unwrap(), rome());
        let length = month.between(None, None).len();
        let steady = |energy| MeterMonth {
            import: vec![measured(energy); length],
            export: vec![None; length],
            reactive: vec![None; length],
            ..MeterMonth::default()
        };
        let data = [("main", steady(KWH)), ("sub", steady(0))].into();
        Self {
            config: Config::parse(&text, Path::new("m.toml")).unwrap(),
            month,
            data,
            now: Time::LATEST,
        }
    }

    /// The import, export and reactive counters.
    fn at(&mut self, meter: &str, time: &str) -> [&mut Option<Quarter>; 3] {
        let MeterMonth {
            import,
            export,
            reactive,
            ..
        } = self.data.get_mut(meter).unwrap();
        [import, export, reactive].map(|series| &mut series[self.month.index(local(time))])
    }

    fn bill_for(&self, span: Span) -> Statement {
        let tenants = [&self.config.billing.tenants[0]];
        of_month(
            &self.config,
            &tenants,
            &self.month,
            span,
            &mut |meter| Ok(self.data[meter].clone()),
            self.now,
        )
        .unwrap()
        .remove(0)
    }

    fn bill(&self) -> Statement {
        self.bill_for(Span::ALWAYS)
    }
}

fn lines(statement: &Statement) -> Vec<String> {
    let show = |it: &Line| {
        format!(
            "{} {} {} = {}",
            it.kind,
            it.band.as_deref().unwrap_or("-"),
            it.quantity,
            it.amount
        )
    };
    statement.lines.iter().map(show).collect()
}

const MAIN: &str = "meters = { main = 1 }";
const LESS_SUB: &str = "meters = { main = 1, sub = -1 }";

#[test]
fn italian_bands_have_their_hours_through_a_clock_change_and_easter() {
    for (month, hours) in [("2026-03", [242, 174, 327]), ("2026-04", [231, 153, 336])] {
        let statement = Case::new(
            month,
            "bands = \"it-arera\"\nenergy = 1",
            "meters = { main = 0.25 }",
        )
        .bill();
        assert_eq!(
            statement
                .lines
                .iter()
                .map(|line| line.quantity.0)
                .collect::<Vec<_>>(),
            hours.map(Decimal::from)
        );
    }
}

#[test]
fn every_kind_of_line_is_rounded_half_up_on_its_own() {
    let tariff = "energy = 0.1\nexport = 0.05\nreactive = { free_ratio = 0.5, price = 0.01 }\n\
                  demand_per_kw = 4.1\nfixed_per_month = 12.005\nvat_percent = 22";
    let mut case = Case::new("2026-04", tariff, MAIN);
    let [import, export, reactive] = case.at("main", "2026-04-09T10:15");
    *import = measured(3 * KWH);
    *export = measured(KWH / 10);
    *reactive = measured(1500 * KWH);
    let statement = case.bill();
    assert_eq!(
        lines(&statement),
        [
            "energy - 2882 = 288.20",
            "export - 0.1 = -0.01",
            "reactive - 59 = 0.59",
            "demand - 12 = 49.20",
            "fixed - 1 = 12.01"
        ]
    );
    assert_eq!(
        [statement.net, statement.vat, statement.total].map(|it| it.to_string()),
        ["349.99", "77.00", "426.99"]
    );
    assert_eq!(
        statement.peak.unwrap().time,
        super::statement::Local {
            time: local("2026-04-09T10:15"),
            zone: rome()
        }
    );
    assert!(!statement.provisional);
}

#[test]
fn amounts_have_the_currencys_minor_unit() {
    for (currency, total) in [("JPY", "356"), ("USD", "355.54"), ("KWD", "355.536")] {
        let case = Case::new(
            "2026-04",
            &format!("currency = \"{currency}\"\nenergy = 0.12345"),
            MAIN,
        );
        assert_eq!(case.bill().total.to_string(), total);
    }
}

#[test]
fn a_price_change_and_a_move_split_and_prorate_the_month() {
    let tariff = "energy = 0.1\ndemand_per_kw = 3\nfixed_per_month = 30\nvat_percent = 10\n\
                  [[tariff]]\nname = \"t\"\nfrom = 2026-04-21\nenergy = 0.2\nvat_percent = 20";
    let mut case = Case::new(
        "2026-04",
        tariff,
        "meters = { main = 1 }\nfrom = 2026-04-06",
    );
    *case.at("main", "2026-04-05T23:45")[0] = measured(50 * KWH);
    *case.at("main", "2026-04-21")[0] = measured(2 * KWH);
    let statement = case.bill();
    assert_eq!(
        lines(&statement)[..3],
        [
            "energy - 1440 = 144.00",
            "demand - 4 = 6.00",
            "fixed - 0.5 = 15.00"
        ]
    );
    assert_eq!(
        lines(&statement)[3..],
        [
            "energy - 961 = 192.20",
            "demand - 8 = 8.00",
            "fixed - 0.333333 = 10.00"
        ]
    );
    assert_eq!(statement.vat.to_string(), "58.54");
}

#[test]
fn time_before_the_first_prices_is_not_billed_silently() {
    let statement = Case::new("2026-04", "energy = 1\nfrom = 2026-04-30", MAIN).bill();
    assert_eq!(lines(&statement), ["energy - 96 = 96.00"]);
    assert!(
        statement.reasons[0]
            .text
            .contains("no prices for 2026-04-01 to 2026-04-29")
    );
}

#[test]
fn negative_quarter_hours_net_within_their_band_and_no_further() {
    let mut case = Case::new("2026-04", "bands = \"it-arera\"\nenergy = 1", LESS_SUB);
    *case.at("sub", "2026-04-01T09:00")[0] = measured(24 * KWH);
    *case.at("sub", "2026-04-01T07:00")[0] = measured(700 * KWH);
    let statement = case.bill();
    assert_eq!(
        lines(&statement),
        [
            "energy F1 900 = 900.00",
            "energy F2 0 = 0.00",
            "energy F3 1344 = 1344.00"
        ]
    );
    assert!(
        statement.warnings[0].text.contains("band F2")
            && statement.warnings[0].text.contains("-88 kWh")
    );
}

#[test]
fn unknown_and_squeezed_quarter_hours_set_no_demand_and_the_future_is_not_missing() {
    let mut case = Case::new("2026-04", "energy = 1", LESS_SUB);
    *case.at("main", "2026-04-02")[0] = measured(9 * KWH);
    *case.at("sub", "2026-04-02")[0] = Some(Quarter::MISSING);
    *case.at("main", "2026-04-03")[0] = measured(8 * KWH);
    case.at("main", "2026-04-03")[0].as_mut().unwrap().squeezed = true;
    *case.at("main", "2026-04-04")[2] = Some(Quarter::MISSING);
    *case.at("main", "2026-04-20")[0] = None;
    assert_eq!(case.bill().missing_intervals, 2);
    case.now = local("2026-04-20T00:14");
    let statement = case.bill();
    assert_eq!(
        (
            statement.missing_intervals,
            statement.peak.unwrap().kw.to_string()
        ),
        (1, "4".to_owned())
    );
    assert!(
        statement.reasons[0].text.contains("not over")
            && statement.reasons[1].text.contains("unknown on sub;")
    );
}

#[test]
fn absurd_energy_is_an_error_and_no_panic() {
    let mut case = Case::new("2026-04", "energy = 1e9", "meters = { main = 1000 }");
    case.data
        .get_mut("main")
        .unwrap()
        .import
        .fill(measured(Micro::MAX));
    let tenants = [&case.config.billing.tenants[0]];
    let failure = of_month(
        &case.config,
        &tenants,
        &case.month,
        Span::ALWAYS,
        &mut |meter| Ok(case.data[meter].clone()),
        case.now,
    )
    .unwrap_err();
    assert!(failure.message.contains("too large"));
}

#[test]
fn names_stay_text() {
    let statements = [Case::new(
        "2026-04",
        "energy = 1\nbands = { \"<b>\" = \"rest\" }",
        MAIN,
    )
    .bill()];
    let render = |format| {
        let mut out = Vec::new();
        write(
            &statements,
            Style {
                format,
                zone: rome(),
                european: false,
            },
            &mut out,
        )
        .unwrap();
        String::from_utf8(out).unwrap()
    };
    let page = render(Format::Html);
    assert!(
        page.contains("<h1>=&lt;b&gt;A&amp;B</h1>")
            && page.contains("Energy, &lt;b&gt;")
            && !page.contains("<b>A")
    );
    assert!(
        render(Format::Csv)
            .lines()
            .skip(1)
            .all(|row| row.starts_with("'=<b>A&B,"))
    );
    assert_eq!(
        ["-123456.7891", "999", "1000"].map(statement::grouped),
        ["−123\u{202f}456.7891", "999", "1\u{202f}000"]
    );
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 24, ..seeded() })]

    #[test]
    fn energy_adds_up_by_band_by_day_and_across_any_cut(seed: u64, share in 1..=1_000_000i64, cut in 1..2980usize) {
        let share = Decimal::new(share, 6);
        let tariff = "bands = \"it-arera\"\nenergy = 1\nfixed_per_month = 31";
        let mut case = Case::new("2026-10", tariff, &format!("meters = {{ main = \"{share}\" }}"));
        let mut random = fastrand::Rng::with_seed(seed);
        let mut used = 0;
        for quarter in &mut case.data.get_mut("main").unwrap().import {
            let energy = random.i64(0..50 * KWH);
            *quarter = measured(energy);
            used += energy;
        }
        let whole = case.bill();
        let cut = case.month.start(cut);
        prop_assert_eq!(whole.energy_kwh.0, Decimal::new(used, 6) * share);
        prop_assert_eq!(whole.days.iter().map(|day| day.kwh.0).sum::<Decimal>(), whole.energy_kwh.0);
        let [early, late] = [Span { to: cut, ..Span::ALWAYS }, Span { from: cut, ..Span::ALWAYS }].map(|it| case.bill_for(it));
        prop_assert_eq!(early.energy_kwh.0 + late.energy_kwh.0, whole.energy_kwh.0);
        let fixed = |statement: &Statement| statement.lines.last().unwrap().amount.0;
        prop_assert!((fixed(&early) + fixed(&late) - fixed(&whole)).abs() <= Decimal::new(1, 2));
    }
}

#[test]
fn a_bill_is_provisional_while_its_meter_is_being_derived_again() {
    let mut case = Case::new("2026-04", "energy = 1", MAIN);
    case.data.get_mut("sub").unwrap().is_being_derived = true;
    assert!(!case.bill().provisional);
    case.data.get_mut("main").unwrap().is_being_derived = true;
    assert_eq!(case.bill().reasons[0].kind, RemarkKind::BeingDerived);
}
