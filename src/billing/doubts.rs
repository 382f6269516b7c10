//! The doubts about a statement as a whole.

use super::{
    account::{Account, Earlier, Use},
    load::{NetFlow, past},
    local::{Local, period},
    meter_doubts,
    number::Number,
    peaks::Peaks,
    price_doubts::estimated_prices,
    statement::{Doubt, Peak},
};
use crate::{
    ledger::Quality,
    model::{DoubtCode, Span, Zone, channel::ACTIVE_IMPORT},
    tree::MICRO,
};

/// So much may be estimated.
pub const MOST_PERCENT: i128 = 5;
const MOST_IMBALANCE_PERCENT: i128 = 2;
const UNUSUAL_FACTOR: f64 = 3.0;
const UNUSUAL_KWH: f64 = 100.0;

/// All but those that the charges raise.
pub fn of_account(account: &Account<'_>, peak: Option<&Peak>, used: Option<&Use>) -> Vec<Doubt> {
    let mut doubts = Vec::new();
    if account.now < account.span.to {
        doubts.push(Doubt::new(
            DoubtCode::Unfinished,
            None,
            "The period is not over yet. Bill it once it is.",
        ));
    }
    for (tariff, span) in &account.unpriced {
        let message = format!(
            "Tariff {} has no prices for {}, so that time is not billed. Give the tariff an earlier `from`, or the \
             tenant a later one.",
            tariff.name,
            period(account.local(span.from), account.local(span.to))
        );
        doubts.push(Doubt::new(DoubtCode::BeforeTariff, None, message));
    }
    for witness in &account.witnesses {
        doubts.extend(meter_doubts::of_energy(witness));
        doubts.extend(meter_doubts::far_edge(witness));
        let charged = peak.filter(|_| account.charges_demand());
        doubts.extend(charged.and_then(|peak| meter_doubts::coarse_counter(witness, peak.kw)));
    }
    doubts.extend(no_electricity(account));
    let others = account
        .load
        .others
        .iter()
        .map(|(channel, flow)| (channel.as_str(), flow));
    let mut flows = [(ACTIVE_IMPORT, &account.load.import)]
        .into_iter()
        .chain(others);
    doubts.extend(flows.find_map(|(channel, flow)| estimated_prices(account, channel, flow)));
    doubts.extend(used.and_then(|used| unusual(account, used)));
    doubts.extend_from_slice(&account.doubts);
    doubts
}

/// The one meter that has gaps, if there is just one.
pub fn only_meter_with_gaps<'a>(account: &Account<'a>) -> Option<&'a str> {
    let with_gaps = account.witnesses.iter().filter(|it| {
        let track = &it.counters[0].1;
        past(it.span, it.now).any(|quarter| track.quality(quarter) != Quality::Measured)
    });
    only(with_gaps.map(|witness| witness.shown))
}

fn only<'a>(mut names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let first = names.next()?;
    names.all(|name| name == first).then_some(first)
}

pub fn on(meter: Option<&str>) -> String {
    meter.map_or(String::new(), |meter| format!(" of meter {meter}"))
}

pub fn percent(part: i128, whole: i128) -> String {
    format!(
        "{:.1} %",
        (100.0 * part as f64 / whole.max(1) as f64).min(100.0)
    )
}

/// kWh are priced, but the tenant's meters count only water or the like.
fn no_electricity(account: &Account<'_>) -> Option<Doubt> {
    let mut charges = account.rates.iter().flat_map(|rate| rate.prices.charges());
    let is_priced = charges.any(|(_, it)| it.per.counter() == Some(ACTIVE_IMPORT) && !it.is_free());
    let has_none =
        !account.meters.is_empty() && account.meters.iter().all(|it| it.channel != ACTIVE_IMPORT);
    let message = "The tariff prices kWh, but none of the tenant's meters has counted any. Import their readings, or \
                   give the tenant its electricity meter.";
    (is_priced && has_none).then(|| Doubt::new(DoubtCode::Missing, None, message))
}

pub fn estimated_demand(account: &Account<'_>, peaks: &Peaks) -> Option<Doubt> {
    let unmeasured = peaks.unmeasured as i128;
    let all = peaks.windows as i128;
    (100 * unmeasured > MOST_PERCENT * all).then(|| {
        let meter = only_meter_with_gaps(account);
        let message = format!(
            "{} of the times that count for the peak{} are not measured, so the true peak may be higher. Import readings for them, or \
             use a tariff without demand.",
            percent(unmeasured, all),
            on(meter)
        );
        Doubt::new(DoubtCode::EstimatedDemand, meter, message)
    })
}

/// The tenant's own kWh a day, and the same with its pools. Floats, since they are only compared with a factor.
fn daily(used: &Use) -> [f64; 2] {
    let days = f64::try_from(used.days).unwrap_or(1.0);
    [used.own_energy, used.energy].map(|energy| energy as f64 / (MICRO * MICRO) as f64 / days)
}

fn is_far(a: f64, b: f64) -> bool {
    a > UNUSUAL_FACTOR * b || b > UNUSUAL_FACTOR * a
}

/// Gives the kWh a day of the two periods, if they are far apart and the year before does not explain it.
pub fn leap(used: &Use, earlier: &Earlier) -> Option<(usize, f64, f64)> {
    let previous = earlier.previous.as_ref()?;
    let days = f64::try_from(used.days).unwrap_or(1.0);
    let leap_in = |measure: usize| {
        let now = daily(used)[measure];
        let before = daily(previous)[measure];
        let is_seasonal = earlier
            .year_before
            .as_ref()
            .is_some_and(|it| !is_far(now, daily(it)[measure]));
        (is_far(now, before) && (now - before).abs() * days > UNUSUAL_KWH && !is_seasonal)
            .then_some((measure, now, before))
    };
    leap_in(0).or_else(|| leap_in(1))
}

fn unusual(account: &Account<'_>, used: &Use) -> Option<Doubt> {
    let (measure, now, before) = leap(used, &account.earlier)?;
    let meter =
        only(account.meters.iter().map(|it| it.meter.name.as_str())).filter(|_| measure == 0);
    let message = format!(
        "The use{}{} is {now:.1} kWh a day, against {before:.1} in the period before. Compare the readings with the \
         meters' displays, and correct a wrong one with `meterlog import --on-conflict replace`.",
        on(meter),
        if measure == 0 {
            ""
        } else {
            ", with the pools,"
        }
    );
    Some(Doubt::new(DoubtCode::Unusual, meter, message))
}

/// Compares the quarter-hours in which the parent is known, and every child that generates.
pub fn imbalance(name: &str, parent: &NetFlow, children: &[NetFlow]) -> Option<Doubt> {
    let generators = Vec::from_iter(children.iter().filter(|child| child.given.has_advanced()));
    let mut own = 0;
    let mut fed = 0;
    for quarter in parent.taken.service.clone() {
        if parent.is_known(quarter) && generators.iter().all(|child| child.is_known(quarter)) {
            own += parent.at(quarter);
            fed += children.iter().map(|child| child.at(quarter)).sum::<i128>();
        }
    }
    // Where import and export nearly cancel, 2 % of what is left is less than the meters can tell.
    let measure = own
        .abs()
        .max(i128::from(parent.taken.energy().min(parent.given.energy())) / 2);
    (100 * (fed - own) > MOST_IMBALANCE_PERCENT * measure).then(|| {
        let excess = match measure {
            0 => String::new(),
            _ => format!("{:.1} % ", 100.0 * (fed - own) as f64 / measure as f64),
        };
        let message = format!(
            "The meters behind {name} counted {excess}more than it did. See `meterlog balance`, and check their \
             readings, their transformer ratios and each `parent`."
        );
        Doubt::new(DoubtCode::Imbalance, Some(name), message)
    })
}

/// The first time in `span` that none of a pool's `costs` covers.
pub fn uncovered(pool: &str, mut costs: Vec<Span>, span: Span, zone: Zone) -> Option<Doubt> {
    costs.sort_by_key(|cost| cost.from);
    let mut hole = span;
    for cost in costs {
        if cost.from <= hole.from {
            hole.from = hole.from.max(cost.to);
        } else {
            hole.to = hole.to.min(cost.from);
        }
    }
    (!hole.is_empty()).then(|| {
        let message = format!(
            "Pool {pool} has no cost for {}. Add the supplier's bill to its `costs`, or an amount of 0.",
            period(Local::new(hole.from, zone), Local::new(hole.to, zone))
        );
        Doubt::new(DoubtCode::NoPrice, None, message)
    })
}

pub fn negative(what: &str, quantity: Number, unit: &str, from: Local, to: Local) -> Doubt {
    let message = format!(
        "The {what} from {} is negative ({} {unit}) and is billed as 0: the subtracted meters counted more than the \
         others. Check their readings, and that they are fed through the tenant's meter.",
        period(from, to),
        quantity.shown()
    );
    Doubt::new(DoubtCode::Negative, None, message)
}
