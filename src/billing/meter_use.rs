//! The evidence behind a statement: each meter's readings, and what came between them.

use super::{
    account::{Account, Metered},
    load::{overlap, past},
    number::Number,
    statement::{Interruption, MeterUse},
};
use crate::{
    config::Weight,
    ledger::{Break, Micro, Quality, Quarter},
    model::{Span, time::QUARTER},
    tree::Track,
};

/// A counter's level, and whether it is interpolated.
type Level = Option<(Micro, bool)>;

fn is_read(track: &Track, level: Micro, beside: [Option<Quarter>; 2], around: Span) -> bool {
    let is_measured = |it: &Quarter| it.usage.quality == Quality::Measured && it.closing.is_some();
    beside.iter().flatten().any(is_measured)
        || track
            .readings
            .iter()
            .any(|(time, read)| *read == level && around.contains(*time))
}

/// The quarter-hour `number` and its neighbours' nearest moments.
fn around(span: Span, number: usize) -> Span {
    let start = span.quarter_start(number);
    Span {
        from: start - QUARTER + 1,
        to: start + QUARTER + 1,
    }
}

/// Use that only imported intervals tell of. A reading on its far side is not where the period opens or closes.
fn has_no_level(quarters: &[Option<Quarter>]) -> bool {
    quarters
        .iter()
        .flatten()
        .any(|it| it.closing.is_none() && it.usage.energy > 0)
}

fn opening(track: &Track, breaks: &[&Break], span: Span) -> Level {
    let first = track.quarters.first().copied().flatten();
    if let Some(level) = track.before.and_then(|it| it.closing) {
        return Some((
            level,
            !is_read(track, level, [track.before, first], around(span, 0)),
        ));
    }
    let mut numbered = track.quarters.iter().enumerate();
    let (number, quarter) =
        numbered.find_map(|(number, it)| Some((number, it.filter(|it| it.closing.is_some())?)))?;
    if let Some(broken) = breaks
        .first()
        .filter(|it| it.before.0 < span.quarter_start(number + 1))
    {
        return Some((broken.before.1, false));
    }
    let level = quarter.opening()?;
    // A level that follows unknown time is the reading that ended it.
    let is_first_reading =
        number > 0 && !track.quality(number - 1).is_known() || !quarter.usage.quality.is_known();
    Some((
        level,
        !is_first_reading && !is_read(track, level, [None, Some(quarter)], around(span, number)),
    ))
}

fn closing(track: &Track, span: Span) -> Level {
    let number = track
        .quarters
        .iter()
        .rposition(|it| it.is_some_and(|it| it.closing.is_some()))?;
    let quarter = track.quarters[number]?;
    let level = quarter.closing?;
    let is_last_reading = !quarter.usage.quality.is_known();
    Some((
        level,
        !is_last_reading && !is_read(track, level, [Some(quarter), None], around(span, number)),
    ))
}

pub fn meter_use(metered: &Metered<'_>, account: &Account<'_>) -> MeterUse {
    let Metered {
        meter,
        weight,
        track,
        ..
    } = metered;
    let span = metered.span.on_quarters();
    let breaks = Vec::from_iter(track.breaks.iter().filter(|it| !it.is_doubt()));
    let is_level = |it: &Option<Quarter>| it.is_some_and(|it| it.closing.is_some());
    let shows_level = |outermost: Option<&[Option<Quarter>]>| {
        !meter.is_virtual && !outermost.is_some_and(has_no_level)
    };
    let opening = opening(track, &breaks, span)
        .filter(|_| shows_level(track.quarters.split(is_level).next()));
    let closing =
        closing(track, span).filter(|_| shows_level(track.quarters.rsplit(is_level).next()));
    let estimates = track.stretches.iter().map(|it| track.energy_in(it.clone()));
    let interruption = |it: &&Break| Interruption {
        kind: it.kind,
        from: account.local(it.before.0),
        to: account.local(it.after.0),
        before_kwh: Number::of_micro(it.before.1),
        after_kwh: Number::of_micro(it.after.1),
    };
    let counted = overlap(&past(span, account.now), &track.service);
    MeterUse {
        meter: meter.name.clone(),
        label: meter.label.clone(),
        share: Number(weight.factor).rounded(Weight::PLACES),
        opening_kwh: opening.map(|(level, _)| Number::of_micro(level)),
        closing_kwh: closing.map(|(level, _)| Number::of_micro(level)),
        used_kwh: Number::of_micro(track.energy()),
        estimated_kwh: Number::of_micro(estimates.fold(0, Micro::saturating_add)),
        missing_intervals: counted.filter(|it| !track.quality(*it).is_known()).count(),
        breaks: breaks.iter().map(interruption).collect(),
        serial: meter.serial.clone(),
        fraction: weight.fraction.as_ref().map(|it| it.text.clone()),
        from: account.local(metered.span.from),
        to: account.local(metered.span.to),
        opening_estimated: opening.is_some_and(|(_, is_estimated)| is_estimated),
        closing_estimated: closing.is_some_and(|(_, is_estimated)| is_estimated),
    }
}
