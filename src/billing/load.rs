//! A tenant's load: the share-weighted sum of its meters, in whole numbers so that nothing is rounded.

use rust_decimal::Decimal;

use crate::{
    config::billing::{Prices, SHARE_PLACES, Share},
    ledger::{Break, Micro, Quality, Quarter, Series, Usage},
    model::{Failure, Result},
};

/// Places in a load.
pub const IMPORT: usize = 0;
pub const EXPORT: usize = 1;
pub const REACTIVE: usize = 2;

/// Millionths of a kWh or kvarh, times millionths of a share.
pub type Weighted = i128;

pub fn to_decimal(energy: Weighted) -> Result<Decimal> {
    let decimal = Decimal::try_from_i128_with_scale(energy, 6 + SHARE_PLACES);
    decimal
        .map(|decimal| decimal.normalize())
        .map_err(|_| too_large())
}

pub fn too_large() -> Failure {
    Failure::input(
        "an amount is too large to work out; check the prices, the shares and the meters' `max_kw`",
    )
}

/// What the ledger holds on one meter in one month.
#[derive(Clone, Default)]
pub struct MeterMonth {
    /// The last quarter-hour of active import in the month before.
    pub before: Option<Quarter>,
    pub import: Series,
    /// These two are empty on a meter that lacks them.
    pub export: Series,
    pub reactive: Series,
    /// Of active import.
    pub breaks: Vec<Break>,
    /// Stalls, and steps across unknown time. Neither breaks the level.
    pub import_doubts: Vec<Break>,
    pub export_doubts: Vec<Break>,
    /// Its intervals are about to be replaced.
    pub is_being_derived: bool,
    /// An estimated quarter-hour above this is not to be believed.
    pub believable: Option<Micro>,
}

pub fn is_unknown(usage: Usage) -> bool {
    usage.quality >= Quality::Partial
}

pub fn estimate(quarter: &Option<Quarter>) -> Option<Micro> {
    let usage = quarter.as_ref()?.usage;
    (usage.quality == Quality::Estimated).then_some(usage.energy)
}

/// One quarter-hour of a tenant.
#[derive(Clone, Copy, Default)]
pub struct Load {
    /// The known part of `IMPORT`, `EXPORT` and `REACTIVE`.
    pub energy: [Weighted; 3],
    /// Every share counts as positive here: 5 estimated kWh less a sub-meter's 2 leave 7 kWh in doubt, not 3.
    pub estimated: Weighted,
    pub unknown: bool,
    squeezed: bool,
}

impl Load {
    pub fn sets_demand(&self) -> bool {
        !self.unknown && !self.squeezed
    }
}

pub struct WeightedMeters<'a>(Vec<(Weighted, &'a MeterMonth)>);

impl<'a> WeightedMeters<'a> {
    pub fn new(meters: &[(&Share, &'a MeterMonth)]) -> Self {
        let weight = |share: &Share| {
            share.factor.mantissa() * 10i128.pow(SHARE_PLACES - share.factor.scale())
        };
        Self(
            meters
                .iter()
                .map(|(share, month)| (weight(share), *month))
                .collect(),
        )
    }

    /// A hole in a counter matters only if `prices` charge for that counter.
    pub fn load(&self, quarter: usize, prices: &Prices) -> Load {
        let mut load = Load::default();
        let charged = [true, prices.export.is_some(), prices.reactive.is_some()];
        for &(weight, meter) in &self.0 {
            let counters = [
                (IMPORT, &meter.import),
                (EXPORT, &meter.export),
                (REACTIVE, &meter.reactive),
            ];
            for (counter, series) in counters {
                let Some(Some(found)) = series.get(quarter) else {
                    continue;
                };
                load.energy[counter] += weight * Weighted::from(found.usage.energy);
                load.unknown |= charged[counter] && is_unknown(found.usage);
                load.squeezed |= found.squeezed;
            }
            let import = &meter.import[quarter];
            load.estimated += weight.abs() * Weighted::from(estimate(import).unwrap_or(0));
            load.unknown |= import.is_none();
        }
        load
    }
}
