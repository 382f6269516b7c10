//! The same load on other tariffs.

use std::collections::BTreeSet;

use super::{
    gather::{Asked, Biller},
    number::{Number, money, sum},
    statement::Statement,
};
use crate::{
    config::{
        Config, Dates,
        billing::{Per, Prices, Tariff, Tenant},
    },
    model::{
        Blame, DoubtCode, Result, Time,
        channel::{ACTIVE_IMPORT, ELECTRICAL},
    },
    store::Database,
};

/// With one of these, a part of the bill is not there.
const INCOMPLETE: [DoubtCode; 3] = [
    DoubtCode::BeforeTariff,
    DoubtCode::NoPrice,
    DoubtCode::LacksCounter,
];

pub struct Comparison<'a> {
    pub config: &'a Config,
    pub database: &'a Database,
    pub asked: Asked,
    pub now: Time,
}

pub struct Offer {
    pub tenant: String,
    pub tariff: String,
    pub currency: String,
    /// The cheapest is 1. None where it cannot be compared with the others, and `note` says why.
    pub rank: Option<usize>,
    pub net: Option<Number>,
    pub total: Option<Number>,
    /// Of the total, from what the tenant pays on its own tariff.
    pub difference: Option<Number>,
    pub provisional: bool,
    pub note: Option<String>,
}

/// Electricity goes by its import, and water, gas and heat by their own counters.
fn supplies(tariff: &Tariff) -> BTreeSet<&str> {
    let charges = tariff.periods.iter().flat_map(Prices::charges);
    let counters = charges
        .filter(|(_, it)| it.per != Per::Solar)
        .filter_map(|(_, it)| it.per.counter());
    counters
        .filter(|it| *it == ACTIVE_IMPORT || !ELECTRICAL.contains(it))
        .collect()
}

fn added(statements: &[Statement], of: impl Fn(&Statement) -> Number) -> Result<Number> {
    Ok(money(
        sum(statements.iter().map(of))?,
        statements.first().map_or(2, Statement::places),
    ))
}

/// Why a part of their total is not there.
fn lacks(statements: &[Statement]) -> Option<String> {
    let mut lacking = statements.iter().filter_map(|it| {
        it.doubts
            .iter()
            .find(|doubt| INCOMPLETE.contains(&doubt.code))
    });
    let first = &lacking.next()?.message;
    Some(match lacking.count() {
        0 => first.clone(),
        more => format!("{first} Later periods with such a doubt: {more}."),
    })
}

impl Comparison<'_> {
    fn bill(&self, config: &Config, tenant: Option<&str>) -> Result<Vec<Statement>> {
        let tenants = config.billing.chosen(tenant)?;
        let biller = Biller::new(self.database, config, self.now)?;
        let periods = biller.periods(&tenants, self.asked, &|_, _| true)?;
        periods
            .into_iter()
            .filter_map(|(tenant, span)| biller.statement(tenant, span).transpose())
            .collect()
    }

    /// As if that tenant, or every one, were on the tariff at `place`. Invoices play no part.
    pub fn on_tariff(&self, place: usize, tenant: Option<&str>) -> Result<Vec<Statement>> {
        let Config { billing, site, .. } = self.config;
        let config = Config {
            billing: billing.on_tariff(
                place,
                tenant,
                Dates::of(self.asked.span(site.zone), site.zone),
            )?,
            ..self.config.clone()
        };
        let mut statements = self.bill(&config, tenant)?;
        for statement in &mut statements {
            statement.comparison = true;
            statement.warnings.push(format!(
                "This is a comparison on the tariff {}, and not a bill.",
                statement.tariff
            ));
            if config.billing.pools.len() < billing.pools.len() {
                statement
                    .warnings
                    .push("The shared costs are in another currency, and are left out.".to_owned());
            }
        }
        Ok(statements)
    }

    /// The cheapest first. It is empty if the tenant has no statement in that time.
    pub fn offers(&self, tenant: &Tenant) -> Result<Vec<Offer>> {
        let billing = &self.config.billing;
        let own = self.bill(self.config, Some(&tenant.name))?;
        let Some(last) = own.last() else {
            return Ok(Vec::new());
        };
        let last_day = (last.to.time - 1).local(self.config.site.zone).date();
        let own_tariff = &billing.tariffs[tenant.entry_on(last_day).tariff];
        let paid = lacks(&own)
            .is_none()
            .then(|| added(&own, |it| it.total))
            .transpose()?;
        let mut offers = Vec::new();
        for (place, tariff) in billing.tariffs.iter().enumerate() {
            let statements = if supplies(tariff) != supplies(own_tariff) {
                Err(format!(
                    "it does not charge for the same supplies as {}",
                    own_tariff.name
                ))
            } else if tariff.currency != own_tariff.currency {
                Err("it is in another currency".to_owned())
            } else {
                match self.on_tariff(place, Some(&tenant.name)) {
                    Err(failure) if failure.blame == Blame::Input => Err(failure.message),
                    statements => Ok(statements?),
                }
            };
            let statements = statements.and_then(|it| lacks(&it).map_or(Ok(it), Err));
            let figure = |of: fn(&Statement) -> Number| {
                statements.as_ref().ok().map(|it| added(it, of)).transpose()
            };
            let total = figure(|it| it.total)?;
            let is_own = own.iter().all(|it| it.tariff == tariff.name);
            offers.push(Offer {
                tenant: tenant.name.clone(),
                tariff: tariff.name.clone(),
                currency: tariff.currency.clone(),
                rank: None,
                net: figure(|it| it.net)?,
                difference: total
                    .zip(paid)
                    .map(|(total, paid)| sum([total, -paid]).map(|it| money(it, last.places())))
                    .transpose()?,
                total,
                provisional: statements
                    .as_ref()
                    .is_ok_and(|all| all.iter().any(|it| it.provisional)),
                note: statements
                    .err()
                    .or(is_own.then(|| "the tenant's own tariff".to_owned())),
            });
        }
        offers.sort_by_key(|it| (it.total.is_none(), it.total));
        let totals = Vec::from_iter(offers.iter().filter_map(|it| it.total));
        for offer in &mut offers {
            offer.rank = offer
                .total
                .map(|total| 1 + totals.partition_point(|it| *it < total));
        }
        Ok(offers)
    }
}
