//! Imported intervals: what someone else recorded as used from one time to another. They have no counter's level, so
//! they fill the time that readings leave unknown, and give a shape to the time between two readings.

use super::{
    Micro, Quality, Quarter, Usage,
    sample::pace,
    spread::{Share, interpolate},
    trail::OUT_OF_LINE,
};
use crate::model::{
    Span, Time,
    time::{DAY, QUARTER},
};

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
    /// Of the intervals that reach beyond the time that was asked for: their share here, and once for each, what lies beyond.
    of_split: Micro,
    beyond: Micro,
}

impl Piece {
    /// `asked` is the time of all the pieces.
    fn add(&mut self, interval: Interval, asked: Span) {
        let Interval { span, usage } = interval;
        let used_by = |time: Time| match time == span.to {
            true => usage.energy,
            false => interpolate(0, usage.energy, time - span.from, span.to - span.from),
        };
        let used_in = |part: Span| used_by(part.to) - used_by(part.from);
        let common = self.span.within(span);
        self.energy = self.energy.saturating_add(used_in(common));
        let inside = asked.within(span);
        if inside != span {
            self.of_split += used_in(common);
            if common.from == inside.from {
                self.beyond += usage.energy - used_in(inside);
            }
        }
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
        of_split: 0,
        beyond: 0,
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
            .for_each(|piece| piece.add(interval, span));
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

/// A twentieth of the advance, and 1 kWh.
const GRAVE_SHARE: Micro = 20;
const LEAST_GRAVE: Micro = 1_000_000;

/// Intervals between two readings that do not fit the counter's advance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Misfit {
    pub span: Span,
    pub recorded: Micro,
    pub counted: Micro,
    /// Otherwise they stand, and the time that they leave takes an unlikely rest.
    pub is_scaled: bool,
    /// It is too great for two meters' tolerances or a reading's rough time, and may move a bill.
    pub is_grave: bool,
}

/// What is known of the readings on either side.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// What one count is worth.
    pub count: Micro,
    pub most_per_hour: Micro,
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
/// display shows whole kWh, the last quarter-hour takes the 0.4. Any greater difference scales them all, as does a rest
/// that the meter could not have counted in the time that they leave.
pub fn fit(pieces: &[Piece], counted: Micro, bounds: Bounds) -> (Vec<Usage>, Option<Misfit>) {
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
    let span = pieces.iter().map(|piece| piece.span).reduce(Span::joined);
    let open_seconds: i64 = pieces.iter().map(|piece| piece.open_seconds).sum();
    let is_far = rest.abs() > LEAST_GRAVE.max(counted / GRAVE_SHARE);
    let misfit = |is_scaled| {
        span.map(|span| Misfit {
            span,
            recorded,
            counted,
            is_scaled,
            is_grave: span.to - span.from > DAY && (is_far || (is_scaled && open_seconds > DAY)),
        })
    };
    // A reading within an interval splits it by a guess, which may be wrong either way.
    let of_split: Micro = pieces.iter().map(|piece| piece.of_split).sum();
    let beyond = if of_split > 0 {
        pieces.iter().map(|piece| piece.beyond).sum()
    } else {
        0
    };
    let misplaced = rest.clamp(-of_split, beyond);
    let pace_of_rest = pace(rest - misplaced - bounds.count, open_seconds);
    if rest >= 0 && open_seconds > 0 && pace_of_rest <= bounds.most_per_hour.into() {
        let shares = by_weight(rest, pieces.iter().map(|piece| piece.open_seconds));
        let highest = pieces
            .iter()
            .map(|it| pace(it.energy, it.span.to - it.span.from - it.open_seconds))
            .max();
        let is_mostly_known = span.is_some_and(|span| 2 * open_seconds < span.to - span.from);
        let is_unlikely =
            is_mostly_known && highest.is_some_and(|highest| pace_of_rest > OUT_OF_LINE * highest);
        return (
            pieces.iter().zip(shares).map(with).collect(),
            misfit(false).filter(|_| is_unlikely),
        );
    }
    if (rest - misplaced).abs() <= bounds.count {
        let shares = by_weight(misplaced.abs(), pieces.iter().map(|piece| piece.of_split));
        let shares = Vec::from_iter(shares.map(|share| share * misplaced.signum()));
        rest -= misplaced;
        let mut usages = Vec::from_iter(pieces.iter().zip(shares).rev().map(|(piece, share)| {
            let more = (share + rest).max(-piece.energy);
            rest += share - more;
            with((piece, more))
        }));
        if rest == 0 {
            usages.reverse();
            return (usages, None);
        }
    }
    let weight = |piece: &Piece| match recorded {
        0 => piece.span.to - piece.span.from,
        _ => piece.energy,
    };
    let scaled = by_weight(counted, pieces.iter().map(weight));
    (scaled.map(estimate).collect(), misfit(true))
}
