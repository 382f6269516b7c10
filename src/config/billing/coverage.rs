//! Finds energy that the shares bill twice, or to nobody.
//!
//! A share of a meter also covers all that is fed through it. So with `shop = 1` for one tenant and
//! `kiosk = 1` for another, a kiosk whose parent is the shop is covered twice.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::{Billing, Pool, Shared};
use crate::config::{Dates, Meter, Term, Tree, Weight};

/// Enough to tell three thirds from 0.999999.
const PLACES: u32 = 9;

/// What is billed on one day.
#[derive(Default)]
struct Cover<'a> {
    payers: HashMap<&'a str, Vec<(&'a str, Decimal)>>,
    subtracted: HashSet<&'a str>,
}

/// With each `sum` that feeds no meter put in terms of what it adds up.
fn spelled_out<'a>(shares: &[(&'a str, Decimal)], tree: &'a Tree) -> BTreeMap<&'a str, Decimal> {
    let is_sum = |meter: &str| {
        let position = tree.position(meter);
        !position.terms.is_empty() && position.rest_of.is_none() && position.children.is_empty()
    };
    let mut found = BTreeMap::from_iter(shares.iter().copied());
    while found.keys().any(|meter| is_sum(meter)) {
        for (meter, factor) in std::mem::take(&mut found) {
            let mut add = |meter, more: Decimal| {
                let sum = found.entry(meter).or_default();
                *sum = sum.saturating_add(more);
            };
            if !is_sum(meter) {
                add(meter, factor);
                continue;
            }
            for term in &tree.position(meter).terms {
                add(&term.meter, factor.saturating_mul(term.weight.factor));
            }
        }
    }
    found
}

impl<'a> Cover<'a> {
    fn on(day: Option<Date>, billing: &'a Billing, tree: &'a Tree) -> Self {
        let mut cover = Self::default();
        let lease = |place: usize| {
            billing.tenants[place]
                .leases
                .iter()
                .find(|it| it.dates.contains(day))
        };
        for (place, tenant) in billing.tenants.iter().enumerate() {
            let share = |term: &'a Term| (term.meter.as_str(), term.weight.factor);
            let shares = Vec::from_iter(
                lease(place)
                    .into_iter()
                    .flat_map(|it| &it.shares)
                    .map(share),
            );
            cover.add(&tenant.name, &shares, tree);
        }
        for pool in billing.pools.iter().filter(|pool| pool.dates.contains(day)) {
            if let Shared::Energy { meter, .. } = &pool.shared
                && pool.tenants.iter().any(|place| lease(*place).is_some())
            {
                cover.add(&pool.name, &[(meter, Weight::ONE.factor)], tree);
            }
        }
        cover
    }

    fn add(&mut self, payer: &'a str, shares: &[(&'a str, Decimal)], tree: &'a Tree) {
        let shares = spelled_out(shares, tree);
        for (&meter, &factor) in &shares {
            if factor < Decimal::ZERO {
                self.subtracted.insert(meter);
                // Without `parent`, it is taken to lie behind the meter that it is subtracted from.
                if !tree
                    .upstream(meter)
                    .skip(1)
                    .any(|it| shares.contains_key(it))
                {
                    continue;
                }
            }
            self.payers.entry(meter).or_default().push((payer, factor));
        }
    }

    /// Of the energy that goes through `meter` and through none of its children. `rests` are the virtual meters of that.
    fn fault(&self, meter: &str, rests: &[&str], tree: &Tree) -> Option<(bool, String)> {
        let is_subtracted = self.subtracted.contains(meter);
        if !is_subtracted
            && !rests
                .iter()
                .chain([&meter])
                .any(|it| self.payers.contains_key(it))
        {
            return None;
        }
        let covering = tree.upstream(meter).chain(rests.iter().copied());
        let payers = Vec::from_iter(covering.filter_map(|it| self.payers.get(it)).flatten());
        let sum = payers.iter().fold(Decimal::ZERO, |sum, (_, factor)| {
            sum.saturating_add(*factor)
        });
        let sum = sum.round_dp(PLACES).normalize();
        let listed = payers.iter().map(|(payer, factor)| {
            format!("{payer} {}", factor.round_dp(Weight::PLACES).normalize())
        });
        let shares = format!(
            "its shares add up to {sum} ({})",
            Vec::from_iter(listed).join(", ")
        );
        if sum > Decimal::ONE {
            Some((
                true,
                format!(
                    "{shares}; mend the shares or their dates, or subtract it where its parent is billed"
                ),
            ))
        } else if sum <= Decimal::ZERO && is_subtracted {
            Some((false, "it is subtracted, and nobody has a share of it; give it a tenant or a pool, unless you bear it".to_owned()))
        } else {
            (sum < Decimal::ONE).then(|| {
                (
                    false,
                    format!("{shares}; mend the shares or their dates, unless you bear the rest"),
                )
            })
        }
    }
}

/// One warning for each meter and kind of fault, about the first of the `asked` days that has it.
pub fn coverage_warnings(
    billing: &Billing,
    meters: &[Meter],
    tree: &Tree,
    asked: Dates,
) -> Vec<String> {
    let leases = billing
        .tenants
        .iter()
        .flat_map(|it| &it.leases)
        .map(|it| it.dates);
    let services = meters
        .iter()
        .map(|meter| tree.position(&meter.name).service);
    let changes = leases
        .chain(services)
        .chain(billing.pools.iter().map(|it| it.dates));
    let mut days = BTreeSet::from_iter(changes.flat_map(|it| [it.from, it.to]).chain([asked.from]));
    days.retain(|day| asked.contains(*day));
    let mut rests: HashMap<&str, Vec<&str>> = HashMap::new();
    for meter in meters {
        if let Some(whole) = &tree.position(&meter.name).rest_of {
            rests.entry(whole).or_default().push(&meter.name);
        }
    }
    let mut warnings = BTreeMap::new();
    for day in days {
        let cover = Cover::on(day, billing, tree);
        let since = day.map_or(String::new(), |day| format!(" from {day}"));
        for name in meters.iter().map(|meter| meter.name.as_str()) {
            let position = tree.position(name);
            if position.rest_of.is_none()
                && position.service.contains(day)
                && billing.generation(name).is_none()
                && let Some((is_twice, why)) =
                    cover.fault(name, rests.get(name).map_or(&[], Vec::as_slice), tree)
            {
                let how = if is_twice {
                    "is billed more than once"
                } else {
                    "has energy that is billed to nobody"
                };
                warnings
                    .entry((name, is_twice))
                    .or_insert_with(|| format!("meter {name:?} {how}{since}: {why}"));
            }
        }
    }
    warnings
        .into_values()
        .chain(billing.pools.iter().filter_map(overlapping_costs))
        .collect()
}

fn overlapping_costs(pool: &Pool) -> Option<String> {
    let Shared::Costs { costs, .. } = &pool.shared else {
        return None;
    };
    let mut dates = Vec::from_iter(costs.iter().map(|cost| cost.dates));
    dates.sort_by_key(|it| it.from);
    let day = dates.windows(2).find(|pair| pair[0].overlaps(pair[1]))?[1].from?;
    Some(format!(
        "pool {:?} has two costs for {day}, and bills both; check that none is listed twice",
        pool.name
    ))
}
