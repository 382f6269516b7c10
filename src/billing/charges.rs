//! The lines of one price period, and the rounding of money.

use rust_decimal::{Decimal, RoundingStrategy};

use super::{
    load::{EXPORT, IMPORT, Load, REACTIVE, Weighted, to_decimal, too_large},
    month::{Month, Period, Quarters},
    remark::{Remark, RemarkKind},
    statement::{Line, LineKind, Number, Peak, minute, period},
};
use crate::model::Result;

const QUARTERS_PER_HOUR: Weighted = 4;
/// For fractions that are only shown; amounts use them unrounded.
const SHOWN_PLACES: u32 = 6;

/// Half up; a credit rounds as the same charge would.
pub fn money(amount: Decimal, places: u32) -> Number {
    let mut rounded = amount
        .round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero)
        .normalize();
    rounded.rescale(places);
    Number(rounded)
}

pub fn times(a: Decimal, b: Decimal) -> Result<Decimal> {
    a.checked_mul(b).ok_or_else(too_large)
}

pub fn sum(amounts: impl IntoIterator<Item = Number>) -> Result<Decimal> {
    amounts
        .into_iter()
        .try_fold(Decimal::ZERO, |sum, amount| sum.checked_add(amount.0))
        .ok_or_else(too_large)
}

/// The earliest of the highest quarter-hours.
pub fn peak(loads: &[(usize, Load)], month: &Month) -> Result<Option<Peak>> {
    let highest = loads
        .iter()
        .rev()
        .filter(|(_, load)| load.sets_demand())
        .max_by_key(|(_, load)| load.energy[IMPORT]);
    let peak = |&(quarter, load): &(usize, Load)| {
        Ok(Peak {
            kw: Number(to_decimal(load.energy[IMPORT].max(0) * QUARTERS_PER_HOUR)?),
            time: month.edge(quarter),
        })
    };
    highest.map(peak).transpose()
}

/// Prices the `quarters` of a period that a statement covers.
pub struct Charges<'a> {
    pub month: &'a Month,
    pub period: &'a Period<'a>,
    pub quarters: Quarters,
    pub places: u32,
}

impl Charges<'_> {
    pub fn lines(&self, loads: &[(usize, Load)], warnings: &mut Vec<Remark>) -> Result<Vec<Line>> {
        let prices = self.period.prices;
        let mut by_band = vec![None::<[Weighted; 3]>; prices.energy.len()];
        for (quarter, load) in loads {
            let totals = by_band[self.period.band(*quarter)].get_or_insert_default();
            totals
                .iter_mut()
                .zip(load.energy)
                .for_each(|(total, energy)| *total += energy);
        }
        let mut lines = Vec::new();
        for (band, totals) in by_band
            .iter()
            .enumerate()
            .filter_map(|(band, totals)| Some((band, (*totals)?)))
        {
            let kwh = self.at_least_zero(totals[IMPORT], "energy", Some(band), warnings)?;
            lines.push(self.line(LineKind::Energy, Some(band), kwh, prices.energy[band])?);
            lines.extend(self.reactive(band, kwh, to_decimal(totals[REACTIVE])?)?);
        }
        if let Some(price) = prices.export {
            let exported = by_band.iter().flatten().map(|totals| totals[EXPORT]).sum();
            let kwh = self.at_least_zero(exported, "exported energy", None, warnings)?;
            lines.push(self.line(LineKind::Export, None, kwh, -price)?);
        }
        lines.extend(
            prices
                .demand_per_kw
                .map(|price| self.demand(loads, price))
                .transpose()?,
        );
        lines.extend(
            prices
                .fixed_per_month
                .map(|price| self.fixed(price))
                .transpose()?,
        );
        lines.sort_by_key(|line| line.kind);
        Ok(lines)
    }

    fn band_name(&self, band: Option<usize>) -> Option<String> {
        self.period.prices.bands.names[band?].clone()
    }

    fn line(
        &self,
        kind: LineKind,
        band: Option<usize>,
        quantity: Decimal,
        mut price: Decimal,
    ) -> Result<Line> {
        price.rescale(price.scale().max(self.places));
        Ok(Line {
            kind,
            band: self.band_name(band),
            quantity: Number::plain(quantity),
            unit: match kind {
                LineKind::Energy | LineKind::Export => "kWh",
                LineKind::Reactive => "kvarh",
                LineKind::Demand => "kW",
                LineKind::Fixed => "month",
            },
            price: Number(price),
            amount: money(times(quantity, price)?, self.places),
            from: self.month.edge(self.quarters.start),
            to: self.month.edge(self.quarters.end),
            note: None,
        })
    }

    fn at_least_zero(
        &self,
        energy: Weighted,
        what: &str,
        band: Option<usize>,
        warnings: &mut Vec<Remark>,
    ) -> Result<Decimal> {
        let kwh = to_decimal(energy)?;
        if energy < 0 {
            let text = format!(
                "The {what}{} from {} is negative ({kwh} kWh) and is billed as 0: the subtracted meters counted more than the others.",
                self.band_name(band)
                    .map_or(String::new(), |name| format!(" in band {name}")),
                period(
                    self.month.edge(self.quarters.start),
                    self.month.edge(self.quarters.end)
                ),
            );
            warnings.push(Remark::new(RemarkKind::NegativeEnergy, text));
        }
        Ok(kwh.max(Decimal::ZERO))
    }

    fn reactive(&self, band: usize, kwh: Decimal, kvarh: Decimal) -> Result<Option<Line>> {
        let Some(terms) = self
            .period
            .prices
            .reactive
            .as_ref()
            .filter(|terms| terms.bands.contains(&band))
        else {
            return Ok(None);
        };
        let excess = kvarh
            .checked_sub(times(kwh, terms.free_ratio)?)
            .ok_or_else(too_large)?;
        if excess <= Decimal::ZERO {
            return Ok(None);
        }
        let note = Some(format!(
            "{kvarh} kvarh less {} × {kwh} kWh",
            terms.free_ratio
        ));
        Ok(Some(Line {
            note,
            ..self.line(LineKind::Reactive, Some(band), excess, terms.price)?
        }))
    }

    fn demand(&self, loads: &[(usize, Load)], price: Decimal) -> Result<Line> {
        let peak = peak(loads, self.month)?;
        let kw = peak.as_ref().map_or(Decimal::ZERO, |peak| peak.kw.0);
        let when = peak.map_or("no quarter-hour is known".to_owned(), |peak| {
            format!("peak at {}", minute(peak.time))
        });
        Ok(Line {
            amount: money(self.prorated(times(kw, price)?)?, self.places),
            note: Some(
                self.part_of_month()
                    .map_or_else(|| when.clone(), |days| format!("{when}; {days}")),
            ),
            ..self.line(LineKind::Demand, None, kw, price)?
        })
    }

    fn fixed(&self, price: Decimal) -> Result<Line> {
        Ok(Line {
            amount: money(self.prorated(price)?, self.places),
            note: self.part_of_month(),
            ..self.line(
                LineKind::Fixed,
                None,
                self.prorated(Decimal::ONE)?.round_dp(SHOWN_PLACES),
                price,
            )?
        })
    }

    /// Divides last: 0.015 × 10 / 30 is exactly 0.005 and rounds up, while 0.015 × 0.333… would round down.
    fn prorated(&self, monthly: Decimal) -> Result<Decimal> {
        Ok(times(monthly, self.month.days_in(&self.quarters))?
            / Decimal::from(self.month.days.len()))
    }

    fn part_of_month(&self) -> Option<String> {
        let days = self.month.days_in(&self.quarters);
        let all = self.month.days.len();
        (days != all.into())
            .then(|| format!("{} of {all} days", days.round_dp(SHOWN_PLACES).normalize()))
    }
}
