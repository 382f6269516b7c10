//! Imported intervals: what someone else recorded as used from one time to another. They have no counter's level, so
//! they fill the time that readings leave unknown, and give a shape to the time between two readings.

use super::{
    Micro, Quality, Quarter, Usage,
    spread::{Share, interpolate},
};
use crate::model::{Span, Time, time::QUARTER};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interval {
    pub span: Span,
    /// `partial` if one of the registers that it adds up had no value.
    pub usage: Usage,
}

/// Where a ledger looks up a meter's intervals.
pub trait Recorded {
    /// Visits those that overlap `span`, in order of time. No two overlap each other.
    fn visit(&mut self, channel: &str, span: Span, visit: &mut dyn FnMut(Interval));
}

/// For a ledger of readings alone.
impl Recorded for () {
    fn visit(&mut self, _: &str, _: Span, _: &mut dyn FnMut(Interval)) {}
}

/// What the intervals say of one quarter-hour, or of a part of one.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub span: Span,
    energy: Micro,
    /// The time that no whole interval covers.
    open_seconds: i64,
    is_estimated: bool,
}

impl Piece {
    fn add(&mut self, interval: Interval) {
        let Interval { span, usage } = interval;
        let common = self.span.within(span);
        let used_by = |time: Time| match time == span.to {
            true => usage.energy,
            false => interpolate(0, usage.energy, time - span.from, span.to - span.from),
        };
        self.energy = self
            .energy
            .saturating_add(used_by(common.to) - used_by(common.from));
        self.is_estimated |= common != span || usage.quality != Quality::Measured;
        if usage.quality.is_known() {
            self.open_seconds -= common.to - common.from;
        }
    }

    /// Where no counter has a say.
    pub fn usage(self) -> Usage {
        let quality = match self.open_seconds {
            0 if self.is_estimated => Quality::Estimated,
            0 => Quality::Measured,
            open if open < self.span.to - self.span.from || self.energy > 0 => Quality::Partial,
            _ => Quality::Missing,
        };
        Usage {
            energy: self.energy,
            quality,
        }
    }
}

/// `span`, cut at each quarter-hour's edge. Empty if no interval touches it.
pub fn pieces(recorded: &mut dyn Recorded, channel: &str, span: Span) -> Vec<Piece> {
    let first = span.from.floor(QUARTER);
    let untouched = |quarter: Span| Piece {
        span: quarter.within(span),
        energy: 0,
        open_seconds: quarter.to - quarter.from.max(span.from),
        is_estimated: false,
    };
    let mut pieces = Vec::new();
    recorded.visit(channel, span, &mut |interval| {
        if pieces.is_empty() {
            pieces.extend(
                Span {
                    from: first,
                    ..span
                }
                .pieces(QUARTER)
                .map(untouched),
            );
        }
        let skipped = (interval.span.from - first).max(0) / QUARTER;
        let later = pieces.iter_mut().skip(skipped as usize);
        later
            .take_while(|piece| piece.span.from < interval.span.to)
            .for_each(|piece| piece.add(interval));
    });
    pieces
}

/// The quarter-hours of `span` as its `pieces` alone give them.
pub fn shares(span: Span, pieces: &[Piece]) -> impl Iterator<Item = Share> {
    span.pieces(QUARTER).enumerate().map(|(number, quarter)| {
        let usage = pieces.get(number).map_or(Usage::MISSING, |it| it.usage());
        (
            quarter.from,
            Quarter {
                usage,
                ..Quarter::MISSING
            },
        )
    })
}

/// Intervals between two readings that cannot add up to the counter's advance, and were scaled to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Misfit {
    pub span: Span,
    pub recorded: Micro,
    pub counted: Micro,
}

/// Shares out `amount` by weight, to the last digit.
fn by_weight(
    amount: Micro,
    weights: impl Iterator<Item = i64> + Clone,
) -> impl Iterator<Item = Micro> {
    let whole = weights.clone().fold(0, i64::saturating_add);
    weights.scan((0i64, 0), move |(passed, given), weight| {
        *passed = passed.saturating_add(weight);
        let reached = match *passed == whole {
            true => amount,
            false => interpolate(0, amount, *passed, whole),
        };
        Some(reached - std::mem::replace(given, reached))
    })
}

/// Makes the pieces between two readings add up to `counted`, since the counter is what bills rest on.
///
/// Of 100 kWh, intervals of 30 leave 70 for the time that they do not cover. If they cover all of it with 99.6, and the
/// display shows whole kWh, the last quarter-hour takes the 0.4. Any greater difference scales them all.
pub fn fit(pieces: &[Piece], counted: Micro, count: Micro) -> (Vec<Usage>, Option<Misfit>) {
    let energies = pieces.iter().map(|piece| piece.energy);
    let recorded = energies.clone().fold(0, Micro::saturating_add);
    let mut rest = counted - recorded;
    let estimate = |energy| Usage {
        energy,
        quality: Quality::Estimated,
    };
    let with = |(piece, more): (&Piece, Micro)| match (piece.open_seconds, more) {
        (0, 0) => piece.usage(),
        _ => estimate(piece.energy + more),
    };
    if rest >= 0 && pieces.iter().any(|piece| piece.open_seconds > 0) {
        let shares = by_weight(rest, pieces.iter().map(|piece| piece.open_seconds));
        return (pieces.iter().zip(shares).map(with).collect(), None);
    }
    if rest.abs() <= count {
        let mut usages = Vec::from_iter(pieces.iter().rev().map(|piece| {
            let more = rest.max(-piece.energy);
            rest -= more;
            with((piece, more))
        }));
        usages.reverse();
        return (usages, None);
    }
    let weight = |piece: &Piece| match recorded {
        0 => piece.span.to - piece.span.from,
        _ => piece.energy,
    };
    let misfit = pieces.iter().map(|piece| piece.span).reduce(Span::joined);
    (
        by_weight(counted, pieces.iter().map(weight))
            .map(estimate)
            .collect(),
        misfit.map(|span| Misfit {
            span,
            recorded,
            counted,
        }),
    )
}
