//! A statement's lines. Each kind of charge is a function from the account to its lines.

use rust_decimal::Decimal;

use super::{
    account::{Account, Rate},
    calendar::months_in,
    doubts,
    load::total_in,
    meter_doubts::lacking,
    number::{Number, money, times, too_large},
    periods::merged,
    statement::{Basis, Doubt, Line, LineKind, Peak},
};
use crate::{
    ledger::Quality,
    model::{
        Result, Span,
        channel::{ACTIVE_EXPORT, REACTIVE_IMPORT},
    },
    tree::{Flow, Weighted},
};

const QUARTERS_PER_HOUR: Weighted = 4;
/// For fractions that are only shown; amounts use them unrounded.
const SHOWN_PLACES: u32 = 6;
/// 0.015 x 0.333... must be 0.005 and round up, so what a division has left in the last places goes first.
const EXACT_PLACES: u32 = 16;

/// The earliest of the highest quarter-hours. One that is unknown, or in which the clock stepped back, sets none.
pub fn peak(account: &Account<'_>) -> Result<Option<Peak>> {
    let import = &account.load.import;
    let marks = &import.marks;
    let sets_demand =
        |it: &usize| marks[*it].quality.is_some_and(Quality::is_known) && !marks[*it].squeezed;
    let highest = (0..marks.len())
        .rev()
        .filter(sets_demand)
        .max_by_key(|it| import.demand(*it));
    let peak = |quarter: usize| {
        Ok(Peak {
            kw: Number::of_energy(import.demand(quarter).max(0) * QUARTERS_PER_HOUR)?,
            time: account.local(account.span.quarter_start(quarter)),
            estimated: marks[quarter].quality != Some(Quality::Measured),
        })
    };
    highest.map(peak).transpose()
}

pub struct Charges<'a> {
    account: &'a Account<'a>,
    places: u32,
    pub lines: Vec<Line>,
    pub doubts: Vec<Doubt>,
}

/// Each band's total, where the rate has quarter-hours in it.
fn by_band(flow: &Flow, rate: &Rate<'_>) -> Vec<Option<Weighted>> {
    let mut totals = vec![None; rate.prices.energy.len()];
    for (energy, band) in flow.energy[rate.quarters.clone()].iter().zip(&*rate.bands) {
        *totals[*band].get_or_insert(0) += energy;
    }
    totals
}

impl<'a> Charges<'a> {
    pub fn of(account: &'a Account<'a>, peak: Option<&Peak>) -> Result<Self> {
        let mut charges = Self {
            account,
            places: account.tariff().minor_places(),
            lines: Vec::new(),
            doubts: Vec::new(),
        };
        let export = charges.if_whole(ACTIVE_EXPORT, account.load.export());
        let reactive = charges.if_whole(REACTIVE_IMPORT, account.load.reactive());
        for rate in &account.rates {
            let kwh = charges.energy(rate)?;
            export.map(|flow| charges.export(rate, flow)).transpose()?;
            reactive
                .map(|flow| charges.reactive(rate, flow, &kwh))
                .transpose()?;
            charges.fixed(rate)?;
        }
        charges.demand(peak)?;
        charges.lines.sort_by_key(|line| (line.to.time, line.kind));
        charges.costs();
        Ok(charges)
    }

    /// A counter's flow, unless a subtracted meter lacks it.
    fn if_whole(&mut self, channel: &'static str, flow: Option<&'a Flow>) -> Option<&'a Flow> {
        let doubts = flow.map(|_| lacking(&self.account.witnesses, channel))?;
        let flow = flow.filter(|_| doubts.is_empty());
        self.doubts.extend(doubts);
        flow
    }

    fn line(
        &self,
        kind: LineKind,
        rate: &Rate<'_>,
        quantity: Decimal,
        unit: &str,
        mut price: Decimal,
    ) -> Result<Line> {
        price.rescale(price.scale().max(self.places));
        Ok(Line {
            kind,
            band: None,
            quantity: Number::plain(quantity),
            unit: unit.to_owned(),
            price: Number(price),
            amount: money(times(quantity, price)?, self.places),
            from: self.account.local(rate.span.from),
            to: self.account.local(rate.span.to),
            note: None,
            name: None,
            vat_percent: Number(rate.prices.vat_percent),
            basis: None,
        })
    }

    fn at_least_zero(&mut self, energy: Weighted, what: &str, rate: &Rate<'_>) -> Result<Decimal> {
        let kwh = Number::of_energy(energy)?.0;
        if energy < 0 {
            let [from, to] = [rate.span.from, rate.span.to].map(|time| self.account.local(time));
            self.doubts.push(doubts::negative(what, kwh, from, to));
        }
        Ok(kwh.max(Decimal::ZERO))
    }

    /// Gives the kWh that each band bills.
    fn energy(&mut self, rate: &Rate<'_>) -> Result<Vec<Decimal>> {
        let mut billed = vec![Decimal::ZERO; rate.prices.energy.len()];
        for (band, total) in by_band(&self.account.load.import, rate)
            .into_iter()
            .enumerate()
        {
            let Some(total) = total else { continue };
            let name = rate.prices.bands.names[band].clone();
            let what = name
                .as_ref()
                .map_or("energy".to_owned(), |name| format!("energy in band {name}"));
            billed[band] = self.at_least_zero(total, &what, rate)?;
            let line = self.line(
                LineKind::Energy,
                rate,
                billed[band],
                "kWh",
                rate.prices.energy[band],
            )?;
            self.lines.push(Line { band: name, ..line });
        }
        Ok(billed)
    }

    fn export(&mut self, rate: &Rate<'_>, flow: &Flow) -> Result<()> {
        if let Some(price) = rate.prices.export {
            let kwh = self.at_least_zero(
                total_in(&flow.energy, &rate.quarters),
                "exported energy",
                rate,
            )?;
            self.lines
                .push(self.line(LineKind::Export, rate, kwh, "kWh", -price)?);
        }
        Ok(())
    }

    fn reactive(&mut self, rate: &Rate<'_>, flow: &Flow, kwh: &[Decimal]) -> Result<()> {
        let Some(terms) = &rate.prices.reactive else {
            return Ok(());
        };
        for (band, total) in by_band(flow, rate).into_iter().enumerate() {
            let kvarh = Number::of_energy(total.unwrap_or(0))?;
            let kwh = Number::plain(kwh[band]);
            let excess = kvarh
                .0
                .checked_sub(times(kwh.0, terms.free_ratio)?)
                .ok_or_else(too_large)?;
            if excess > Decimal::ZERO && terms.bands.contains(&band) {
                self.lines.push(Line {
                    band: rate.prices.bands.names[band].clone(),
                    note: Some(format!(
                        "{kvarh} kvarh less {} × {kwh} kWh",
                        terms.free_ratio
                    )),
                    basis: Some(Basis::Allowance {
                        kvarh,
                        free_ratio: Number(terms.free_ratio),
                        kwh,
                    }),
                    ..self.line(LineKind::Reactive, rate, excess, "kvarh", terms.price)?
                });
            }
        }
        Ok(())
    }

    /// Charges `line` once for each of the cycle's months in `span`, and gives their number.
    fn monthly(&self, line: &mut Line, rate: &Rate<'_>, span: Span) -> Result<Decimal> {
        let parts = months_in(
            rate.cycle,
            span.on_quarters(),
            self.account.config.site.zone,
        );
        let months: Decimal = parts
            .iter()
            .map(|(days, all)| days / Decimal::from(*all))
            .sum();
        let amount = times(times(line.quantity.0, line.price.0)?, months)?;
        line.amount = money(amount.round_dp(EXACT_PLACES), self.places);
        line.to = self.account.local(span.to);
        (line.note, line.basis) = match parts[..] {
            [_] if months == Decimal::ONE => (None, None),
            [(days, of)] => {
                let days = Number(days).rounded(SHOWN_PLACES);
                (
                    Some(format!("{days} of {of} days")),
                    Some(Basis::PartOfMonth { days, of }),
                )
            }
            _ => {
                let count = Number(months).rounded(SHOWN_PLACES);
                (Some(format!("{count} months")), Some(Basis::Months(count)))
            }
        };
        Ok(months)
    }

    fn fixed(&mut self, rate: &Rate<'_>) -> Result<()> {
        if let Some(price) = rate.prices.fixed_per_month {
            let mut line = self.line(LineKind::Fixed, rate, Decimal::ONE, "month", price)?;
            line.quantity = Number(self.monthly(&mut line, rate, rate.span)?).rounded(SHOWN_PLACES);
            self.lines.push(line);
        }
        Ok(())
    }

    /// One peak, and a line for each time in which its price and VAT stay the same.
    fn demand(&mut self, peak: Option<&Peak>) -> Result<()> {
        let terms = |rate: &Rate<'_>| {
            (
                rate.prices.demand_per_kw,
                rate.prices.vat_percent,
                rate.cycle,
            )
        };
        let rates = self.account.rates.iter().map(|rate| (rate, rate.span));
        for (rate, span) in merged(rates, |a, b| terms(a) == terms(b)) {
            let Some(price) = rate.prices.demand_per_kw else {
                continue;
            };
            let kw = peak.map_or(Decimal::ZERO, |peak| peak.kw.0);
            let mut line = self.line(LineKind::Demand, rate, kw, "kW", price)?;
            self.monthly(&mut line, rate, span)?;
            let when = match peak {
                None => "no quarter-hour is known".to_owned(),
                Some(peak) if peak.estimated => "estimated peak".to_owned(),
                Some(peak) => format!("peak at {}", peak.time.minute()),
            };
            line.note = Some(
                line.note
                    .map_or_else(|| when.clone(), |days| format!("{when}; {days}")),
            );
            self.lines.push(line);
        }
        Ok(())
    }

    fn costs(&mut self) {
        for (share, span, vat_percent) in &self.account.costs {
            self.lines.push(Line {
                kind: LineKind::Pool,
                band: None,
                quantity: Number(Decimal::ONE),
                unit: "share".to_owned(),
                price: share.part,
                amount: share.part,
                from: self.account.local(span.from),
                to: self.account.local(span.to),
                note: Some(format!("{}: part of {}", share.name, share.whole)),
                name: Some(share.name.clone()),
                vat_percent: Number(*vat_percent),
                basis: None,
            });
        }
    }
}
