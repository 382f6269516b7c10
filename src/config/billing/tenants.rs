//! `[[tenant]]`: who pays for which share of which meters, and when.

use std::collections::BTreeSet;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::Tariff;
use crate::{
    config::{Meter, names, values::bounded},
    document::{Entry, Section},
    model::Result,
};

/// The most decimals that a share has.
pub const SHARE_PLACES: u32 = 6;

#[derive(Clone, Debug)]
pub struct Tenant {
    pub name: String,
    /// An index into `Billing::tariffs`.
    pub tariff: usize,
    pub shares: Vec<Share>,
    pub from: Option<Date>,
    /// Exclusive.
    pub to: Option<Date>,
}

#[derive(Clone, Debug)]
pub struct Share {
    pub meter: String,
    pub label: Option<String>,
    /// Negative for a sub-meter that is subtracted.
    pub factor: Decimal,
}

pub fn read(root: &Section<'_>, tariffs: &[Tariff], meters: &[Meter]) -> Result<Vec<Tenant>> {
    let sections = root.each("tenant", &["name", "tariff", "meters", "from", "to"])?;
    names::require_unique(&sections)?;
    sections
        .iter()
        .map(|section| tenant(section, tariffs, meters))
        .collect()
}

fn tenant(section: &Section<'_>, tariffs: &[Tariff], meters: &[Meter]) -> Result<Tenant> {
    let entry = section.need("tariff")?;
    let numbered = tariffs.iter().enumerate().collect::<Vec<_>>();
    let &(tariff, _) = names::resolve(entry, entry.text()?, "tariff", &numbered, |(_, tariff)| {
        &tariff.name
    })?;
    let from = section.maybe("from", Entry::date)?;
    let to = section.maybe("to", Entry::date)?;
    if from.zip(to).is_some_and(|(from, to)| from >= to) {
        return Err(section
            .need("to")?
            .error("it must be later than `from`, since it is exclusive"));
    }
    let shares = shares(section.need("meters")?, meters)?;
    Ok(Tenant {
        name: names::label(section.need("name")?)?,
        tariff,
        shares,
        from,
        to,
    })
}

fn shares(table: Entry<'_>, meters: &[Meter]) -> Result<Vec<Share>> {
    let share = |entry: Entry<'_>| {
        let meter = names::resolve(entry, entry.key, "meter", meters, |meter| &meter.name)?;
        let factor = bounded(entry, -1000, 1000, SHARE_PLACES)?;
        if factor.is_zero() {
            return Err(entry.error(
                "a share of 0 bills nothing; remove the meter, or give a share such as 0.25",
            ));
        }
        Ok(Share {
            meter: meter.name.clone(),
            label: meter.label.clone(),
            factor,
        })
    };
    let entries = if table.is_table() {
        table.entries()?
    } else {
        Vec::new()
    };
    let shares = entries.into_iter().map(share).collect::<Result<Vec<_>>>()?;
    if shares.iter().all(|share| share.factor.is_sign_negative()) {
        return Err(table.error(
            "give at least one meter with a share above 0, as in { bakery = 1, stairs = \"0.25\" }",
        ));
    }
    Ok(shares)
}

/// A warning for each meter whose positive shares pass 1 on some day.
pub fn billed_more_than_once(tenants: &[Tenant]) -> Vec<String> {
    let meters: BTreeSet<&String> = tenants
        .iter()
        .flat_map(|it| &it.shares)
        .map(|share| &share.meter)
        .collect();
    // The sum only rises when someone moves in.
    let arrivals: BTreeSet<Option<Date>> = tenants.iter().map(|tenant| tenant.from).collect();
    let excess = |meter: &String, day: Option<Date>| {
        let present = tenants
            .iter()
            .filter(|tenant| tenant.from <= day && tenant.to.is_none_or(|to| day < Some(to)));
        let held =
            present.flat_map(|tenant| tenant.shares.iter().map(move |share| (tenant, share)));
        let held: Vec<_> = held
            .filter(|(_, share)| share.meter == *meter && share.factor.is_sign_positive())
            .collect();
        let sum: Decimal = held.iter().map(|(_, share)| share.factor).sum();
        (sum > Decimal::ONE).then(|| {
            let payers: Vec<_> = held.iter().map(|(tenant, share)| format!("{} {}", tenant.name, share.factor)).collect();
            format!(
                "meter {meter:?} is billed more than once over{}: its shares add up to {} ({}); mend the shares, or the tenants' `from` and `to`",
                day.map_or(String::new(), |day| format!(" from {day}")),
                sum.normalize(),
                payers.join(", ")
            )
        })
    };
    meters
        .into_iter()
        .filter_map(|meter| arrivals.iter().find_map(|&day| excess(meter, day)))
        .collect()
}
