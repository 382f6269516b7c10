//! What has been issued, and what it leaves to be adjusted.
//!
//! June is invoiced at 160, and a late reading makes it 168. July's invoice carries 8, which belongs
//! to June. If June is now voided and issued again at 168, it has been billed 176, so the next
//! invoice carries -8. If July is voided instead, its 8 lapse, and are due again.

use std::collections::{BTreeMap, HashMap};

use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use crate::{
    billing::{Doubt, Issue, Line, LineKind, Local, Number, Statement, sum},
    config::billing::Tenant,
    model::{DoubtCode, Failure, Result, Span, did_you_mean},
};

/// Net amounts by their percentage of VAT.
pub type ByRate = BTreeMap<Number, Number>;

/// A year of issue, and a count within it.
pub type Place = (i16, u32);

/// All that later invoices need to know of one. It is stored as JSON, so give a new field a default.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub issue: Issue,
    pub tenant: String,
    pub reference: Option<String>,
    pub from: Local,
    pub to: Local,
    pub net: Number,
    pub vat: Number,
    pub total: Number,
    pub currency: String,
    /// Those of which it bills over half.
    pub(super) meters: Vec<String>,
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

pub fn main_meters(statement: &Statement) -> impl Iterator<Item = &String> {
    let meters = statement.readings().map(|(meter, _)| meter);
    meters
        .filter(|it| it.share.0 > Decimal::new(5, 1))
        .map(|it| &it.meter)
}

impl Entry {
    pub(super) fn new(statement: &Statement, issue: Issue) -> Result<Self> {
        let adjustments = statement
            .lines
            .iter()
            .filter(|line| line.kind == LineKind::Adjustment);
        Ok(Self {
            issue,
            tenant: statement.tenant.clone(),
            reference: statement.reference.clone(),
            from: statement.from,
            to: statement.to,
            net: statement.net,
            vat: statement.vat,
            total: statement.total,
            currency: statement.currency.clone(),
            meters: main_meters(statement).cloned().collect(),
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

    pub(super) fn place(&self) -> Place {
        (self.issue.issued.year(), self.issue.count)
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
    /// By the number of the invoice that each cancels: places in `entries`.
    credit_notes: HashMap<String, usize>,
    /// Each with its invoice's number.
    waivers: Vec<(String, ByRate)>,
    /// The last number that was sent, where a restore has lost it.
    pub named: Option<Place>,
    /// By the tenant's name in lower case: places in `entries`.
    by_tenant: HashMap<String, Vec<usize>>,
}

impl Register {
    pub fn new(mut entries: Vec<Entry>, waivers: Vec<(String, ByRate)>) -> Self {
        entries.sort_by_key(|entry| (entry.issue.issued, entry.issue.count));
        let mut register = Self {
            waivers,
            ..Self::default()
        };
        entries.into_iter().for_each(|entry| register.push(entry));
        register
    }

    pub(super) fn push(&mut self, entry: Entry) {
        if let Some(voided) = &entry.issue.voids {
            self.credit_notes.insert(voided.clone(), self.entries.len());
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

    /// Without those that were voided for bearing a date in the future.
    pub(super) fn rightly_dated(&self) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(|entry| {
            self.credit_note(entry)
                .is_none_or(|it| it.issue.issued >= entry.issue.issued)
        })
    }

    pub(super) fn has_passed(&self, place: Place) -> bool {
        self.entries.iter().any(|entry| entry.place() > place)
    }

    /// Whether an invoice that a restore has lost came after this one, and may have adjusted it.
    pub(super) fn precedes_lost(&self, entry: &Entry) -> bool {
        self.named.is_some_and(|named| {
            entry.place() < named && self.entries.iter().all(|it| it.place() != named)
        })
    }

    /// The number of the credit note that cancels it.
    pub fn voided_by(&self, entry: &Entry) -> Option<&str> {
        self.credit_note(entry).map(Entry::number)
    }

    fn credit_note(&self, entry: &Entry) -> Option<&Entry> {
        self.credit_notes
            .get(entry.number())
            .map(|place| &self.entries[*place])
    }

    fn is_in_force(&self, entry: &Entry) -> bool {
        entry.issue.voids.is_none() && self.voided_by(entry).is_none()
    }

    /// Whether it bills a period, and stands.
    pub fn bills_period(&self, entry: &Entry) -> bool {
        self.is_in_force(entry) && entry.issue.adjusts.is_none()
    }

    fn of<'a>(&'a self, tenant: &Tenant) -> impl Iterator<Item = &'a Entry> + use<'a> {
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
    pub fn periods<'a>(&'a self, tenant: &Tenant) -> impl Iterator<Item = &'a Entry> + use<'a> {
        self.of(tenant).filter(|entry| self.bills_period(entry))
    }

    /// The adjustments that stand, each with the invoice that carries it.
    pub(super) fn adjustments(&self, tenant: &Tenant) -> impl Iterator<Item = (&Entry, &Line)> {
        let carriers = self.of(tenant).filter(|entry| self.is_in_force(entry));
        carriers.flat_map(|carrier| carrier.adjustments.iter().map(move |line| (carrier, line)))
    }

    /// What is left of the adjustments to periods that were voided, and not issued again. Each is a sum of lines.
    pub(super) fn stranded(&self, tenant: &Tenant) -> Result<Vec<Line>> {
        let mut sums: Vec<Line> = Vec::new();
        for (_, line) in self.adjustments(tenant) {
            if self.periods(tenant).any(|it| it.overlaps(line.span())) {
                continue;
            }
            match sums
                .iter_mut()
                .find(|it| it.span() == line.span() && it.vat_percent == line.vat_percent)
            {
                Some(known) => known.amount = Number(sum([known.amount, line.amount])?),
                None => sums.push(line.clone()),
            }
        }
        sums.retain(|line| !line.amount.is_zero());
        Ok(sums)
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
        for (percent, amount) in
            (invoice.own.iter().copied()).chain(adjusted.map(|it| (it.vat_percent, it.amount)))
        {
            add(&mut difference, percent, -amount)?;
        }
        // What was waived was never paid, so it is not given back if the difference shrinks again.
        let waivers = self
            .waivers
            .iter()
            .filter(|(number, _)| number == invoice.number());
        for (percent, amount) in &mut difference {
            let waived = waivers
                .clone()
                .filter_map(|(_, amounts)| amounts.get(percent).copied());
            let in_favour = sum(waived.clone().filter(|it| it.0 < Decimal::ZERO))?;
            let against = sum(waived.filter(|it| it.0 > Decimal::ZERO))?;
            amount.0 -= amount.0.clamp(in_favour, against);
        }
        difference.retain(|_, amount| !amount.is_zero());
        Ok(difference)
    }
}
