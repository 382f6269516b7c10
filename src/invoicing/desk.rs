//! Puts fresh statements beside the register: which were issued, and what the next invoices carry.

use std::collections::HashSet;

use serde::de::DeserializeOwned;

use super::{
    documents::adjustment_lines,
    register::{ByRate, Entry, Register},
};
use crate::{
    billing::{Asked, Biller, Line, Number, Statement, money, period, stay_within, sum},
    config::{Config, billing::Tenant},
    model::{Failure, Result, Time},
    store::{Database, invoices},
};

fn parsed<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| {
        Failure::runtime(format!(
            "a stored invoice cannot be read ({error}); if a newer meterlog issued it, upgrade"
        ))
    })
}

pub fn load_register(database: &Database) -> Result<Register> {
    let entries = invoices::summaries(database)?
        .into_iter()
        .map(|json| parsed(&json));
    let waiver = |(number, json): (String, String)| {
        Ok((number, ByRate::from_iter(parsed::<Vec<_>>(&json)?)))
    };
    let waivers = invoices::waivers(database)?.into_iter().map(waiver);
    Ok(Register::new(
        entries.collect::<Result<_>>()?,
        waivers.collect::<Result<_>>()?,
    ))
}

/// As it was issued.
pub fn stored(database: &Database, number: &str) -> Result<Statement> {
    match invoices::find(database, number)? {
        Some([_, statement]) => parsed(&statement),
        None => load_register(database)?
            .find(number)
            .and(Err(Failure::damage("an invoice has gone"))),
    }
}

#[derive(Default)]
pub struct Drafts {
    pub statements: Vec<Statement>,
    /// Why some of them could not be issued as they are.
    pub overlaps: Vec<String>,
    /// For whoever bills, and not for the tenant.
    pub notes: Vec<String>,
}

/// Works everything out afresh. A tenant's first statement that is not issued carries its adjustments.
pub fn statements(
    config: &Config,
    database: &Database,
    asked: Asked,
    tenant: Option<&str>,
    now: Time,
) -> Result<Drafts> {
    database.snapshot(|| {
        drafts(
            &Biller::new(database, config, now)?,
            &load_register(database)?,
            asked,
            tenant,
        )
    })
}

pub(super) fn drafts(
    biller: &Biller<'_>,
    register: &Register,
    asked: Asked,
    tenant: Option<&str>,
) -> Result<Drafts> {
    let config = biller.config();
    let tenants = match tenant {
        Some(name) => vec![config.billing.tenant(name)?],
        None => config.billing.tenants.iter().collect(),
    };
    // A late reading within an issued period changes its energy, and does not split it.
    let is_edge = |tenant: &Tenant, time: Time| {
        !register
            .periods(tenant)
            .any(|it| it.from.time < time && time < it.to.time)
    };
    let mut drafts = Drafts::default();
    let mut carriers = HashSet::new();
    for (tenant, span) in biller.periods(&tenants, asked, &is_edge)? {
        let Some(mut statement) = biller.statement(tenant, span)? else {
            continue;
        };
        let is_same =
            |invoice: &&Entry| stay_within(tenant, invoice.span(), config.site.zone) == Some(span);
        if let Some(invoice) = register.periods(tenant).find(is_same) {
            let difference = register.difference(tenant, invoice, Some(&statement))?;
            statement.invoice = Some(invoice.number().to_owned());
            statement.difference = Some(money(sum(difference.into_values())?, statement.places()));
        } else if let Some(overlap) = overlap(config, register, tenant, &statement) {
            drafts.overlaps.push(overlap);
        } else if carriers.insert(&tenant.name) {
            let due = due_adjustments(
                biller,
                register,
                tenant,
                &statement.currency,
                &mut drafts.notes,
            )?;
            statement.lines.extend(due);
            statement.add_up()?;
        }
        drafts.statements.push(statement);
    }
    Ok(drafts)
}

fn overlap(
    config: &Config,
    register: &Register,
    tenant: &Tenant,
    statement: &Statement,
) -> Option<String> {
    let span = statement.span();
    let what = |invoice: &Entry| {
        format!(
            "the statement of {} for {} overlaps invoice {}, for {}",
            tenant.name,
            period(statement.from, statement.to),
            invoice.number(),
            period(invoice.from, invoice.to)
        )
    };
    if let Some(invoice) = register.periods(tenant).find(|it| it.overlaps(span)) {
        return Some(format!(
            "{}; issue the rest with --from and --to, or void that invoice first",
            what(invoice)
        ));
    }
    // A tenant that was renamed would be billed for the same time again.
    let first_meter = &statement.meters.first()?.meter;
    let stranger = register.entries.iter().find(|it| {
        it.overlaps(span)
            && it.first_meter.as_ref() == Some(first_meter)
            && register.bills_period(it)
            && config.billing.find_tenant(&it.tenant).is_none()
    })?;
    Some(format!(
        "{}, which billed meter {first_meter} to {1:?}; if that is the same tenant, give it `was = [{1:?}]`, and if not, \
         keep that tenant in the configuration, or void the invoice",
        what(stranger),
        stranger.tenant
    ))
}

fn due_adjustments<'a>(
    biller: &Biller<'a>,
    register: &Register,
    tenant: &'a Tenant,
    currency: &str,
    notes: &mut Vec<String>,
) -> Result<Vec<Line>> {
    let mut lines = Vec::new();
    for invoice in register.periods(tenant) {
        let fresh = biller.statement(tenant, invoice.span())?;
        let difference = register.difference(tenant, invoice, fresh.as_ref())?;
        if difference.is_empty() {
            continue;
        }
        let number = invoice.number();
        let change = format!(
            "invoice {number} of {} now differs by {}",
            tenant.name,
            money(sum(difference.values().copied())?, invoice.net.0.scale())
        );
        if invoice.currency != currency {
            notes.push(format!(
                "invoice {number} is in {}, so it is not adjusted in {currency}",
                invoice.currency
            ));
        } else if let Some(doubt) = fresh.as_ref().and_then(|fresh| invoice.new_doubt(fresh)) {
            notes.push(format!(
                "{change}, but is not adjusted while it has the doubt `{0}`: {1} Or run `meterlog invoices adjust {number} --accept {0}`.",
                doubt.code, doubt.message
            ));
        } else {
            notes.push(format!(
                "{change} {currency}, which its next invoice carries"
            ));
            lines.extend(adjustment_lines(invoice, &difference));
        }
    }
    Ok(lines)
}

/// What a fresh statement gives for an issued period.
#[derive(PartialEq, Eq)]
pub struct InvoicedUse {
    pub number: String,
    pub tenant: String,
    pub period: String,
    pub energy_kwh: Number,
    pub net: Number,
}

/// Taken before and after a command, it shows which invoices that has touched.
pub fn invoiced_use(config: &Config, database: &Database, now: Time) -> Result<Vec<InvoicedUse>> {
    database.snapshot(|| {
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
    })
}
