//! What has been issued, and what it leaves to be adjusted.
//!
//! June is invoiced at 160, and a late reading makes it 168. July's invoice carries 8, which belongs
//! to June. If June is now voided and issued again at 168, it has been billed 176, so the next
//! invoice carries -8. If July is voided instead, its 8 lapse, and are due again.

use std::collections::{BTreeMap, HashMap};

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use crate::{
    billing::{Doubt, Issue, Line, LineKind, Local, Number, Statement, sum},
    config::billing::Tenant,
    model::{DoubtCode, Failure, Result, Span, did_you_mean},
};

/// Net amounts by their percentage of VAT.
pub type ByRate = BTreeMap<Number, Number>;

/// All that later invoices need to know of one. It is stored as JSON, so give a new field a default.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub issue: Issue,
    /// Its place in the series.
    pub count: u32,
    pub tenant: String,
    pub reference: Option<String>,
    pub from: Local,
    pub to: Local,
    pub net: Number,
    pub vat: Number,
    pub total: Number,
    pub currency: String,
    pub(super) first_meter: Option<String>,
    /// Each rate of VAT with its net, without the adjustments.
    own: Vec<(Number, Number)>,
    pub(super) adjustments: Vec<Line>,
    doubts: Vec<(DoubtCode, Option<String>)>,
    missing_intervals: usize,
}

fn add(amounts: &mut ByRate, percent: Number, amount: Number) -> Result<()> {
    let total = amounts.entry(percent).or_default();
    *total = Number(sum([*total, amount])?);
    Ok(())
}

fn own_net(statement: &Statement) -> Result<ByRate> {
    let mut amounts = ByRate::new();
    for line in statement
        .lines
        .iter()
        .filter(|line| line.kind != LineKind::Adjustment)
    {
        add(&mut amounts, line.vat_percent, line.amount)?;
    }
    Ok(amounts)
}

impl Entry {
    pub(super) fn new(statement: &Statement, issue: Issue, count: u32) -> Result<Self> {
        let adjustments = statement
            .lines
            .iter()
            .filter(|line| line.kind == LineKind::Adjustment);
        Ok(Self {
            issue,
            count,
            tenant: statement.tenant.clone(),
            reference: statement.reference.clone(),
            from: statement.from,
            to: statement.to,
            net: statement.net,
            vat: statement.vat,
            total: statement.total,
            currency: statement.currency.clone(),
            first_meter: statement.meters.first().map(|it| it.meter.clone()),
            own: own_net(statement)?.into_iter().collect(),
            adjustments: adjustments.cloned().collect(),
            doubts: statement
                .doubts
                .iter()
                .map(|it| (it.code, it.meter.clone()))
                .collect(),
            missing_intervals: statement.missing_intervals,
        })
    }

    pub fn number(&self) -> &str {
        &self.issue.number
    }

    pub fn span(&self) -> Span {
        Span {
            from: self.from.time,
            to: self.to.time,
        }
    }

    pub(super) fn overlaps(&self, span: Span) -> bool {
        self.span().on_quarters().overlaps(span.on_quarters())
    }

    /// The first doubt of a fresh statement that was not accepted when this was issued.
    pub(super) fn new_doubt<'a>(&self, fresh: &'a Statement) -> Option<&'a Doubt> {
        fresh.open_doubts().find(|doubt| {
            let was_accepted = self
                .doubts
                .iter()
                .any(|(code, meter)| *code == doubt.code && *meter == doubt.meter);
            let has_grown = doubt.code == DoubtCode::Missing
                && fresh.missing_intervals > self.missing_intervals;
            !was_accepted || has_grown
        })
    }
}

#[derive(Default)]
pub struct Register {
    /// In the order of their numbers.
    pub entries: Vec<Entry>,
    /// By the number of the invoice that each cancels.
    credit_notes: HashMap<String, String>,
    /// Each with its invoice's number.
    waivers: Vec<(String, ByRate)>,
    /// By the tenant's name in lower case: places in `entries`.
    by_tenant: HashMap<String, Vec<usize>>,
}

impl Register {
    pub fn new(mut entries: Vec<Entry>, waivers: Vec<(String, ByRate)>) -> Self {
        entries.sort_by_key(|entry| (entry.issue.issued, entry.count));
        let mut register = Self {
            waivers,
            ..Self::default()
        };
        entries.into_iter().for_each(|entry| register.push(entry));
        register
    }

    pub(super) fn push(&mut self, entry: Entry) {
        if let Some(voided) = &entry.issue.voids {
            self.credit_notes
                .insert(voided.clone(), entry.number().to_owned());
        }
        self.by_tenant
            .entry(entry.tenant.to_lowercase())
            .or_default()
            .push(self.entries.len());
        self.entries.push(entry);
    }

    pub fn find(&self, number: &str) -> Result<&Entry> {
        self.entries
            .iter()
            .find(|entry| entry.number() == number)
            .ok_or_else(|| {
                let hint = did_you_mean(number, self.entries.iter().rev().map(Entry::number));
                Failure::input(format!("there is no invoice {number:?}; {hint}"))
            })
    }

    pub fn last_date(&self) -> Option<Date> {
        self.entries.iter().map(|entry| entry.issue.issued).max()
    }

    /// The number of the credit note that cancels it.
    pub fn voided_by(&self, entry: &Entry) -> Option<&str> {
        self.credit_notes.get(entry.number()).map(String::as_str)
    }

    fn is_in_force(&self, entry: &Entry) -> bool {
        entry.issue.voids.is_none() && self.voided_by(entry).is_none()
    }

    /// Whether it bills a period, and stands.
    pub fn bills_period(&self, entry: &Entry) -> bool {
        self.is_in_force(entry) && entry.issue.adjusts.is_none()
    }

    fn of(&self, tenant: &Tenant) -> impl Iterator<Item = &Entry> {
        let mut names = Vec::from_iter(
            tenant
                .was
                .iter()
                .chain([&tenant.name])
                .map(|name| name.to_lowercase()),
        );
        names.sort();
        names.dedup();
        let places = names
            .into_iter()
            .filter_map(|name| self.by_tenant.get(&name))
            .flatten();
        places.map(|place| &self.entries[*place])
    }

    /// The invoices that stand for the tenant's periods.
    pub fn periods(&self, tenant: &Tenant) -> impl Iterator<Item = &Entry> {
        self.of(tenant).filter(|entry| self.bills_period(entry))
    }

    /// The adjustments that stand, each with the invoice that carries it.
    pub(super) fn adjustments(&self, tenant: &Tenant) -> impl Iterator<Item = (&Entry, &Line)> {
        let carriers = self.of(tenant).filter(|entry| self.is_in_force(entry));
        carriers.flat_map(|carrier| carrier.adjustments.iter().map(move |line| (carrier, line)))
    }

    /// The net of `fresh`, less what has been invoiced, adjusted and waived for the invoice's period.
    /// `fresh` is None if the tenant turns out not to have been there.
    pub fn difference(
        &self,
        tenant: &Tenant,
        invoice: &Entry,
        fresh: Option<&Statement>,
    ) -> Result<ByRate> {
        let mut difference = fresh.map(own_net).transpose()?.unwrap_or_default();
        // A period that was issued again in pieces leaves its adjustments to the first of them.
        let owner = |line: &Line| {
            self.periods(tenant)
                .filter(|it| it.overlaps(line.span()))
                .min_by_key(|it| it.from.time)
        };
        let adjusted = self
            .adjustments(tenant)
            .map(|(_, line)| line)
            .filter(|line| {
                invoice.overlaps(line.span())
                    && owner(line).is_some_and(|it| it.number() == invoice.number())
            });
        let waived = self
            .waivers
            .iter()
            .filter(|(number, _)| number == invoice.number());
        let settled = (invoice.own.iter().copied())
            .chain(adjusted.map(|line| (line.vat_percent, line.amount)))
            .chain(waived.flat_map(|(_, amounts)| amounts.clone()));
        for (percent, amount) in settled {
            add(&mut difference, percent, -amount)?;
        }
        difference.retain(|_, amount| !amount.is_zero());
        Ok(difference)
    }
}
