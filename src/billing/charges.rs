//! A statement's lines. Every charge goes the same way: a quantity is measured, divided among the
//! steps, and multiplied by their prices and by the months or days that it is charged for.

use std::collections::{BTreeMap, BTreeSet};

use rust_decimal::Decimal;

use super::{
    account::{Account, Rate},
    meter_doubts::lacking,
    number::{Number, money, sum, tidy, times},
    periods::merged,
    price_doubts,
    quantity::{Gauge, Measured},
    statement::{Basis, Doubt, Line},
    steps::{Slice, slices},
};
use crate::{
    config::billing::{Charge, Per},
    model::{LineKind, Result, Span},
};

/// 0.015 x 0.333... must be 0.005 and round up, so what a division has left in the last places goes first.
const EXACT_PLACES: u32 = 16;

pub struct Charges<'a> {
    account: &'a Account<'a>,
    places: u32,
    /// The counters that a subtracted meter lacks.
    left_out: BTreeSet<&'a str>,
    pub lines: Vec<Line>,
    pub doubts: Vec<Doubt>,
}

impl<'a> Charges<'a> {
    pub fn of(account: &'a Account<'a>) -> Result<Self> {
        let mut charges = Self {
            account,
            places: account.tariff().minor_places(),
            left_out: BTreeSet::new(),
            lines: Vec::new(),
            doubts: Vec::new(),
        };
        for (channel, _) in &account.load.others {
            let doubts = lacking(&account.witnesses, channel);
            charges
                .left_out
                .extend((!doubts.is_empty()).then_some(channel.as_str()));
            charges.doubts.extend(doubts);
        }
        for rate in &account.rates {
            charges.of_rate(rate)?;
        }
        Ok(charges)
    }

    fn of_rate(&mut self, rate: &Rate<'_>) -> Result<()> {
        let first = self.lines.len();
        let mut amounts = BTreeMap::new();
        self.doubts.extend(
            rate.table
                .faults
                .iter()
                .map(|why| price_doubts::unusable_file(why)),
        );
        for (place, charge) in rate.prices.charges() {
            let is_left_out = charge
                .other_counter()
                .is_some_and(|it| self.left_out.contains(it));
            let Some(span) = self.time_of(rate, charge).filter(|_| !is_left_out) else {
                continue;
            };
            let gauge = Gauge {
                account: self.account,
                rate,
                charge,
                place,
                span,
            };
            if let Some(measured) = gauge.measure(&amounts, &mut self.doubts)? {
                let lines = self.priced(&gauge, measured)?;
                amounts.insert(place, sum(lines.iter().map(|line| line.amount))?);
                self.lines.extend(lines);
            }
        }
        self.costs(rate);
        self.minimum(rate, first)
    }

    /// A peak has one line for all the time in which its charge stays the same, which comes with the
    /// last prices of that time. Where other lines are worked out from it, each set of prices has its own.
    fn time_of(&self, rate: &Rate<'_>, charge: &Charge) -> Option<Span> {
        let rates = &self.account.rates;
        if !charge.per.is_peak()
            || rates.len() == 1
            || rates.iter().any(|it| it.prices.adds_up_lines())
        {
            return Some(rate.span);
        }
        let has_it = |other: &&Rate<'_>| {
            other.has_times_of(rate)
                && other.lease.cycle == rate.lease.cycle
                && other.prices.charges().any(|(_, it)| it == charge)
                && charge
                    .figures()
                    .all(|name| other.lease.figures.get(name) == rate.lease.figures.get(name))
        };
        let runs = merged(
            rates.iter().filter(has_it).map(|it| ((), it.span)),
            |(), ()| true,
        );
        runs.into_iter()
            .map(|((), run)| run)
            .find(|run| run.to == rate.span.to)
    }

    fn line(&self, kind: LineKind, span: Span, vat_percent: Decimal, basis: Vec<Basis>) -> Line {
        let notes = Vec::from_iter(basis.iter().map(Basis::to_string));
        Line {
            kind,
            band: None,
            quantity: Number(Decimal::ONE),
            unit: String::new(),
            price: Number::default(),
            amount: Number::default(),
            from: self.account.local(span.from),
            to: self.account.local(span.to),
            note: (!notes.is_empty()).then(|| notes.join("; ")),
            name: None,
            vat_percent: Number(vat_percent),
            basis,
        }
    }

    fn priced(&self, gauge: &Gauge<'_>, measured: Measured) -> Result<Vec<Line>> {
        let charge = gauge.charge;
        let Measured {
            quantity,
            filling,
            repeats,
            ..
        } = measured;
        let mut lines = Vec::new();
        for Slice {
            quantity: part,
            price,
            from,
            to,
        } in slices(filling, &charge.steps, measured.scale)?
        {
            let mut basis = measured.basis.clone();
            if charge.kind == LineKind::Reactive {
                // The allowance is not a line of its own.
                let Some(free_ratio) = charge.steps[0].up_to.filter(|_| to.is_none()) else {
                    continue;
                };
                basis.push(Basis::Allowance {
                    kvarh: Number::plain(quantity),
                    free_ratio: Number(free_ratio),
                    kwh: Number::plain(measured.scale),
                });
            } else if charge.steps.len() > 1 {
                basis.push(Basis::Step {
                    from: tidy(from),
                    to: to.map(tidy),
                    whole: tidy(filling),
                });
            }
            let mut part = part;
            if filling != quantity {
                basis.push(Basis::Proportion {
                    own: tidy(quantity),
                    all: tidy(filling),
                });
                part = times(part, quantity / filling)?;
            }
            basis.extend(measured.repeats_basis.clone());
            let mut price = measured.price.unwrap_or(price);
            let amount = times(times(part, price)?, repeats)?;
            if measured.price.is_some() {
                // With enough decimals to give the amount on a calculator.
                let gives_it = |it: &Decimal| {
                    times(part, *it)
                        .is_ok_and(|it| money(it, self.places) == money(amount, self.places))
                };
                price = (6..=10)
                    .map(|places| Number(price).rounded(places).0)
                    .find(gives_it)
                    .unwrap_or(price.round_dp(10));
            }
            price.rescale(price.scale().max(self.places));
            lines.push(Line {
                band: charge.band.clone(),
                quantity: match charge.kind {
                    LineKind::Energy | LineKind::Export | LineKind::Reactive | LineKind::Demand => {
                        Number::plain(part)
                    }
                    _ => tidy(part),
                },
                unit: if matches!(charge.per, Per::Amount(_)) {
                    &self.account.tariff().currency
                } else {
                    measured.unit.as_str()
                }
                .to_owned(),
                price: Number(price),
                amount: money(amount.round_dp(EXACT_PLACES), self.places),
                name: charge.name.clone(),
                ..self.line(charge.kind, gauge.span, charge.vat_percent, basis)
            });
        }
        Ok(lines)
    }

    fn costs(&mut self, rate: &Rate<'_>) {
        let ends_here = |span: &Span| rate.span.on_quarters().contains(span.to - 1);
        for (share, span, vat_percent) in self
            .account
            .costs
            .iter()
            .filter(|(_, span, _)| ends_here(span))
        {
            self.lines.push(Line {
                unit: "share".to_owned(),
                price: share.part,
                amount: share.part,
                note: Some(format!("{}: part of {}", share.name, share.whole)),
                name: Some(share.name.clone()),
                ..self.line(LineKind::Pool, *span, *vat_percent, Vec::new())
            });
        }
    }

    /// Makes up the net of the lines from `first` on.
    fn minimum(&mut self, rate: &Rate<'_>, first: usize) -> Result<()> {
        let Some(monthly) = rate.prices.minimum_per_month else {
            return Ok(());
        };
        let (months, _) = self.account.months(rate, rate.span, &|_| true);
        let minimum = money(times(monthly, months)?.round_dp(EXACT_PLACES), self.places);
        let net = money(
            sum(self.lines[first..].iter().map(|line| line.amount))?,
            self.places,
        );
        if net < minimum {
            let amount = money(sum([minimum, -net])?, self.places);
            self.lines.push(Line {
                unit: "minimum".to_owned(),
                price: amount,
                amount,
                ..self.line(
                    LineKind::Minimum,
                    rate.span,
                    rate.prices.vat_percent,
                    vec![Basis::Minimum { minimum, net }],
                )
            });
        }
        Ok(())
    }
}
