use fastrand::Rng;
use proptest::prelude::*;
use rust_decimal::Decimal;

use crate::{
    billing::Asked,
    model::Span,
    testing::{
        estate::{Estate, Levels, between, counted},
        seeded,
    },
};

const SHARES: [&[&str]; 5] = [
    &["1"],
    &["0.25", "0.75"],
    &["1/3", "1/3", "1/3"],
    &["2/7", "5/7"],
    &["0.123457", "0.876543"],
];
const CYCLES: [&str; 4] = [
    "{ months = 1 }",
    "{ from = 2026-01-20 }",
    "{ months = 3, from = 2026-01-28 }",
    "\"readings\"",
];

/// Over a clock change and a month's end.
fn time() -> Span {
    between("10-18", "11-03")
}

/// A tree in which each meter's own loads are let by shares, pooled, or left to the landlord.
struct Building {
    text: String,
    levels: Vec<Levels>,
    /// In Wh, by the loads themselves.
    all: i64,
    unlet: i64,
}

fn with_gaps(mut levels: Levels, random: &mut Rng) -> Levels {
    let Span { from, to } = time();
    let gaps = Vec::from_iter((0..random.usize(..4)).map(|_| {
        let start = from + random.i64(0..to - from);
        Span {
            from: start,
            to: start + random.i64(0..6 * 86_400),
        }
    }));
    let step = random.choice([900, 3600, 86_400]).unwrap();
    levels.retain(|at, _| {
        [from, to].contains(at)
            || ((*at - from) % step == 0 && !gaps.iter().any(|gap| gap.contains(*at)))
    });
    levels
}

fn building(random: &mut Rng) -> Building {
    let count = random.usize(2..6);
    let parents =
        Vec::from_iter((0..count).map(|meter| (meter > 0).then(|| random.usize(..meter))));
    let own = Vec::from_iter((0..count).map(|_| counted(time(), |_| random.i64(4000..5000))));
    let mut levels = own.clone();
    for meter in (1..count).rev() {
        for (time, level) in levels[meter].clone() {
            *levels[parents[meter].unwrap()].get_mut(&time).unwrap() += level;
        }
    }
    let used = |levels: &Levels| levels[&time().to] - levels[&time().from];
    let mut building = Building {
        text: String::new(),
        all: used(&levels[0]),
        unlet: 0,
        levels: Vec::new(),
    };
    for meter in 0..count {
        let parent = parents[meter].map_or(String::new(), |it| format!("parent = \"m{it}\""));
        building.text += &format!(
            "[[meter]]\nname = \"m{meter}\"\n{parent}\n[[meter]]\nname = \"rest{meter}\"\nrest_of = \"m{meter}\"\n"
        );
        let children = Vec::from_iter((0..count).filter(|it| parents[*it] == Some(meter)));
        match random.u8(..4).max(2 * u8::from(meter == 0)) {
            0 => building.unlet += used(&own[meter]),
            1 => {
                let split = random.choice(["equal", "use", "m2"]).unwrap();
                building.text += &format!(
                    "[[pool]]\nname = \"p{meter}\"\nmeter = \"rest{meter}\"\nsplit = \"{split}\"\n"
                );
            }
            way => building.text += &tenants(meter, &children, way == 2, random),
        }
        building
            .levels
            .push(with_gaps(levels[meter].clone(), random));
    }
    building
}

/// Each share passes to a successor on some day.
fn tenants(meter: usize, children: &[usize], is_virtual: bool, random: &mut Rng) -> String {
    let mut text = String::new();
    for (place, share) in random.choice(SHARES).unwrap().iter().enumerate() {
        let subtracted = String::from_iter(
            children
                .iter()
                .map(|child| format!(", m{child} = \"-{share}\"")),
        );
        let meters = if is_virtual {
            format!("rest{meter} = \"{share}\"")
        } else {
            format!("m{meter} = \"{share}\"{subtracted}")
        };
        let handover = format!("2026-10-{}", random.u8(19..32));
        for edge in ["to", "from"] {
            let cycle = CYCLES[random.usize(..CYCLES.len() - usize::from(is_virtual))];
            text += &format!(
                "[[tenant]]\nname = \"{meter} {place} {edge}\"\ntariff = \"t\"\nmeters = {{ {meters} }}\ncycle = {cycle}\n\
                 figures = {{ m2 = {} }}\n{edge} = {handover}\n",
                random.u8(1..200)
            );
        }
    }
    text
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 12, max_shrink_iters: 0, ..seeded() })]

    #[test]
    fn tenants_and_the_unbilled_rest_add_up_to_the_root(seed: u64) {
        let building = building(&mut Rng::with_seed(seed));
        let estate = Estate::new("", &building.text);
        for (meter, levels) in building.levels.iter().enumerate() {
            estate.feed(&format!("m{meter}"), levels);
        }
        let statements = estate.bills(Asked::Range(time()));
        let billed: Decimal = statements.iter().map(|it| it.energy_kwh.0).sum();
        let root = estate.balances(Asked::Range(time())).remove(0);
        prop_assert_eq!(root.kwh.0, Decimal::new(building.all, 3));
        prop_assert_eq!(billed + root.unbilled_kwh.0, root.kwh.0);
        // A band that ends negative bills 0, and says so.
        if statements.iter().all(|it| it.warnings.is_empty()) {
            prop_assert_eq!(root.unbilled_kwh.0, Decimal::new(building.unlet, 3), "{}", building.text);
            for statement in &statements {
                prop_assert_eq!(statement.days.iter().map(|day| day.kwh.0).sum::<Decimal>(), statement.energy_kwh.0);
            }
        }
    }
}
