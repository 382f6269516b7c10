//! Puts fresh statements beside the register: which were issued, and what the next invoices carry.

use std::collections::HashSet;

use super::{
    adjustments::Adjustments,
    archive::load_register,
    register::{Entry, Register, main_meters},
};
use crate::{
    billing::{Asked, Biller, Statement, money, period, stay_within, sum},
    config::{Config, billing::Tenant},
    model::{Result, Span, Time},
    store::Database,
};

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
    let tenants = config.billing.chosen(tenant)?;
    // A late reading within an issued period changes its energy, and does not split it.
    let is_edge = |tenant: &Tenant, time: Time| {
        !register
            .periods(tenant)
            .any(|it| it.from.time < time && time < it.to.time)
    };
    let mut drafts = Drafts::default();
    let adjustments = Adjustments::new(biller, register);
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
        } else if let Some(overlap) = overlap(register, &adjustments, tenant, &statement) {
            drafts.overlaps.push(overlap);
        } else if carriers.insert(&tenant.name) {
            statement.lines.extend(adjustments.due(
                tenant,
                &statement.currency,
                &mut drafts.notes,
            )?);
            statement.add_up()?;
        }
        drafts.statements.push(statement);
    }
    let from_now = Span {
        from: biller.now(),
        ..Span::ALWAYS
    };
    let has_left = |tenant: &&Tenant| stay_within(tenant, from_now, config.site.zone).is_none();
    for tenant in tenants
        .into_iter()
        .filter(has_left)
        .filter(|it| !carriers.contains(&it.name))
    {
        drafts.notes.extend(adjustments.left_behind(tenant)?);
    }
    Ok(drafts)
}

fn overlap(
    register: &Register,
    adjustments: &Adjustments<'_, '_>,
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
    let (stranger, meter) = main_meters(statement)
        .find_map(|meter| Some((adjustments.stranger_on(meter, span)?, meter)))?;
    Some(format!(
        "{}, which billed meter {meter} to {1:?}; if that is the same tenant, give it `was = [{1:?}]`, and if not, \
         keep that tenant in the configuration, or void the invoice",
        what(stranger),
        stranger.tenant
    ))
}
