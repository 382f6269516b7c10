//! What one charge is charged on: its quantity, what its bounds are multiplied by, and how often it recurs.

use std::collections::BTreeMap;

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::{
    account::{Account, Rate},
    calendar::days_in,
    doubts,
    load::{past, total_in},
    number::{Number, sum, tidy, times, too_large},
    peaks, price_doubts,
    statement::{Basis, Doubt},
    timetable::Schedule,
};
use crate::{
    config::{
        Weight,
        billing::{Charge, Each, Per, PriceFile, StepsOn, StepsPer},
    },
    import::PRICE_PLACES,
    model::{
        Result, Span,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, REACTIVE_IMPORT},
    },
    tree::{Quarters, Weighted},
};

pub struct Measured {
    pub quantity: Decimal,
    pub unit: String,
    /// What fills the steps. It is more than `quantity` where other times count too.
    pub filling: Decimal,
    /// Of the steps' bounds.
    pub scale: Decimal,
    /// The mean price from a file.
    pub price: Option<Decimal>,
    pub basis: Vec<Basis>,
    /// The months or days for which it is charged.
    pub repeats: Decimal,
    pub repeats_basis: Option<Basis>,
}

pub struct Gauge<'a> {
    pub account: &'a Account<'a>,
    pub rate: &'a Rate<'a>,
    pub charge: &'a Charge,
    pub place: usize,
    /// The rate's; for a peak it may be longer.
    pub span: Span,
}

impl Gauge<'_> {
    fn schedule(&self) -> &Schedule {
        &self.rate.table.charges[&self.place]
    }

    fn runs(&self) -> impl Iterator<Item = Quarters> {
        self.schedule().within(&self.rate.quarters)
    }

    /// A summer charge counts only the summer's days, unless the whole period fills its steps.
    fn is_in_season(&self, date: Date) -> bool {
        self.charge.steps_on == StepsOn::All || self.charge.times.has_month(date.month())
    }

    fn months(&self) -> (Decimal, Option<Basis>) {
        self.account
            .months(self.rate, self.span, &|date| self.is_in_season(date))
    }

    fn days(&self, counts: impl Fn(Date, &Quarters) -> bool) -> Decimal {
        let whole = self.account.span;
        let counted = self
            .account
            .days
            .iter()
            .filter(|(date, quarters)| counts(*date, quarters));
        let span_of = |quarters: &Quarters| Span {
            from: whole.quarter_start(quarters.start),
            to: whole.quarter_start(quarters.end),
        };
        let parts = counted.map(|(_, quarters)| span_of(quarters).within(self.span.on_quarters()));
        parts
            .filter(|it| !it.is_empty())
            .map(|it| days_in(it, self.account.config.site.zone))
            .sum()
    }

    /// A named day that runs into the next morning is still one day.
    fn days_with_own_times(&self) -> Decimal {
        let moments = &self.rate.table.moments;
        let starts = usize::from(self.rate.prices.special.starts);
        self.days(|_, day| {
            let is_named = moments[day.end - 1].is_named();
            let is_own = |it: usize| {
                usize::from(moments[it].slot) >= starts || !(is_named || moments[it].is_named())
            };
            let morning_after = day.end..day.end + starts;
            self.schedule().within(day).flatten().any(is_own)
                || (is_named
                    && self
                        .schedule()
                        .within(&morning_after)
                        .flatten()
                        .any(|it| usize::from(moments[it].slot) < starts))
        })
    }

    fn figure(&self, name: &str) -> Decimal {
        self.rate
            .lease
            .figures
            .get(name)
            .copied()
            .unwrap_or_default()
    }

    /// None if none of its times is in the period. `amounts` are those of the charges above it.
    pub fn measure(
        &self,
        amounts: &BTreeMap<usize, Decimal>,
        doubts: &mut Vec<Doubt>,
    ) -> Result<Option<Measured>> {
        let charge = self.charge;
        let has_times = if charge.per.is_peak() {
            !self.schedule().runs.is_empty()
        } else {
            self.runs().next().is_some()
        };
        let is_monthly = charge.per.is_recurring() && charge.each == Each::Month;
        if !has_times && (charge.per.is_peak() || !is_monthly) {
            return Ok(None);
        }
        let mut measured = Measured {
            quantity: Decimal::ZERO,
            unit: charge.per.unit().to_owned(),
            filling: Decimal::ZERO,
            scale: self.scale(doubts)?,
            price: None,
            basis: Vec::new(),
            repeats: Decimal::ONE,
            repeats_basis: None,
        };
        if charge.per.is_recurring() {
            (measured.repeats, measured.repeats_basis) = match charge.each {
                Each::Month => self.months(),
                Each::Day => {
                    let days = self.days(|date, _| self.is_in_season(date));
                    (days, Some(Basis::Days(tidy(days))))
                }
            };
            if measured.repeats.is_zero() {
                return Ok(None);
            }
        }
        measured.quantity = match &charge.per {
            Per::Counter(_) | Per::Grid | Per::Solar => self.counted(&mut measured, doubts)?,
            Per::Kw | Per::Kva => self.peak(&mut measured.basis, doubts)?,
            Per::Day => match self.days_with_own_times() {
                days if days.is_zero() => return Ok(None),
                days => days,
            },
            Per::Month if charge.each == Each::Month => {
                std::mem::replace(&mut measured.repeats, Decimal::ONE)
            }
            Per::Month => {
                "day".clone_into(&mut measured.unit);
                measured.repeats_basis = None;
                std::mem::replace(&mut measured.repeats, Decimal::ONE)
            }
            Per::Amount(of) => sum(of
                .iter()
                .filter_map(|place| amounts.get(place).copied().map(Number)))?,
            Per::Figure(name) => self.figure(name),
        };
        self.raise_to_least(&mut measured)?;
        measured.filling = measured.quantity;
        if charge.steps_on == StepsOn::All {
            let all = Number::of_energy(total_in(
                &self.account.counted(&charge.per),
                &self.rate.quarters,
            ))?;
            measured.filling = all.0.max(measured.quantity);
        }
        Ok(Some(measured))
    }

    /// Of a sum over time, the least is a month's.
    fn raise_to_least(&self, measured: &mut Measured) -> Result<()> {
        let Some(least) = self.charge.at_least else {
            return Ok(());
        };
        let least = if self.charge.per.is_recurring() {
            least
        } else {
            times(least, self.months().0)?
        };
        if measured.quantity < least {
            measured.basis.push(Basis::AtLeast {
                actual: tidy(measured.quantity),
            });
            measured.quantity = least;
        }
        Ok(())
    }

    fn scale(&self, doubts: &mut Vec<Doubt>) -> Result<Decimal> {
        let Account {
            load, span, now, ..
        } = self.account;
        if self.charge.steps.len() == 1 {
            return Ok(Decimal::ONE);
        }
        let monthly = || {
            if self.charge.per.is_recurring() {
                Decimal::ONE
            } else {
                self.months().0
            }
        };
        match &self.charge.steps_per {
            None => Ok(monthly()),
            Some(StepsPer::Figure(name)) => times(self.figure(name), monthly()),
            Some(StepsPer::Day) => Ok(self.days(|date, _| self.is_in_season(date))),
            Some(StepsPer::Kwh) => {
                let own = || {
                    self.runs()
                        .map(|run| total_in(&load.import.energy, &run))
                        .sum()
                };
                let energy = if self.charge.steps_on == StepsOn::All {
                    total_in(&load.import.energy, &self.rate.quarters)
                } else {
                    own()
                };
                Ok(Number::of_energy(energy.max(0))?.0)
            }
            Some(StepsPer::Kw) => {
                let peaks = peaks::of_load(load, past(*span, *now).end);
                doubts.extend(doubts::estimated_demand(self.account, &peaks));
                times(
                    Number::of_energy(peaks.highest.map_or(0, |it| it.power.max(0)))?.0,
                    monthly(),
                )
            }
        }
    }

    fn counted(&self, measured: &mut Measured, doubts: &mut Vec<Doubt>) -> Result<Decimal> {
        let values = self.account.counted(&self.charge.per);
        let total = match &self.charge.price_file {
            Some(file) => self.by_file(&values, file, measured, doubts)?,
            None => self.runs().map(|run| total_in(&values, &run)).sum(),
        };
        let quantity = Number::of_energy(total)?.0;
        // Less kvarh than none are within any allowance.
        if total < 0 && self.charge.per.counter() != Some(REACTIVE_IMPORT) {
            let [from, to] = [self.span.from, self.span.to].map(|time| self.account.local(time));
            doubts.push(doubts::negative(
                &self.what(),
                Number(quantity),
                &measured.unit,
                from,
                to,
            ));
        }
        Ok(quantity.max(Decimal::ZERO))
    }

    fn what(&self) -> String {
        let counted = match self.charge.per.counter() {
            Some(ACTIVE_EXPORT) => "exported energy",
            Some(ACTIVE_IMPORT) | None => "energy",
            Some(other) => other,
        };
        match (&self.charge.band, &self.charge.name) {
            (Some(band), _) => format!("{counted} in band {band}"),
            (None, Some(name)) => format!("{counted} of {name}"),
            (None, None) => counted.to_owned(),
        }
    }

    /// Gives what was used at the times that have a price. The rest is not billed, and is a doubt.
    fn by_file(
        &self,
        values: &[Weighted],
        file: &PriceFile,
        measured: &mut Measured,
        doubts: &mut Vec<Doubt>,
    ) -> Result<Weighted> {
        const DROPPED_PLACES: u32 = 3;
        let schedule = self.schedule();
        let mut total = 0;
        let mut cost: i128 = 0;
        let mut holes = Vec::new();
        let ended = past(self.account.span, self.account.now).end;
        for quarter in self.runs().flatten() {
            let Some(price) = schedule.price(quarter) else {
                holes.extend((quarter < ended).then_some(quarter));
                continue;
            };
            let used = values.get(quarter).copied().unwrap_or(0);
            total += used;
            cost = used
                .checked_mul(price.into())
                .and_then(|more| cost.checked_add(more))
                .ok_or_else(too_large)?;
        }
        if let Some(why) = &schedule.fault {
            doubts.push(price_doubts::unusable_file(why));
        } else if let Some(first) = holes.first() {
            doubts.push(price_doubts::unpriced(
                &file.path,
                holes.len(),
                self.account.local(self.account.span.quarter_start(*first)),
            ));
        }
        let scale = 6 + Weight::PLACES + PRICE_PLACES - DROPPED_PLACES;
        let cost = Decimal::try_from_i128_with_scale(cost / 10i128.pow(DROPPED_PLACES), scale)
            .map_err(|_| too_large())?;
        let mean = cost
            .checked_div(Number::of_energy(total.max(0))?.0)
            .unwrap_or_default();
        if measured.unit == "kWh" {
            doubts.extend(price_doubts::odd_prices(
                file,
                schedule.currency,
                &self.rate.tariff.currency,
                mean,
            ));
        }
        let margin = self.charge.steps[0].price;
        measured.price = Some(sum([Number(times(mean, file.factor)?), Number(margin)])?);
        measured.basis.push(Basis::FilePrice {
            mean: Number(mean).rounded(6),
            factor: Number(file.factor),
            margin: Number(margin),
        });
        Ok(total)
    }

    fn peak(&self, basis: &mut Vec<Basis>, doubts: &mut Vec<Doubt>) -> Result<Decimal> {
        let Account {
            load, span, now, ..
        } = self.account;
        let peaks = peaks::of_charge(
            load,
            self.charge,
            &self.schedule().runs,
            &self.rate.table,
            past(*span, *now).end,
        );
        doubts.extend(doubts::estimated_demand(self.account, &peaks));
        let peak = Number::of_energy(peaks.highest.map_or(0, |it| it.power.max(0)))?;
        if let Some((ratchet, earlier)) = self
            .charge
            .ratchet
            .zip(self.rate.earlier_peaks.get(&self.place))
        {
            let earlier = Number::of_energy(*earlier)?;
            let floor = times(earlier.0, ratchet.percent)? / Decimal::ONE_HUNDRED;
            if floor > peak.0 {
                basis.push(Basis::Ratchet {
                    peak,
                    percent: Number(ratchet.percent),
                    earlier,
                });
                return Ok(floor);
            }
        }
        basis.push(peaks.highest.map_or(Basis::NoPeak, |it| Basis::Peak {
            time: (!it.is_estimated).then(|| self.account.local(span.quarter_start(it.quarter))),
            minutes: 15 * self.charge.window.quarters(),
        }));
        Ok(peak.0)
    }
}
