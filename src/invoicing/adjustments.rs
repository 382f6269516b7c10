//! Works the issued periods out again, and says which of their differences are due.

use std::collections::HashSet;

use super::{
    documents::adjustment_lines,
    register::{ByRate, Entry, Register},
};
use crate::{
    billing::{Biller, Line, Statement, money, stay_within, sum},
    config::billing::Tenant,
    model::{Result, Span},
};

pub struct Adjustments<'a, 'b> {
    biller: &'b Biller<'a>,
    register: &'b Register,
    /// The standing invoices of tenants that are not in the configuration.
    strangers: Vec<&'b Entry>,
}

fn change(invoice: &Entry, difference: &ByRate) -> Result<String> {
    let net = money(sum(difference.values().copied())?, invoice.net.0.scale());
    let what = match net.is_zero() {
        true => "in its rate of VAT".to_owned(),
        false => format!("by {net} {}", invoice.currency),
    };
    Ok(format!(
        "invoice {} of {} now differs {what}",
        invoice.number(),
        invoice.tenant
    ))
}

impl<'a, 'b> Adjustments<'a, 'b> {
    pub fn new(biller: &'b Biller<'a>, register: &'b Register) -> Self {
        let billing = &biller.config().billing;
        let known = HashSet::<String>::from_iter(
            billing
                .tenants
                .iter()
                .flat_map(|it| it.was.iter().chain([&it.name]))
                .map(|name| name.to_lowercase()),
        );
        let is_strange =
            |it: &&Entry| !known.contains(&it.tenant.to_lowercase()) && register.bills_period(it);
        Self {
            biller,
            register,
            strangers: register.entries.iter().filter(is_strange).collect(),
        }
    }

    /// An invoice that billed this meter in `span` to a tenant that is gone, or has been renamed.
    pub fn stranger_on(&self, meter: &str, span: Span) -> Option<&'b Entry> {
        let was = &self.biller.config().tree.position(meter).was;
        let has_meter = |entry: &Entry| {
            entry
                .meters
                .iter()
                .any(|it| it == meter || was.contains(it))
        };
        self.strangers
            .iter()
            .copied()
            .find(|it| it.overlaps(span) && has_meter(it))
    }

    /// Each of the tenant's invoices that differs, with a fresh statement unless the tenant was not there.
    fn differing(&self, tenant: &'a Tenant) -> Result<Vec<(&'b Entry, Option<Statement>, ByRate)>> {
        let mut found = Vec::new();
        for invoice in self.register.periods(tenant) {
            let fresh = self.biller.statement(tenant, invoice.span())?;
            let difference = self.register.difference(tenant, invoice, fresh.as_ref())?;
            if !difference.is_empty() {
                found.push((invoice, fresh, difference));
            }
        }
        Ok(found)
    }

    /// Why a difference is not carried without being asked for.
    fn hindrance(
        &self,
        invoice: &Entry,
        fresh: Option<&Statement>,
        currency: &str,
    ) -> Option<String> {
        let adjust = format!("meterlog invoices adjust {}", invoice.number());
        let shares_pools = fresh.is_some_and(|it| !it.pools.is_empty());
        if invoice.currency != currency {
            Some(format!(
                "in {currency}; void it, and issue its period again"
            ))
        } else if let Some(doubt) = fresh.and_then(|fresh| invoice.new_doubt(fresh)) {
            Some(format!(
                "while it has the doubt `{0}`: {1} Or run `{adjust} --accept {0}`.",
                doubt.code, doubt.message
            ))
        } else if let Some(gone) = self
            .strangers
            .iter()
            .find(|it| shares_pools && it.overlaps(invoice.span()))
        {
            Some(format!(
                "while {:?} is not in the configuration, since its part of the pools may have fallen to the others; add that \
                 tenant again with its `to`, or run `{adjust}`",
                gone.tenant
            ))
        } else {
            self.register.precedes_lost(invoice).then(|| {
                format!("since an invoice that the restore lost may have carried that; run `{adjust}`, with --waive if one did")
            })
        }
    }

    /// The lines that the tenant's next invoice carries.
    pub fn due(
        &self,
        tenant: &'a Tenant,
        currency: &str,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Line>> {
        let zone = self.biller.config().site.zone;
        let mut lines = Vec::new();
        for (invoice, fresh, difference) in self.differing(tenant)? {
            let change = change(invoice, &difference)?;
            match self.hindrance(invoice, fresh.as_ref(), currency) {
                Some(why) => notes.push(format!("{change}, but is not adjusted {why}")),
                None => {
                    notes.push(format!("{change}, so this bill has an adjustment for it"));
                    lines.extend(adjustment_lines(invoice, &difference));
                }
            }
        }
        for line in self.register.stranded(tenant)? {
            if stay_within(tenant, line.span(), zone).is_none() {
                lines.push(Line {
                    price: -line.amount,
                    amount: -line.amount,
                    ..line
                });
            }
        }
        notes.extend(self.oddities(tenant));
        Ok(lines)
    }

    /// The differences of a tenant that gets no next invoice.
    pub fn left_behind(&self, tenant: &'a Tenant) -> Result<Vec<String>> {
        let note = |(invoice, _, difference): (&Entry, _, ByRate)| {
            Ok(format!(
                "{}, and the tenant has left; `meterlog invoices adjust {}` settles that, or drops it with --waive",
                change(invoice, &difference)?,
                invoice.number()
            ))
        };
        self.differing(tenant)?.into_iter().map(note).collect()
    }

    fn oddities(&self, tenant: &Tenant) -> Vec<String> {
        let zone = self.biller.config().site.zone;
        let mut periods = Vec::from_iter(self.register.periods(tenant));
        periods.sort_by_key(|it| it.from.time);
        let twice = periods
            .windows(2)
            .filter(|pair| pair[0].overlaps(pair[1].span()))
            .map(|pair| {
                format!(
                    "invoices {} and {} bill {} for the same time; void one",
                    pair[0].number(),
                    pair[1].number(),
                    tenant.name
                )
            });
        let mut shares = tenant.leases.iter().flat_map(|lease| {
            lease
                .shares
                .iter()
                .map(move |it| (it, lease.dates.span(zone)))
        });
        let earlier = shares.find_map(|(share, span)| {
            self.stranger_on(&share.meter, span)
                .filter(|_| !share.weight.is_negative())
        });
        let renamed = earlier.map(|it| {
            format!(
                "invoice {} billed a meter of {} to {2:?}, and is never adjusted; if that is the same tenant, give it `was = [{2:?}]`",
                it.number(),
                tenant.name,
                it.tenant
            )
        });
        twice.chain(renamed).collect()
    }
}
