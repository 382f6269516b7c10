//! How long a row is that names neither its end nor its length: as long as the usual step around it.

use jiff::ToSpan;

use super::Stamps;
use crate::model::{
    Span, Time, Zone,
    time::{DAY, HOUR},
};

/// The steps that are looked at on either side of a row's own.
pub const STEPS_AROUND: usize = 8;
/// So many equal steps in a row are rows of another length, and not holes. A few will do if they are several times as long.
const LONG_RUN: usize = 6;
const SHORT_RUN: usize = 3;
const SEVERAL_TIMES: i64 = 4;

/// Days of 23 and 25 hours are alike, as are months, and samples that come a little late.
fn is_within(step: i64, usual: i64) -> bool {
    step <= usual + usual / 4
}

fn run_of(steps: &[i64], like: i64) -> usize {
    let is_like = |step: &&i64| is_within(**step, like) && is_within(like, **step);
    steps.iter().take_while(is_like).count()
}

/// The steps between the times around a row. Each list begins with the nearest.
pub struct Steps<'a> {
    /// From its time across its interval, and on in that direction.
    pub across: &'a [i64],
    pub behind: &'a [i64],
}

impl Steps<'_> {
    /// `stated` is the length that its layout usually has. None if nothing tells.
    fn usual(&self, stated: Option<i64>) -> Option<i64> {
        let mut all = [self.across, self.behind].concat();
        all.sort_unstable();
        let middle = all.get(all.len().saturating_sub(1) / 2).copied();
        let Some((stated, middle)) = stated.zip(middle) else {
            return stated.or(middle);
        };
        let is_another_length = middle >= SEVERAL_TIMES * stated
            && (middle >= DAY - HOUR
                || run_of(&all, middle) == all.len() && all.len() >= STEPS_AROUND);
        Some(if middle >= stated && !is_another_length {
            stated
        } else {
            middle
        })
    }

    /// The time that the row at `time` covers.
    pub fn span(
        &self,
        time: Time,
        stamps: Stamps,
        stated: Option<i64>,
        zone: Zone,
    ) -> Option<Span> {
        let usual = self.usual(stated)?;
        let is_length = |step: i64, run: usize| {
            let least_run = if step >= SEVERAL_TIMES * usual {
                SHORT_RUN
            } else {
                LONG_RUN
            };
            is_within(step, usual)
                || (run >= least_run && stated.is_none_or(|stated| is_within(step, stated)))
        };
        let sign = if stamps == Stamps::Start { 1 } else { -1 };
        let own = self.across.first().copied();
        // A step of the layout's own length is a hole only between shorter ones.
        let is_stated = |own| {
            Some(own) == stated
                && [self.behind.first(), self.across.get(1)]
                    .into_iter()
                    .flatten()
                    .any(|beside| *beside >= own)
        };
        let length = match own {
            Some(own) if is_stated(own) => own,
            Some(own) if is_length(own, run_of(self.across, own) + run_of(self.behind, own)) => own,
            _ => {
                let is_steady = |step: &i64| {
                    let run = run_of(self.behind, *step);
                    run >= SHORT_RUN && is_length(*step, run)
                };
                let length = self
                    .behind
                    .first()
                    .copied()
                    .filter(is_steady)
                    .unwrap_or(usual);
                by_calendar(time, sign, length, zone)
                    .unwrap_or(length)
                    .min(own.unwrap_or(i64::MAX))
            }
        };
        let other = time + sign * length;
        Some(Span {
            from: time.min(other),
            to: time.max(other),
        })
    }
}

/// The length of the local days or months from `time`, where `length` is about a number of those.
fn by_calendar(time: Time, sign: i64, length: i64, zone: Zone) -> Option<i64> {
    const MONTH: i64 = 2_629_746;
    let count = |unit: i64, slack: i64| {
        Some((length + unit / 2) / unit)
            .filter(|count| (1..400).contains(count) && (length - count * unit).abs() <= slack)
    };
    let local = time.local(zone);
    let months = count(MONTH, 3 * DAY).filter(|_| local.day() <= 28);
    let step = months
        .map(|it| (sign * it).months())
        .or_else(|| Some((sign * count(DAY, HOUR)?).days()))?;
    Some((Time::from_local(local.checked_add(step).ok()?, zone) - time).abs())
}
