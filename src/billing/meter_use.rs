//! The evidence behind a statement: each meter's readings, and what came between them.

use super::{
    load::{MeterMonth, estimate, is_unknown},
    month::{Month, Quarters},
    remark::{Remark, RemarkKind},
    statement::{Interruption, MeterUse, Number, minute},
};
use crate::{
    config::billing::Share,
    ledger::{Break, Micro, Quarter, to_exact},
    model::{EventKind, Time, time::QUARTER},
};

fn used(quarter: &Option<Quarter>) -> Micro {
    quarter.map_or(0, |quarter| quarter.usage.energy)
}

fn closing(quarter: &Option<Quarter>) -> Option<Micro> {
    quarter.as_ref()?.closing
}

pub fn meter_use(
    share: &Share,
    data: &MeterMonth,
    month: &Month,
    covered: &Quarters,
    now: Time,
) -> MeterUse {
    let quarters = &data.import[covered.clone()];
    let numbered = || covered.clone().zip(quarters);
    let from = month.start(covered.start);
    let to = month.start(covered.end);
    let previous = data.import[..covered.start].last().unwrap_or(&data.before);
    let touches = |it: &&Break| it.before.0 < to && (it.after.0 > from || it.before.0 == from);
    let breaks: Vec<&Break> = data.breaks.iter().filter(touches).collect();
    let first_known = || {
        let (number, quarter) = numbered().find(|(_, quarter)| closing(quarter).is_some())?;
        let broken = breaks
            .first()
            .filter(|it| it.before.0 < month.start(number) + QUARTER);
        Some(
            broken.map_or(closing(quarter)?.saturating_sub(used(quarter)), |it| {
                it.before.1
            }),
        )
    };
    let is_missing = |&(number, quarter): &(usize, &Option<Quarter>)| {
        quarter.is_none_or(|quarter| is_unknown(quarter.usage))
            && month.start(number) + QUARTER <= now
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
        opening_kwh: closing(previous).or_else(first_known).map(to_exact),
        closing_kwh: quarters.iter().rev().find_map(closing).map(to_exact),
        used_kwh: to_exact(quarters.iter().map(used).fold(0, Micro::saturating_add)),
        estimated_kwh: to_exact(
            quarters
                .iter()
                .filter_map(estimate)
                .fold(0, Micro::saturating_add),
        ),
        missing_intervals: numbered().filter(is_missing).count(),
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
    let estimates = covered
        .clone()
        .filter_map(|number| Some((month.start(number), estimate(&data.import[number])?)));
    let (start, energy) = estimates.into_iter().find(|&(_, energy)| energy > limit)?;
    Some(format!(
        "Meter {} averaged {} kW in a gap at {}, over twice its highest measured quarter-hour; it may have been swapped.",
        share.meter,
        to_exact(energy.saturating_mul(4)),
        minute(month.local(start)),
    ))
}

/// One remark for each kind, about the first of it.
pub fn doubts(share: &Share, found: &[&Break], month: &Month, covered: &Quarters) -> Vec<Remark> {
    let touches = |it: &&Break| {
        it.before.0 < month.start(covered.end) && it.after.0 >= month.start(covered.start)
    };
    let first = |kind| {
        found
            .iter()
            .copied()
            .filter(touches)
            .find(|it| it.kind == kind)
    };
    let meter = &share.meter;
    let stalled = first(EventKind::CounterStalled).map(|it| {
        let text = format!(
            "A counter of meter {meter} stood still under load from {}, so its use from then on is estimated or unknown.",
            minute(month.local(it.before.0))
        );
        Remark::new(RemarkKind::Stalled, text)
    });
    let untimed = first(EventKind::UntimedStep).map(|it| {
        let text = format!(
            "Meter {meter} counted {} kWh across a restart at {} on a clock that nobody vouched for, which is more \
             than that clock's time allows.",
            to_exact(it.after.1 - it.before.1),
            minute(month.local(it.after.0))
        );
        Remark::new(RemarkKind::UnlikelyGap, text)
    });
    stalled.into_iter().chain(untimed).collect()
}
