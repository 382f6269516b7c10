//! The invoices as a table for an accountant.

use std::collections::HashMap;

use super::{archive::load_register, register::Entry};
use crate::{
    config::Config,
    export::{Field, Out, Sheet, Style},
    model::{Failure, Result, Span, Time, did_you_mean},
    printing::money,
    store::{Database, invoices},
};

const COLUMNS: [&str; 15] = [
    "number",
    "kind",
    "tenant",
    "reference",
    "from",
    "to",
    "issued",
    "due",
    "net",
    "vat",
    "total",
    "currency",
    "corrects",
    "voided_by",
    "mailed",
];

/// Those that were issued on the days of `span`. A tenant that has left the configuration keeps its invoices.
pub fn write_list(
    config: &Config,
    database: &Database,
    tenant: Option<&str>,
    span: Span,
    style: Style,
    out: Out<'_>,
) -> Result<()> {
    let (register, mailed) =
        database.snapshot(|| Ok((load_register(database)?, invoices::mailed(database)?)))?;
    let mailed: HashMap<String, Time> = mailed.into_iter().collect();
    let configured = tenant.and_then(|name| config.billing.find_tenant(name));
    let is_tenants = |entry: &&Entry| match configured {
        Some(configured) => configured.is_called(&entry.tenant),
        None => tenant.is_none_or(|name| name.to_lowercase() == entry.tenant.to_lowercase()),
    };
    let own = Vec::from_iter(register.entries.iter().filter(is_tenants));
    if let Some(name) = tenant.filter(|_| own.is_empty() && configured.is_none()) {
        let hint = did_you_mean(
            name,
            config.billing.tenants.iter().map(|it| it.name.as_str()),
        );
        return Err(Failure::input(format!(
            "there is no tenant {name:?}; {hint}"
        )));
    }
    let row = |entry: &Entry| {
        let issue = &entry.issue;
        vec![
            Field::text(&issue.number),
            Field::text(issue.kind),
            Field::text(&entry.tenant),
            Field::maybe(entry.reference.as_ref(), Field::text),
            Field::Local(entry.from.time),
            Field::Local(entry.to.time),
            Field::Date(issue.issued),
            Field::Date(issue.due),
            money(entry.net),
            money(entry.vat),
            money(entry.total),
            Field::text(&entry.currency),
            Field::maybe(corrected(entry), Field::Text),
            Field::maybe(register.voided_by(entry), Field::text),
            Field::maybe(mailed.get(&issue.number), |time| {
                Field::Date(time.local(style.zone).date())
            }),
        ]
    };
    let mut in_span = own
        .iter()
        .copied()
        .filter(|it| span.contains(Time::start_of_day(it.issue.issued, style.zone)))
        .peekable();
    if in_span.peek().is_none() && !own.is_empty() {
        tracing::warn!(
            "no invoice was issued in that time; --from and --to go by the date of issue, not by the period"
        );
    }
    Sheet::write_all("Invoices", &COLUMNS, in_span.map(row), style, out)
}

/// The invoice that it cancels, or those that it adjusts.
fn corrected(entry: &Entry) -> Option<String> {
    let mut adjusted = Vec::from_iter(
        entry
            .adjustments
            .iter()
            .filter_map(|line| line.name.as_deref()),
    );
    adjusted.dedup();
    entry
        .issue
        .voids
        .clone()
        .or((!adjusted.is_empty()).then(|| adjusted.join(", ")))
}
