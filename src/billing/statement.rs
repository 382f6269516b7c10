//! What a statement holds. Its fields are its JSON.
//!
//! Invoices are stored in this form and must stay readable, so give a new field a default.

use std::{collections::BTreeMap, fmt};

use jiff::civil::Date;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};

use super::{
    local::Local,
    number::{Number, money, sum, times},
};
use crate::{
    config::billing::{Invoicing, Language, Paper, Party},
    model::{DoubtCode, EventKind, LineKind, Result, Span, named_enum},
};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Statement {
    pub tenant: String,
    pub from: Local,
    /// Exclusive.
    pub to: Local,
    pub currency: String,
    pub lines: Vec<Line>,
    pub net: Number,
    pub vat: Number,
    pub total: Number,
    pub estimated_kwh: Number,
    pub missing_intervals: usize,
    pub provisional: bool,
    /// The messages of the doubts that are not accepted.
    pub reasons: Vec<String>,
    pub warnings: Vec<String>,
    /// It is on another tariff than the tenant's.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub comparison: bool,
    pub doubts: Vec<Doubt>,
    pub site: String,
    pub timezone: String,
    pub tariff: String,
    /// No band counts as less than 0.
    pub energy_kwh: Number,
    pub solar_kwh: Number,
    pub grid_kwh: Number,
    pub peak: Option<Peak>,
    pub taxes: Vec<Tax>,
    pub meters: Vec<MeterUse>,
    /// The same for counters such as `water_m3`, in their own units.
    pub counters: Vec<CounterUse>,
    pub pools: Vec<PoolShare>,
    pub days: Vec<Day>,
    pub previous: Option<Previous>,
    pub recipient: Party,
    pub reference: Option<String>,
    pub issuer: Issuer,
    pub language: Language,
    /// The number under which this period was issued.
    pub invoice: Option<String>,
    /// The net now, less what has been invoiced and adjusted for the period.
    pub difference: Option<Number>,
    /// Only on an invoice or a credit note itself.
    pub issue: Option<Issue>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Issuer {
    pub party: Party,
    pub iban: Option<String>,
    pub footer: Vec<String>,
    pub paper: Paper,
}

impl Issuer {
    pub fn of(invoicing: &Invoicing) -> Self {
        Self {
            party: invoicing.issuer.clone(),
            iban: invoicing.iban.clone(),
            footer: invoicing.footer.clone(),
            paper: invoicing.paper,
        }
    }
}

named_enum! { DocumentKind { Invoice = "invoice", Credit = "credit" } }

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Issue {
    pub number: String,
    /// Its place in the series.
    pub count: u32,
    pub kind: DocumentKind,
    pub issued: Date,
    pub due: Date,
    /// The invoice that this credit note cancels.
    pub voids: Option<String>,
    /// The invoice whose difference this bills on its own.
    pub adjusts: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Doubt {
    pub code: DoubtCode,
    /// Where one meter is the cause.
    pub meter: Option<String>,
    /// It says what to do.
    pub message: String,
    pub accepted: bool,
}

impl Doubt {
    pub(super) fn new(code: DoubtCode, meter: Option<&str>, message: impl Into<String>) -> Self {
        Self {
            code,
            meter: meter.map(str::to_owned),
            message: message.into(),
            accepted: false,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Line {
    pub kind: LineKind,
    pub band: Option<String>,
    pub quantity: Number,
    pub unit: String,
    /// Negative for a credit.
    pub price: Number,
    pub amount: Number,
    /// The price period; for an adjustment, the period that it corrects.
    pub from: Local,
    pub to: Local,
    /// How the quantity or the amount came about, where that is not plain.
    pub note: Option<String>,
    /// The charge's or the pool's name, or the number of the invoice that is adjusted.
    pub name: Option<String>,
    pub vat_percent: Number,
    pub basis: Vec<Basis>,
}

/// One step of a line's working, from which its note is made in each language.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Basis {
    /// `time` is None where it is estimated.
    Peak {
        time: Option<Local>,
        minutes: usize,
    },
    NoPeak,
    Ratchet {
        peak: Number,
        percent: Number,
        earlier: Number,
    },
    AtLeast {
        actual: Number,
    },
    Allowance {
        kvarh: Number,
        free_ratio: Number,
        kwh: Number,
    },
    /// The part of `whole` that lies between two bounds.
    Step {
        from: Number,
        to: Option<Number>,
        whole: Number,
    },
    Proportion {
        own: Number,
        all: Number,
    },
    /// `mean` is the file's, weighted by the energy.
    FilePrice {
        mean: Number,
        factor: Number,
        margin: Number,
    },
    Minimum {
        minimum: Number,
        net: Number,
    },
    /// The last three multiply the quantity and the price.
    PartOfMonth {
        days: Number,
        of: usize,
    },
    Months(Number),
    Days(Number),
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Peak { time, minutes } => {
                match time {
                    Some(time) => write!(f, "peak at {}", time.minute())?,
                    None => f.write_str("estimated peak")?,
                }
                if *minutes == 15 {
                    Ok(())
                } else {
                    write!(f, ", over {minutes} minutes")
                }
            }
            Self::NoPeak => f.write_str("no quarter-hour is known"),
            Self::Ratchet {
                peak,
                percent,
                earlier,
            } => write!(
                f,
                "{percent} % of the earlier peak of {earlier}, in place of {peak}"
            ),
            Self::AtLeast { actual } => write!(f, "the least that is billed, in place of {actual}"),
            Self::Allowance {
                kvarh,
                free_ratio,
                kwh,
            } => write!(f, "{kvarh} kvarh less {free_ratio} × {kwh} kWh"),
            Self::Step {
                from,
                to: Some(to),
                whole,
            } => write!(f, "of {whole}, the part from {from} to {to}"),
            Self::Step {
                from,
                to: None,
                whole,
            } => write!(f, "of {whole}, the part above {from}"),
            Self::Proportion { own, all } => write!(f, "in the proportion {own} to {all}"),
            Self::FilePrice {
                mean,
                factor,
                margin,
            } => write!(f, "weighted mean price {mean} × {factor} + {margin}"),
            Self::Minimum { minimum, net } => write!(f, "{minimum} less {net}"),
            Self::PartOfMonth { days, of } => write!(f, "{days} of {of} days"),
            Self::Months(months) => write!(f, "{months} months"),
            Self::Days(days) => write!(f, "{days} days"),
        }
    }
}

/// The VAT on the lines that share a rate.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tax {
    pub percent: Number,
    pub net: Number,
    pub vat: Number,
}

/// The quarter-hour with the highest load.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Peak {
    pub kw: Number,
    pub time: Local,
    /// Then it rests on the mean of a longer time.
    pub estimated: bool,
}

/// One meter's active import, before the share is applied.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MeterUse {
    pub meter: String,
    pub label: Option<String>,
    pub share: Number,
    pub opening_kwh: Option<Number>,
    pub closing_kwh: Option<Number>,
    pub used_kwh: Number,
    pub estimated_kwh: Number,
    pub missing_intervals: usize,
    pub breaks: Vec<Interruption>,
    pub serial: Option<String>,
    /// The share as it was written, if that is a fraction.
    pub fraction: Option<String>,
    pub from: Local,
    pub to: Local,
    pub opening_estimated: bool,
    pub closing_estimated: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CounterUse {
    pub counter: String,
    pub unit: String,
    /// Its amounts are in `unit`, in spite of their names.
    pub readings: MeterUse,
}

/// Why closing less opening is not what was used.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Interruption {
    pub kind: EventKind,
    pub from: Local,
    pub to: Local,
    pub before_kwh: Number,
    pub after_kwh: Number,
}

named_enum! { PoolKind { Energy = "energy", Solar = "solar", Cost = "cost" } }

/// The tenant's part of a pool, over a time in which the same tenants shared it in the same way.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PoolShare {
    pub name: String,
    pub kind: PoolKind,
    pub from: Local,
    pub to: Local,
    /// The pool's kWh or cost in that time, and what this statement takes of it.
    pub whole: Number,
    pub part: Number,
    /// `equal`, `use` or a figure's name.
    pub split: String,
    /// What the split rests on, for this tenant and for all.
    pub basis: Number,
    pub basis_of_all: Number,
    /// The basis is a figure times days, since not all were there throughout.
    pub counts_days: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Day {
    pub date: Date,
    pub kwh: Number,
    pub estimated_kwh: Number,
    pub missing_intervals: usize,
}

/// The period before, for comparison.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Previous {
    pub from: Local,
    pub to: Local,
    pub energy_kwh: Number,
    pub daily_kwh: Vec<Number>,
}

impl PoolShare {
    /// It joins the last of `shares` if that goes on into it with the same basis.
    pub(super) fn add_to(self, shares: &mut Vec<Self>) {
        let is_same = |last: &&mut Self| {
            let has_same_basis = last.basis == self.basis
                && last.basis_of_all == self.basis_of_all
                && self.split != "use";
            last.name == self.name
                && last.to == self.from
                && (has_same_basis || self.kind == PoolKind::Solar)
        };
        let Some(last) = shares.last_mut().filter(is_same) else {
            return shares.push(self);
        };
        last.to = self.to;
        last.whole = Number::plain(last.whole.0 + self.whole.0);
        last.part = Number::plain(last.part.0 + self.part.0);
        if self.kind == PoolKind::Solar {
            last.basis = Number::plain(last.basis.0 + self.basis.0);
            last.basis_of_all = Number::plain(last.basis_of_all.0 + self.basis_of_all.0);
        }
    }
}

impl Line {
    pub fn span(&self) -> Span {
        Span {
            from: self.from.time,
            to: self.to.time,
        }
    }
}

impl Statement {
    pub fn span(&self) -> Span {
        Span {
            from: self.from.time,
            to: self.to.time,
        }
    }

    /// Every meter's readings, with the counter unless that is active import.
    pub fn readings(&self) -> impl Iterator<Item = (&MeterUse, Option<&CounterUse>)> {
        let others = self.counters.iter().map(|it| (&it.readings, Some(it)));
        self.meters.iter().map(|it| (it, None)).chain(others)
    }

    /// The decimals of its currency.
    pub fn places(&self) -> u32 {
        self.net.0.scale()
    }

    /// Works out the VAT and the sums from the lines.
    pub fn add_up(&mut self) -> Result<()> {
        let places = self.places();
        let mut by_rate = BTreeMap::<Number, Vec<Number>>::new();
        for line in &self.lines {
            by_rate
                .entry(line.vat_percent)
                .or_default()
                .push(line.amount);
        }
        self.taxes.clear();
        for (percent, amounts) in by_rate {
            let net = money(sum(amounts)?, places);
            let vat = money(times(net.0, percent.0)? / Decimal::ONE_HUNDRED, places);
            self.taxes.push(Tax { percent, net, vat });
        }
        self.net = money(sum(self.taxes.iter().map(|tax| tax.net))?, places);
        self.vat = money(sum(self.taxes.iter().map(|tax| tax.vat))?, places);
        self.total = money(sum([self.net, self.vat])?, places);
        Ok(())
    }

    /// Accepts the doubts with these codes, and is final if no other is left.
    pub fn accept(&mut self, codes: &[DoubtCode]) {
        for doubt in &mut self.doubts {
            doubt.accepted |= codes.contains(&doubt.code);
        }
        self.reasons = self
            .open_doubts()
            .map(|doubt| doubt.message.clone())
            .collect();
        self.provisional = !self.reasons.is_empty();
    }

    pub fn open_doubts(&self) -> impl Iterator<Item = &Doubt> {
        self.doubts.iter().filter(|doubt| !doubt.accepted)
    }

    /// The warnings that are not also among the doubts.
    pub fn other_warnings(&self) -> impl Iterator<Item = &String> {
        self.warnings
            .iter()
            .filter(|text| !self.doubts.iter().any(|it| it.message == **text))
    }
}
