//! Each tenant's period so far, and what a kWh costs it now.

use rust_decimal::Decimal;

use super::{
    gather::Biller,
    number::{Number, sum, times},
    statement::Statement,
};
use crate::{
    config::billing::{Per, Tenant},
    import::PRICE_PLACES,
    model::{DoubtCode, Result, Span, channel::ACTIVE_IMPORT, time::QUARTER},
};

pub struct Running {
    pub tenant: String,
    /// What the period costs if nothing more is used. None if nobody knows when it began.
    pub so_far: Option<Statement>,
    /// Of one more kWh from the grid, without VAT and percentages. None if there is no such charge, or its price is not known.
    pub price: Option<Number>,
    pub currency: String,
}

impl Running {
    /// Whether all that it has used so far has a price.
    pub fn is_priced(&self) -> bool {
        let mut doubts = self.so_far.iter().flat_map(|it| &it.doubts);
        !doubts.any(|it| matches!(it.code, DoubtCode::NoPrice | DoubtCode::BeforeTariff))
    }
}

/// For the tenants that are here now.
pub fn running(biller: &Biller<'_>) -> Result<Vec<Running>> {
    let billing = &biller.config().billing;
    let from = biller.now().floor(QUARTER);
    let quarter = Span {
        from,
        to: from + QUARTER,
    };
    let mut found = Vec::new();
    for tenant in &billing.tenants {
        let Some(period) = biller.loads.periods(tenant, quarter, &|_| true)?.pop() else {
            continue;
        };
        // On a cycle of readings its end is still open.
        let to = if period.span.to < Span::ALWAYS.to {
            period.span.to
        } else {
            from
        };
        let span = Span { to, ..period.span };
        let has_begun = span.from > Span::ALWAYS.from && !span.on_quarters().is_empty();
        let so_far = if has_begun {
            biller.statement(tenant, span)?
        } else {
            None
        };
        found.push(Running {
            tenant: tenant.name.clone(),
            price: price_in(biller, tenant, quarter, so_far.as_ref())?,
            currency: billing.tariffs[tenant.leases[0].tariff].currency.clone(),
            so_far,
        });
    }
    Ok(found)
}

fn price_in<'a>(
    biller: &Biller<'a>,
    tenant: &Tenant,
    quarter: Span,
    so_far: Option<&Statement>,
) -> Result<Option<Number>> {
    let today = quarter.from.local(biller.loads.zone()).date();
    let tariff = &biller.config().billing.tariffs[tenant.entry_on(today).tariff];
    let Some((prices, _)) = tariff
        .dated()
        .find(|(_, dates)| dates.contains(Some(today)))
    else {
        return Ok(None);
    };
    let table = biller.rates.timetable(tariff, prices, quarter);
    let mut parts = Vec::new();
    for (place, charge) in prices
        .charges()
        .filter(|(_, it)| it.per.counter() == Some(ACTIVE_IMPORT) && it.per != Per::Solar)
    {
        let schedule = &table.charges[&place];
        if !schedule.holds(0) {
            continue;
        }
        // The step that the period has reached so far, if these prices have held in it.
        let reached = so_far.and_then(|it| it.lines.iter().rfind(|line| line.name == charge.name));
        let is_a_step = |price: &Number| {
            charge.steps.len() > 1 && charge.steps.iter().any(|step| step.price == price.0)
        };
        parts.push(
            reached
                .map(|line| line.price)
                .filter(is_a_step)
                .unwrap_or(Number(charge.steps[0].price)),
        );
        if let Some(file) = &charge.price_file {
            let Some(value) = schedule.price(0) else {
                return Ok(None);
            };
            parts.push(Number(times(
                Decimal::new(value, PRICE_PLACES),
                file.factor,
            )?));
        }
    }
    let is_known = !parts.is_empty() && table.faults.is_empty();
    Ok(is_known.then_some(Number(sum(parts)?).rounded(6)))
}
