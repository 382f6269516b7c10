//! The evidence behind a statement: each meter's readings, and what came between them.

use super::{
    load::{IMPORT, MeterMonth, estimate, is_unknown},
    month::{Month, Quarters},
    statement::{Interruption, MeterUse, Number, minute},
};
use crate::{
    config::billing::Share,
    ledger::{Break, Micro, Quarter, to_exact},
    model::{Time, time::QUARTER},
};

fn used(quarter: &Quarter) -> Micro {
    quarter.usage[IMPORT].map_or(0, |usage| usage.energy)
}

pub fn meter_use(
    share: &Share,
    data: &MeterMonth,
    month: &Month,
    covered: &Quarters,
    now: Time,
) -> MeterUse {
    let quarters = &data.quarters[covered.clone()];
    let from = month.start(covered.start);
    let to = month.start(covered.end);
    let previous = data.quarters[..covered.start]
        .last()
        .unwrap_or(&data.before);
    let touches = |it: &&Break| {
        it.counter == IMPORT && it.before.0 < to && (it.after.0 > from || it.before.0 == from)
    };
    let breaks: Vec<&Break> = data.breaks.iter().filter(touches).collect();
    let first_known = || {
        let (quarter, closing) = quarters
            .iter()
            .find_map(|quarter| Some((quarter, quarter.closing?)))?;
        let broken = breaks
            .first()
            .filter(|it| it.before.0 < quarter.start + QUARTER);
        Some(broken.map_or(closing.saturating_sub(used(quarter)), |it| it.before.1))
    };
    let is_missing = |quarter: &&Quarter| {
        quarter.start + QUARTER <= now && quarter.usage[IMPORT].is_none_or(is_unknown)
    };
    let interruption = |it: &&Break| Interruption {
        kind: it.kind,
        from: month.local(it.before.0),
        to: month.local(it.after.0),
        before_kwh: to_exact(it.before.1),
        after_kwh: to_exact(it.after.1),
    };
    MeterUse {
        meter: share.meter.clone(),
        label: share.label.clone(),
        share: Number(share.factor),
        opening_kwh: previous.closing.or_else(first_known).map(to_exact),
        closing_kwh: quarters
            .iter()
            .rev()
            .find_map(|quarter| quarter.closing)
            .map(to_exact),
        used_kwh: to_exact(quarters.iter().map(used).fold(0, Micro::saturating_add)),
        estimated_kwh: to_exact(
            quarters
                .iter()
                .filter_map(estimate)
                .fold(0, Micro::saturating_add),
        ),
        missing_intervals: quarters.iter().filter(is_missing).count(),
        breaks: breaks.iter().map(interruption).collect(),
    }
}

/// A meter swapped during a long gap for one with a higher counter looks like consumption, so an estimate far above
/// anything measured is remarked on.
pub fn unlikely_gap(
    share: &Share,
    data: &MeterMonth,
    month: &Month,
    covered: &Quarters,
) -> Option<String> {
    let limit = data.believable?;
    let estimates = data.quarters[covered.clone()]
        .iter()
        .filter_map(|it| Some((it.start, estimate(it)?)));
    let (start, energy) = estimates.into_iter().find(|&(_, energy)| energy > limit)?;
    Some(format!(
        "Meter {} averaged {} kW in a gap at {}, over twice its highest measured quarter-hour; it may have been swapped.",
        share.meter,
        to_exact(energy.saturating_mul(4)),
        minute(month.local(start)),
    ))
}
