//! A counter has read too low, and is now back at its old level or above. Were those readings false,
//! or did it fall back and count its way up again?

use super::{
    sample::{Limits, Sample},
    trail::OUT_OF_LINE,
};
use crate::model::time::HOUR;

/// A meter that boots sends 0 for a moment, not for so long.
const LONG_ZERO: i64 = HOUR;

pub struct Return<'a> {
    pub trusted: Sample,
    /// The latest of the readings that were too low, and when the first of them all came.
    pub suspects: &'a [Sample],
    pub suspect_since: i64,
    pub sample: Sample,
    /// How fast the counter ran before them.
    pub usual_pace: i128,
}

impl<'a> Return<'a> {
    /// The suspects from which it has counted on; none if they were glitches.
    pub fn counted_from(&self, limits: Limits) -> Option<&'a [Sample]> {
        let leads_on = |from: Sample, to| {
            from.value < self.trusted.value && limits.plain_step(from, to).is_some()
        };
        let (&last, earlier) = self.suspects.split_last()?;
        if last.value == 0 || !leads_on(last, self.sample) {
            return None;
        }
        let before = earlier
            .last()
            .copied()
            .filter(|before| leads_on(*before, last));
        let series = &self.suspects[earlier.len() - usize::from(before.is_some())..];
        let pace = last.pace_to(self.sample);
        // 12, then 0 for two days, then 4 and 12.5.
        if let Some(zero) =
            before.filter(|it| it.value == 0 && it.at - self.suspect_since >= LONG_ZERO)
        {
            return (pace <= OUT_OF_LINE * zero.pace_to(last)).then_some(series);
        }
        // At 1 kWh a reading, 50, 49, 50 has counted on, and 50, 49, 52 has not.
        let own_pace = before
            .map(|before| before.pace_to(last))
            .filter(|pace| *pace > 0);
        let expected = own_pace.unwrap_or(self.usual_pace);
        let if_glitch = self.trusted.pace_to(self.sample);
        let is_in_line = (expected / 2..=2 * expected).contains(&pace);
        (is_in_line && pace.abs_diff(expected) < if_glitch.abs_diff(expected)).then_some(series)
    }
}
