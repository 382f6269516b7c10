//! The doubts about a statement as a whole.

use std::path::Path;

use rust_decimal::Decimal;

use super::{
    account::{Account, Earlier, Use},
    load::{NetFlow, past},
    local::{Local, period},
    meter_doubts,
    number::Number,
    peaks::Peaks,
    statement::{Doubt, Peak},
};
use crate::{
    config::billing::{Per, PriceFile, Step},
    import::PRICE_PLACES,
    ledger::Quality,
    model::{DoubtCode, LineKind, Span, Zone, channel::ACTIVE_IMPORT},
    tree::{Flow, Gap, MICRO, Weighted},
};

/// So much may be estimated.
const MOST_PERCENT: i128 = 5;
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
fn only_meter_with_gaps<'a>(account: &Account<'a>) -> Option<&'a str> {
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

fn on(meter: Option<&str>) -> String {
    meter.map_or(String::new(), |meter| format!(" of meter {meter}"))
}

fn percent(part: i128, whole: i128) -> String {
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

/// What a unit costs in a quarter-hour: the sum of the plain prices, and each set of steps.
fn price_at<'a>(
    account: &Account<'a>,
    channel: &str,
    quarter: usize,
) -> Option<(Decimal, Vec<&'a [Step]>)> {
    let rate = account
        .rates
        .iter()
        .find(|rate| rate.quarters.contains(&quarter))?;
    let is_sunny = account.solar.get(quarter).is_some_and(|solar| *solar > 0);
    let mut plain = Decimal::ZERO;
    let mut stepped = Vec::new();
    for (place, charge) in rate.prices.charges() {
        let schedule = &rate.table.charges[&place];
        let applies = match charge.per {
            Per::Solar => is_sunny,
            Per::Grid => !is_sunny,
            // Its allowance goes by the kWh, which have their own doubt.
            _ => charge.kind != LineKind::Reactive,
        };
        if charge.per.counter() != Some(channel) || !applies || !schedule.holds(quarter) {
            continue;
        }
        match &charge.steps[..] {
            [only] => plain += only.price,
            steps => stepped.push(steps),
        }
        if let Some((file, value)) = charge
            .price_file
            .as_ref()
            .zip(schedule.prices.get(quarter).copied().flatten())
        {
            plain += Decimal::new(value, PRICE_PLACES) * file.factor;
        }
    }
    Some((plain, stepped))
}

fn estimated_prices(account: &Account<'_>, channel: &str, flow: &Flow) -> Option<Doubt> {
    let price = |quarter| price_at(account, channel, quarter);
    let has_two_prices = |gap: &&Gap| {
        let mut prices = gap.quarters.clone().filter_map(price);
        prices
            .next()
            .is_some_and(|first| prices.any(|other| other != first))
    };
    let unsure: Weighted = flow
        .gaps
        .iter()
        .filter(has_two_prices)
        .map(|gap| gap.energy)
        .sum();
    (unsure > 0 && 100 * unsure > MOST_PERCENT * flow.total().abs()).then(|| {
        let meter = only_meter_with_gaps(account);
        let message = format!(
            "{} of the energy lies in gaps between readings{} across which its price changes, so it is priced as if \
             it were used evenly. Import readings from within the gaps, or use a tariff with one price.",
            percent(unsure, flow.total().abs()),
            on(meter)
        );
        Doubt::new(DoubtCode::EstimatedPrices, meter, message)
    })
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

pub fn unpriced(file: &Path, quarters: usize, first: Local) -> Doubt {
    let message = format!(
        "{} has no price for {quarters} of the quarter-hours, from {}; what was used in them is not billed. Add the prices.",
        file.file_name().unwrap_or_default().to_string_lossy(),
        first.minute()
    );
    Doubt::new(DoubtCode::NoPrice, None, message)
}

pub fn unusable_file(why: &str) -> Doubt {
    Doubt::new(
        DoubtCode::NoPrice,
        None,
        format!("The tariff's file cannot be used, so its prices are not known. {why}."),
    )
}

/// A price file in MWh, in cents or in another currency, whose header does not say so or whose factor converts it again.
pub fn odd_prices(
    file: &PriceFile,
    stated: Option<&str>,
    currency: &str,
    mean: Decimal,
) -> Option<Doubt> {
    /// In these, a kWh has never cost 3 on a month's average.
    const LARGE_UNITS: [&str; 7] = ["EUR", "GBP", "USD", "CHF", "CAD", "AUD", "NZD"];
    let price = mean.saturating_mul(file.factor).abs();
    let is_converted_twice =
        file.factor == Decimal::new(1, 3) && !price.is_zero() && price < Decimal::new(5, 4);
    let why = match stated {
        Some(stated) if stated != currency && file.factor == Decimal::ONE => {
            format!(
                "is in {stated}, and the tariff in {currency}. Give the rate of exchange as the charge's `factor`"
            )
        }
        _ if is_converted_twice
            || (LARGE_UNITS.contains(&currency) && price > Decimal::from(3)) =>
        {
            format!(
                "comes to {} {currency} a kWh. Name its unit in its header, as in `price EUR/MWh` or `price ct/kWh`, and \
             then give no `factor` for the unit",
                Number(price).rounded(6)
            )
        }
        _ => return None,
    };
    let name = file.path.file_name().unwrap_or_default().to_string_lossy();
    Some(Doubt::new(
        DoubtCode::Unusual,
        None,
        format!("{name} {why}."),
    ))
}
