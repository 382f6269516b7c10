//! Which invoices a change of readings touches.

use std::fmt;

use serde::Serialize;

use super::archive::load_register;
use crate::{
    billing::{Biller, Number, period},
    config::Config,
    model::{Result, Time},
    store::Database,
};

/// What a fresh statement gives for an issued period.
#[derive(PartialEq, Eq)]
struct InvoicedUse {
    number: String,
    tenant: String,
    period: String,
    energy_kwh: Number,
    net: Number,
}

#[derive(Serialize)]
pub struct Touched {
    number: String,
    tenant: String,
    period: String,
    before_kwh: Number,
    after_kwh: Number,
    before_net: Number,
    after_net: Number,
}

impl fmt::Display for Touched {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "this changes the period of invoice {} ({}, {}): worked out afresh, it goes from {} to {} kWh, and from {} to {} \
             net. The invoice stays as it is; `meterlog bill` shows what is left to adjust",
            self.number,
            self.tenant,
            self.period,
            self.before_kwh.shown(),
            self.after_kwh.shown(),
            self.before_net,
            self.after_net
        )
    }
}

/// Every invoiced period as it comes out before the change.
#[derive(Default)]
pub struct Watch(Vec<InvoicedUse>);

impl Watch {
    pub fn begin(config: &Config, database: &Database, now: Time) -> Result<Self> {
        database
            .snapshot(|| invoiced_use(config, database, now))
            .map(Self)
    }

    /// After the change.
    pub fn touched(&self, config: &Config, database: &Database, now: Time) -> Result<Vec<Touched>> {
        if self.0.is_empty() {
            return Ok(Vec::new());
        }
        let touched = |after: InvoicedUse| {
            let before = self
                .0
                .iter()
                .find(|it| it.number == after.number && **it != after)?;
            Some(Touched {
                number: after.number,
                tenant: after.tenant,
                period: after.period,
                before_kwh: before.energy_kwh,
                after_kwh: after.energy_kwh,
                before_net: before.net,
                after_net: after.net,
            })
        };
        Ok(Self::begin(config, database, now)?
            .0
            .into_iter()
            .filter_map(touched)
            .collect())
    }
}

fn invoiced_use(config: &Config, database: &Database, now: Time) -> Result<Vec<InvoicedUse>> {
    let register = load_register(database)?;
    let mut uses = Vec::new();
    if register.entries.is_empty() {
        return Ok(uses);
    }
    let biller = Biller::new(database, config, now)?;
    for invoice in register
        .entries
        .iter()
        .filter(|it| register.bills_period(it))
    {
        if let Some(tenant) = config.billing.find_tenant(&invoice.tenant)
            && let Some(fresh) = biller.statement(tenant, invoice.span())?
        {
            uses.push(InvoicedUse {
                number: invoice.number().to_owned(),
                tenant: fresh.tenant,
                period: period(invoice.from, invoice.to),
                energy_kwh: fresh.energy_kwh,
                net: fresh.net,
            });
        }
    }
    Ok(uses)
}
