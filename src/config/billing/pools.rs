//! `[[pool]]`: energy, solar power or a cost that tenants share.

use rust_decimal::Decimal;

use super::{Tariff, Tenant};
use crate::{
    config::{
        Dates, Meter, names,
        values::{bounded, one_or_more},
    },
    document::{Entry, Section},
    model::{
        Result,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
    },
};

const KEYS: &[&str] = &[
    "name", "meter", "solar", "counter", "costs", "split", "tenants", "from", "to",
];
const LARGEST_COST: i64 = 1_000_000_000_000;

#[derive(Clone, Debug)]
pub struct Pool {
    pub name: String,
    pub shared: Shared,
    /// Indexes into `Billing::tenants`.
    pub tenants: Vec<usize>,
    pub dates: Dates,
}

#[derive(Clone, Debug)]
pub enum Shared {
    Energy {
        meter: String,
        split: Split,
    },
    Solar {
        meter: String,
        counter: &'static str,
    },
    Costs {
        costs: Vec<Cost>,
        split: Split,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Split {
    Equal,
    /// By each tenant's own kWh.
    Use,
    Figure(String),
}

/// Net of VAT.
#[derive(Clone, Debug)]
pub struct Cost {
    pub dates: Dates,
    pub amount: Decimal,
}

impl Split {
    pub fn name(&self) -> &str {
        match self {
            Self::Equal => "equal",
            Self::Use => "use",
            Self::Figure(name) => name,
        }
    }
}

pub fn read(
    root: &Section<'_>,
    tariffs: &[Tariff],
    tenants: &[Tenant],
    meters: &[Meter],
) -> Result<Vec<Pool>> {
    let sections = root.each("pool", KEYS)?;
    names::require_unique(&sections)?;
    let mut pools: Vec<Pool> = Vec::new();
    for section in &sections {
        let pool = pool(section, tariffs, tenants, meters)?;
        if let Some(other) = pools.iter().find(|other| share_a_roof(other, &pool)) {
            return Err(section.need("solar")?.error(format!(
                "pool {:?} shares this meter's power already; list all its tenants there",
                other.name
            )));
        }
        pools.push(pool);
    }
    Ok(pools)
}

fn share_a_roof(a: &Pool, b: &Pool) -> bool {
    let (Shared::Solar { meter: first, .. }, Shared::Solar { meter: second, .. }) =
        (&a.shared, &b.shared)
    else {
        return false;
    };
    first == second && a.dates.overlaps(b.dates)
}

fn pool(
    section: &Section<'_>,
    tariffs: &[Tariff],
    tenants: &[Tenant],
    meters: &[Meter],
) -> Result<Pool> {
    let dates = Dates::read(section)?;
    let places = section.or("tenants", (0..tenants.len()).collect(), |list| {
        members(list, tenants)
    })?;
    let members = Vec::from_iter(places.iter().map(|place| &tenants[*place]));
    let meter = |entry: Entry<'_>| -> Result<String> {
        Ok(
            names::resolve(entry, entry.text()?, "meter", meters, |it| &it.name)?
                .name
                .clone(),
        )
    };
    if section.get("solar").is_none() {
        section.forbid(&["counter"], "this is for a pool with `solar`; remove it")?;
    }
    let shared = match ["meter", "solar", "costs"].map(|key| section.get(key)) {
        [Some(entry), None, None] => Shared::Energy {
            meter: meter(entry)?,
            split: split(section, &members, dates)?,
        },
        [None, Some(entry), None] => {
            section.forbid(
                &["split"],
                "solar power is shared by the tenants' loads in each quarter-hour; remove this",
            )?;
            Shared::Solar {
                meter: meter(entry)?,
                counter: section.or("counter", ACTIVE_EXPORT, counter)?,
            }
        }
        [None, None, Some(entry)] => {
            let places = minor_places(entry, &members, tariffs)?;
            let costs = one_or_more(entry)
                .into_iter()
                .map(|it| cost(it, places, dates));
            Shared::Costs {
                costs: costs.collect::<Result<_>>()?,
                split: split(section, &members, dates)?,
            }
        }
        _ => {
            return Err(section.place().error(
                "a pool takes one of `meter`, `solar` and `costs`; give each its own [[pool]]",
            ));
        }
    };
    Ok(Pool {
        name: names::label(section.need("name")?)?,
        shared,
        tenants: places,
        dates,
    })
}

fn members(list: Entry<'_>, tenants: &[Tenant]) -> Result<Vec<usize>> {
    let numbered = Vec::from_iter(tenants.iter().enumerate());
    let mut places = Vec::new();
    for entry in one_or_more(list) {
        places.push(
            names::resolve(entry, entry.text()?, "tenant", &numbered, |(_, it)| {
                &it.name
            })?
            .0,
        );
    }
    if places.is_empty() {
        return Err(list.error("name at least one tenant, or remove this for all of them"));
    }
    places.sort_unstable();
    places.dedup();
    Ok(places)
}

fn counter(entry: Entry<'_>) -> Result<&'static str> {
    let text = entry.text()?;
    let known = [ACTIVE_EXPORT, ACTIVE_IMPORT]
        .into_iter()
        .find(|it| *it == text);
    known.ok_or_else(|| entry.error(format!("give {ACTIVE_EXPORT:?} or {ACTIVE_IMPORT:?}")))
}

fn split(section: &Section<'_>, members: &[&Tenant], dates: Dates) -> Result<Split> {
    let entry = section.need("split")?;
    let figure = match entry.text()? {
        "equal" => return Ok(Split::Equal),
        "use" => return Ok(Split::Use),
        figure => figure,
    };
    let lacks = |tenant: &&&Tenant| {
        let mut leases = tenant.leases.iter();
        leases.any(|lease| lease.dates.overlaps(dates) && !lease.figures.contains_key(figure))
    };
    match members.iter().find(lacks) {
        None => Ok(Split::Figure(figure.to_owned())),
        Some(tenant) => Err(entry.error(format!(
            "tenant {:?} has no figure {figure:?}; add it to its `figures`, list the pool's `tenants`, or split by \
             \"equal\" or \"use\"",
            tenant.name
        ))),
    }
}

fn minor_places(entry: Entry<'_>, members: &[&Tenant], tariffs: &[Tariff]) -> Result<u32> {
    let mut used = members
        .iter()
        .map(|tenant| &tariffs[tenant.leases[0].tariff]);
    let Some(first) = used.next() else {
        return Ok(4);
    };
    match used.find(|other| other.currency != first.currency) {
        None => Ok(first.minor_places()),
        Some(other) => Err(entry.error(format!(
            "the pool's tenants pay in {} and in {}; list those of one currency in `tenants`",
            first.currency, other.currency
        ))),
    }
}

fn cost(entry: Entry<'_>, places: u32, pool: Dates) -> Result<Cost> {
    let section = entry.section(&["from", "to", "amount"])?;
    section.need("from")?;
    section.need("to")?;
    let dates = Dates::read(&section)?;
    if dates.from < pool.from || (pool.to.is_some() && dates.to > pool.to) {
        return Err(
            entry.error("this cost reaches beyond the pool's own `from` and `to`; mend the dates")
        );
    }
    Ok(Cost {
        dates,
        amount: bounded(section.need("amount")?, -LARGEST_COST, LARGEST_COST, places)?,
    })
}
