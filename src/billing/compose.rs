//! One tenant's statement for one period: a pure function of its account.

use super::{
    account::{Account, Metered, Use},
    charges::Charges,
    doubts,
    load::{overlap, past, total_in},
    meter_use::meter_use,
    number::{Number, money},
    peaks,
    statement::{CounterUse, Day, Doubt, Issuer, Peak, Statement},
};
use crate::{
    config::billing::Per,
    model::{
        DoubtCode, Result,
        channel::{self, ACTIVE_IMPORT},
    },
};

/// `used` is None if the period is no evidence of what the tenant usually uses.
pub fn compose(account: &Account<'_>, used: Option<&Use>) -> Result<Statement> {
    let Account {
        config,
        lease,
        load,
        span,
        ..
    } = account;
    let peak = peak(account)?;
    let Charges {
        lines,
        doubts: raised,
        ..
    } = Charges::of(account)?;
    let doubts = in_order([doubts::of_account(account, peak.as_ref(), used), raised].concat());
    let energy_kwh = account.energy_kwh()?;
    let solar_kwh = Number::of_energy(account.counted(&Per::Solar).iter().sum())?.min(energy_kwh);
    let (meters, counters): (Vec<_>, Vec<_>) = account
        .meters
        .iter()
        .partition(|it| it.channel == ACTIVE_IMPORT);
    let counter_use = |it: &Metered<'_>| CounterUse {
        counter: it.channel.to_owned(),
        unit: channel::unit(it.channel).to_owned(),
        readings: meter_use(it, account),
    };
    let negative = doubts
        .iter()
        .filter(|doubt| doubt.code == DoubtCode::Negative);
    let nothing = money(0.into(), account.tariff().minor_places());
    let invoicing = &config.billing.invoicing;
    let mut statement = Statement {
        tenant: lease.party.name.clone(),
        from: account.local(span.from),
        to: account.local(span.to),
        currency: account.tariff().currency.clone(),
        lines,
        net: nothing,
        vat: nothing,
        total: nothing,
        estimated_kwh: Number::of_energy(load.import.estimated.iter().sum())?,
        missing_intervals: load.missing(past(*span, account.now)),
        provisional: false,
        reasons: Vec::new(),
        warnings: negative
            .map(|doubt| doubt.message.clone())
            .chain(uncounted(account))
            .collect(),
        comparison: false,
        doubts,
        site: config.site.id.clone(),
        timezone: config.site.zone.name().to_owned(),
        tariff: tariff_names(account),
        energy_kwh,
        solar_kwh,
        grid_kwh: Number::plain(energy_kwh.0 - solar_kwh.0),
        peak,
        taxes: Vec::new(),
        meters: meters
            .into_iter()
            .map(|it| meter_use(it, account))
            .collect(),
        counters: counters.into_iter().map(counter_use).collect(),
        pools: account.pools.clone(),
        days: days(account)?,
        previous: account.earlier.previous.as_ref().map(|it| it.chart.clone()),
        recipient: lease.party.clone(),
        reference: lease.reference.clone(),
        issuer: Issuer::of(invoicing),
        language: lease.language.unwrap_or(invoicing.language),
        invoice: None,
        difference: None,
        issue: None,
    };
    statement.add_up()?;
    statement.accept(&lease.accept);
    Ok(statement)
}

fn peak(account: &Account<'_>) -> Result<Option<Peak>> {
    let Some(highest) = peaks::of_load(&account.load, 0).highest else {
        return Ok(None);
    };
    Ok(Some(Peak {
        kw: Number::of_energy(highest.power.max(0))?,
        time: account.local(account.span.quarter_start(highest.quarter)),
        estimated: highest.is_estimated,
    }))
}

/// By code, and one of each code for a meter.
fn in_order(mut doubts: Vec<Doubt>) -> Vec<Doubt> {
    doubts.sort_by_key(|doubt| doubt.code);
    let mut kept: Vec<Doubt> = Vec::new();
    for doubt in doubts {
        let repeats = |it: &Doubt| {
            it.code == doubt.code
                && (*it == doubt
                    || (it.meter == doubt.meter
                        && (it.meter.is_some() || it.code == DoubtCode::EstimatedDemand)))
        };
        if !kept.iter().any(repeats) {
            kept.push(doubt);
        }
    }
    kept
}

fn tariff_names(account: &Account<'_>) -> String {
    let mut names = Vec::from_iter(account.rates.iter().map(|rate| rate.tariff.name.as_str()));
    names.push(&account.tariff().name);
    names.dedup();
    names.join(", ")
}

fn days(account: &Account<'_>) -> Result<Vec<Day>> {
    let import = &account.load.import;
    let past = past(account.span, account.now);
    let mut days = Vec::new();
    for (date, quarters) in account.days.iter() {
        if account
            .rates
            .iter()
            .any(|rate| !overlap(&rate.quarters, quarters).is_empty())
        {
            days.push(Day {
                date: *date,
                kwh: Number::of_energy(total_in(&import.energy, quarters))?,
                estimated_kwh: Number::of_energy(total_in(&import.estimated, quarters))?,
                missing_intervals: account.load.missing(overlap(quarters, &past)),
            });
        }
    }
    Ok(days)
}

/// A tenant may have no water meter, so this is no doubt. But the name may be a slip.
fn uncounted(account: &Account<'_>) -> impl Iterator<Item = String> {
    let priced = account.load.others.iter().map(|(name, _)| name.as_str());
    priced
        .filter(|name| !channel::ELECTRICAL.contains(name) && account.meters.iter().all(|it| it.channel != *name))
        .map(|name| format!("The tariff prices {name}, but none of the tenant's meters counted it in this period."))
}
