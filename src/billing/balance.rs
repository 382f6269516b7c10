//! Where a meter's energy went, and how much of it nobody pays for. All of it is import less export.

use rust_decimal::Decimal;

use super::{
    account::Account,
    gather::{Asked, Biller},
    load::{past, total_in},
    number::{Number, sum, times},
};
use crate::{
    config::billing::{Shared, Tenant},
    model::{
        Result, Span,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
    },
    tree::{Flow, MICRO, Weighted},
};

/// Those of a share times a millionth of a kWh.
const PLACES: u32 = 12;

#[derive(Clone, Debug)]
pub struct Balance {
    pub meter: String,
    pub kwh: Number,
    pub children: Vec<(String, Number)>,
    pub children_kwh: Number,
    pub unaccounted_kwh: Number,
    /// Negative if it is billed twice.
    pub unbilled_kwh: Number,
    /// On the meter or on one of its children.
    pub missing_intervals: usize,
}

/// What one statement bills of one meter.
struct Billed<'a> {
    meter: &'a str,
    span: Span,
    factor: Decimal,
    kwh: Decimal,
}

/// For each meter that has children.
pub fn balances(biller: &Biller<'_>, asked: Asked) -> Result<Vec<Balance>> {
    let config = biller.config();
    let parents = Vec::from_iter(
        config
            .meters
            .iter()
            .filter(|it| !config.tree.position(&it.name).children.is_empty()),
    );
    let Some(span) = biller
        .bounded(asked)?
        .filter(|_| !parents.is_empty())
        .map(Span::on_quarters)
    else {
        return Ok(Vec::new());
    };
    let billed = all_billed(biller, span)?;
    let mut balances = Vec::new();
    for parent in parents.iter().map(|meter| &meter.name) {
        let names = &config.tree.position(parent).children;
        let children = names
            .iter()
            .map(|child| Ok((child.clone(), Number::plain(net_kwh(biller, child, span)?))));
        let children = children.collect::<Result<Vec<_>>>()?;
        let children_kwh = sum(children.iter().map(|(_, kwh)| *kwh))?;
        let kwh = net_kwh(biller, parent, span)?;
        let paid = billed
            .iter()
            .map(|it| billed_within(biller, it, parent).map(Number));
        let paid = sum(paid.collect::<Result<Vec<_>>>()?)?;
        balances.push(Balance {
            meter: parent.clone(),
            kwh: Number::plain(kwh),
            children,
            children_kwh: Number::plain(children_kwh),
            unaccounted_kwh: Number::plain(kwh - children_kwh),
            unbilled_kwh: Number(kwh - paid).rounded(PLACES),
            missing_intervals: missing(biller, parent, span)?,
        });
    }
    Ok(balances)
}

/// The share of a parent's energy that its children do not account for. None if any of it is unknown, or it used nothing.
pub fn unaccounted_percent(
    biller: &Biller<'_>,
    parent: &String,
    span: Span,
) -> Result<Option<Decimal>> {
    let kwh = net_kwh(biller, parent, span)?;
    if kwh <= Decimal::ZERO || missing(biller, parent, span)? > 0 {
        return Ok(None);
    }
    let children = biller.config().tree.position(parent).children.iter();
    let children = sum(children
        .map(|child| net_kwh(biller, child, span).map(Number))
        .collect::<Result<Vec<_>>>()?)?;
    Ok(times(kwh - children, Decimal::ONE_HUNDRED)?.checked_div(kwh))
}

/// A month at a time, so that memory stays flat.
fn months(biller: &Biller<'_>, span: Span) -> impl Iterator<Item = Span> {
    span.months(biller.loads.zone())
        .map(move |month| month.within(span).on_quarters())
}

fn net_kwh(biller: &Biller<'_>, meter: &str, span: Span) -> Result<Decimal> {
    let mut total = 0;
    for month in months(biller, span) {
        total += biller.loads.net_flow(meter, month)?.total();
    }
    Ok(Number::of_energy(total * MICRO)?.0)
}

fn missing(biller: &Biller<'_>, parent: &String, span: Span) -> Result<usize> {
    let mut count = 0;
    for month in months(biller, span) {
        let mut known = vec![true; past(month, biller.loads.now).len()];
        for meter in biller
            .config()
            .tree
            .position(parent)
            .children
            .iter()
            .chain([parent])
        {
            let flow = biller.loads.net_flow(meter, month)?;
            known
                .iter_mut()
                .enumerate()
                .for_each(|(quarter, known)| *known &= flow.is_known(quarter));
        }
        count += known.iter().filter(|known| !**known).count();
    }
    Ok(count)
}

fn all_billed<'a>(biller: &Biller<'a>, span: Span) -> Result<Vec<Billed<'a>>> {
    let billing = &biller.config().billing;
    let tenants = Vec::from_iter(&billing.tenants);
    let mut billed = Vec::new();
    for (tenant, period) in biller.periods(&tenants, Asked::Range(span), &|_, _| true)? {
        if let Some(account) = biller.account(tenant, period, &[ACTIVE_EXPORT])? {
            billed.extend(billed_by(biller, tenant, &account)?);
        }
    }
    // What a pool's roof generates has gone to the tenants or to the grid, and is nobody's debt.
    for pool in &billing.pools {
        if let Shared::Solar { meter, .. } = &pool.shared {
            for month in months(biller, span.within(pool.dates.span(biller.loads.zone())))
                .filter(|it| !it.is_empty())
            {
                let generated = biller.loads.net_flow(meter, month)?.given.energy();
                billed.push(Billed {
                    meter,
                    span: month,
                    factor: Decimal::ZERO,
                    kwh: -Number::of_micro(generated).0,
                });
            }
        }
    }
    Ok(billed)
}

fn billed_by<'a>(
    biller: &Biller<'a>,
    tenant: &'a Tenant,
    account: &Account<'a>,
) -> Result<Vec<Billed<'a>>> {
    let mut billed = Vec::new();
    let mut add =
        |meter: &'a str, span: Span, factor: Decimal, energy: &[Weighted]| -> Result<()> {
            for priced in account
                .rates
                .iter()
                .map(|rate| rate.span.within(span))
                .filter(|it| !it.is_empty())
            {
                let kwh = Number::of_energy(total_in(energy, &span.quarters_in(priced)))?.0;
                billed.push(Billed {
                    meter,
                    span: priced.on_quarters(),
                    factor,
                    kwh,
                });
            }
            Ok(())
        };
    for it in account
        .meters
        .iter()
        .filter(|it| it.channel == ACTIVE_IMPORT)
    {
        let flow = |channel| -> Result<Flow> {
            let track = biller.loads.track(&it.meter.name, channel, it.span)?;
            Ok(Flow::of_other(
                &[(it.weight, &track)],
                it.span.quarter_count(),
            ))
        };
        let both = flow(ACTIVE_IMPORT)?
            .energy
            .into_iter()
            .zip(flow(ACTIVE_EXPORT)?.energy);
        add(
            &it.meter.name,
            it.span,
            it.weight.factor,
            &Vec::from_iter(both.map(|(taken, given)| taken - given)),
        )?;
    }
    for part in biller.pools.pooled(tenant, account.span)? {
        add(part.meter, part.span, part.factor, &part.flow.energy)?;
    }
    // A band that ends negative bills 0, which is more than its meters' shares.
    let energy = account.energy_kwh()?.0;
    let export = Number::of_energy(account.load.export().map_or(0, Flow::total))?.0;
    let more = energy - export - sum(billed.iter().map(|it| Number(it.kwh)))?;
    if let Some(first) = billed.iter_mut().find(|it| it.factor.is_sign_positive()) {
        first.kwh += more;
    }
    Ok(billed)
}

/// How much of what is billed has gone through `outer`.
fn billed_within(biller: &Biller<'_>, billed: &Billed<'_>, outer: &str) -> Result<Decimal> {
    let tree = &biller.config().tree;
    let position = tree.position(billed.meter);
    let is_inside = |meter: &str| tree.is_within(meter, outer);
    if is_inside(billed.meter) || position.parts.iter().all(|(part, _)| is_inside(part)) {
        return Ok(billed.kwh);
    }
    if tree.is_within(outer, billed.meter) {
        return times(billed.factor, net_kwh(biller, outer, billed.span)?);
    }
    let mut total = Decimal::ZERO;
    for (part, weight) in position.parts.iter().filter(|_| position.rest_of.is_none()) {
        let counted = match (is_inside(part), tree.is_within(outer, part)) {
            (true, _) => part,
            (_, true) => outer,
            _ => continue,
        };
        total += times(
            billed.factor * weight,
            net_kwh(biller, counted, billed.span)?,
        )?;
    }
    Ok(total)
}
