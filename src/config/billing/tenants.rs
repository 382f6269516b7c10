//! `[[tenant]]`: who pays for which share of which meters, and when.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    ops::Range,
};

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::{Cycle, Language, Party, Tariff, party::unless_blank};
use crate::{
    config::{
        Dates, Meter, Term, Weight, names,
        tree::terms,
        values::{bounded, one_or_more},
    },
    document::{Entry, Section},
    model::{DoubtCode, Result},
};

const KEYS: &[&str] = &[
    "name",
    "tariff",
    "meters",
    "from",
    "to",
    "figures",
    "cycle",
    "accept",
    "was",
    "address",
    "email",
    "tax_id",
    "reference",
    "language",
];

#[derive(Clone, Debug)]
pub struct Tenant {
    pub name: String,
    /// The names on its earlier invoices.
    pub was: Vec<String>,
    /// In order of date; never empty.
    pub leases: Vec<Lease>,
}

/// One entry of a tenant, with the values that it keeps from the earlier ones.
#[derive(Clone, Debug)]
pub struct Lease {
    /// They end where the next entry begins. They are empty if it only gives a new address after leaving.
    pub dates: Dates,
    /// An index into `Billing::tariffs`.
    pub tariff: usize,
    pub shares: Vec<Term>,
    pub figures: BTreeMap<String, Decimal>,
    pub cycle: Cycle,
    pub accept: Vec<DoubtCode>,
    pub party: Party,
    pub reference: Option<String>,
    pub language: Option<Language>,
}

impl Tenant {
    /// In any letter case, since no two names differ by that alone.
    pub fn is_called(&self, name: &str) -> bool {
        let name = name.to_lowercase();
        self.was
            .iter()
            .chain([&self.name])
            .any(|own| own.to_lowercase() == name)
    }

    /// The entry that holds on `day`, also after the tenant has left; or else the first.
    pub fn entry_on(&self, day: Date) -> &Lease {
        let begun = self
            .leases
            .iter()
            .rfind(|lease| lease.dates.from <= Some(day));
        begun.unwrap_or(&self.leases[0])
    }
}

/// Every figure that some tenant has.
pub fn figure_names(root: &Section<'_>) -> Result<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    for section in root.each("tenant", KEYS)? {
        names.extend(
            section
                .maybe("figures", Entry::entries)?
                .into_iter()
                .flatten()
                .map(|it| it.key.to_owned()),
        );
    }
    Ok(names)
}

pub fn read(root: &Section<'_>, tariffs: &[Tariff], meters: &[Meter]) -> Result<Vec<Tenant>> {
    let mut tenants: Vec<Tenant> = Vec::new();
    let mut taken = HashMap::new();
    for history in names::histories(root.each("tenant", KEYS)?, "its terms")? {
        let mut was = Vec::new();
        let earlier = history.iter().filter_map(|section| section.get("was"));
        let name = history[0].need("name")?;
        for entry in [name].into_iter().chain(earlier.flat_map(one_or_more)) {
            let label = names::label(entry)?;
            let (owner, first) = *taken
                .entry(label.to_lowercase())
                .or_insert((tenants.len(), entry));
            if owner != tenants.len() {
                return Err(entry.error(format!(
                    "{label:?} is already used at {}; give each its own name",
                    first.node.place
                )));
            }
            was.push(label);
        }
        let mut leases: Vec<Lease> = Vec::new();
        for count in 1..=history.len() {
            let lease = lease(&history[..count], tariffs, meters)?;
            if let Some(earlier) = leases.last_mut() {
                require_one_currency(
                    &history[count - 1],
                    &tariffs[earlier.tariff],
                    &tariffs[lease.tariff],
                )?;
                earlier.dates.to = earlier.dates.to.into_iter().chain(lease.dates.from).min();
            }
            leases.push(lease);
        }
        for (lease, section) in leases.iter().zip(&history) {
            if let Some(why) = tariffs[lease.tariff].lacking_figure(&lease.figures, lease.dates) {
                return Err(section
                    .place()
                    .error(format!("tenant {:?}: {why}", lease.party.name)));
            }
        }
        tenants.push(Tenant {
            name: was.remove(0),
            was,
            leases,
        });
    }
    place_fractions(&mut tenants);
    Ok(tenants)
}

fn require_one_currency(section: &Section<'_>, earlier: &Tariff, later: &Tariff) -> Result<()> {
    if earlier.currency == later.currency {
        return Ok(());
    }
    Err(section.need("tariff")?.error(format!(
        "this tenant is billed in {}; for {}, end it with `to` and add a tenant of another name",
        earlier.currency, later.currency
    )))
}

/// The last of `history`, which is not empty.
fn lease<'a>(history: &[Section<'a>], tariffs: &[Tariff], meters: &[Meter]) -> Result<Lease> {
    let section = &history[history.len() - 1];
    let get = |key: &str| history.iter().rev().find_map(|section| section.get(key));
    let need = |key: &str| get(key).map_or_else(|| section.need(key), Ok);
    let entry = need("tariff")?;
    let numbered = Vec::from_iter(tariffs.iter().enumerate());
    let &(tariff, _) = names::resolve(entry, entry.text()?, "tariff", &numbered, |(_, it)| {
        &it.name
    })?;
    let dates = Dates {
        to: get("to").map(Entry::date).transpose()?,
        ..Dates::read(section)?
    };
    if dates.is_empty() {
        section.forbid(
            &["meters", "tariff", "figures", "cycle"],
            "the tenant has left by then, since it keeps the `to` of an earlier entry; give this entry a later `to`",
        )?;
    }
    let shares = terms(need("meters")?, meters)?;
    let cycle = get("cycle").map_or(Ok(Cycle::CALENDAR), Cycle::read)?;
    if cycle == Cycle::Readings
        && meters
            .iter()
            .any(|it| it.is_virtual && it.name == shares[0].meter)
    {
        return Err(need("cycle")?.error(
            "the tenant's first meter is virtual, and has no readings; put a real one first",
        ));
    }
    let mut figures = BTreeMap::new();
    for table in history.iter().filter_map(|section| section.get("figures")) {
        for figure in table.entries()? {
            figures.insert(figure.key.to_owned(), bounded(figure, 0, 1_000_000_000, 6)?);
        }
    }
    let accept = get("accept").map(one_or_more).unwrap_or_default();
    Ok(Lease {
        dates,
        tariff,
        shares,
        figures,
        cycle,
        accept: accept
            .into_iter()
            .map(Entry::parsed)
            .collect::<Result<_>>()?,
        party: Party::read(section.need("name")?.string()?, get)?,
        reference: unless_blank(get("reference"))?,
        language: get("language").map(Entry::parsed).transpose()?,
    })
}

/// Gives each fraction of a meter the lowest slice that nobody else holds on its days.
fn place_fractions(tenants: &mut [Tenant]) {
    /// By which slices may overlap, since each is rounded up.
    const SLACK: i128 = 100_000;
    type Held = Vec<(Dates, Range<i128>)>;
    let mut leases = Vec::from_iter(tenants.iter_mut().flat_map(|tenant| &mut tenant.leases));
    leases.sort_by_key(|lease| lease.dates.from);
    let mut held: HashMap<(String, bool), Held> = HashMap::new();
    for lease in leases {
        for Term { meter, weight } in &mut lease.shares {
            let key = (meter.clone(), weight.is_negative());
            let Some(fraction) = &mut weight.fraction else {
                continue;
            };
            let others = held.entry(key).or_default();
            others.retain(|(dates, _)| dates.contains(lease.dates.from));
            others.sort_by_key(|(_, slice)| slice.start);
            let width = fraction.slice.end;
            let mut start = 0;
            for (_, slice) in others.iter() {
                if start + width > slice.start + SLACK {
                    start = start.max(slice.end);
                }
            }
            // Beyond the whole, the meter is billed twice, and `check` says so.
            start %= Weight::WHOLE;
            fraction.slice = start..start + width;
            others.push((lease.dates, fraction.slice.clone()));
        }
    }
}
