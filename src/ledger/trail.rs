//! A counter's recent trusted readings: enough of the last 24 hours to tell a spike from use, and to take it back.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{
    Micro,
    sample::{Limits, Sample, pace},
    spread::Tail,
};
use crate::model::time::{DAY, HOUR, QUARTER};

const MOST_MARKS: usize = 160;
const FEW_MARKS: usize = 3;
/// A step is out of line if it is more than so many times as fast as those around it.
pub const OUT_OF_LINE: i128 = 10;

/// A trusted reading, with what it takes to go on from there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    pub sample: Sample,
    pub tail: Tail,
    /// All the energy counted up to it, on top of the first reading.
    pub total: Micro,
    pub precedes_break: bool,
    /// The largest since the mark before it.
    pub leap: Leap,
}

/// The rise from one reading to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Leap {
    pub rise: Micro,
    pub seconds: i64,
    /// It took longer than that.
    pub is_squeezed: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trail(pub VecDeque<Mark>);

impl Trail {
    pub fn last(&self) -> Option<Mark> {
        self.0.back().copied()
    }

    /// Keeps only the first reading of each quarter-hour in which the counter moved. A spike at 10:07
    /// is then taken back to 10:00 and not to 10:06, which gives the same total.
    pub fn push(&mut self, new: Mark) {
        let marks = &mut self.0;
        marks.push_back(new);
        if let Some(index) = marks.len().checked_sub(3) {
            let mark = marks[index];
            let opens_quarter = index == 0
                || marks[index - 1].sample.at / QUARTER != mark.sample.at / QUARTER
                || marks[index - 1].precedes_break;
            let next = &mut marks[index + 1];
            if !mark.precedes_break && (!opens_quarter || mark.sample.value == next.sample.value) {
                next.leap = next.leap.max(mark.leap);
                marks.remove(index);
            }
        }
        while marks.len() > MOST_MARKS
            || (marks.len() > 2 && new.sample.at - marks[0].sample.at > DAY)
        {
            marks.pop_front();
        }
    }

    /// How fast the counter ran in about the hour before a mark.
    fn pace_before(&self, index: usize) -> i128 {
        let end = self.0[index];
        let mut earlier = self.0.range(..index).rev();
        let start = earlier.find(|mark| end.sample.at - mark.sample.at >= HOUR);
        let start = start.unwrap_or(&self.0[0]);
        pace(end.total - start.total, end.sample.at - start.sample.at)
    }

    /// How fast it ran in about the hour after a mark; 0 if too few follow to tell.
    fn pace_from(&self, index: usize) -> i128 {
        let start = self.0[index];
        let later = || self.0.range(index..).skip(FEW_MARKS);
        let end = later()
            .find(|mark| mark.sample.at - start.sample.at >= HOUR)
            .or(later().next_back());
        end.map_or(0, |end| {
            pace(end.total - start.total, end.sample.at - start.sample.at)
        })
    }

    /// Before its last step, which may be the false one.
    fn usual_pace(&self) -> i128 {
        self.0
            .len()
            .checked_sub(2)
            .map_or(0, |index| self.pace_before(index))
    }

    pub fn recent_pace(&self) -> i128 {
        self.0
            .len()
            .checked_sub(1)
            .map_or(0, |last| self.pace_before(last))
    }

    /// A counter at 5,000 reads 2, 3 and 4, which passes for a reset, and hours later 5,010 again.
    /// By then a step of 5,006 is within `max_kw`, and would bill the meter's whole life. So a
    /// value that leaps to just above the level before a break is no plain step.
    pub fn returns_to_old_level(&self, sample: Sample, step: Micro) -> bool {
        let Some(last) = self.last() else {
            return false;
        };
        self.0.iter().any(|mark| {
            mark.precedes_break
                && (0..step / 2).contains(&(sample.value - mark.sample.value))
                && (last.sample.pace_to(sample) > OUT_OF_LINE * self.recent_pace()
                    || i128::from(step) > OUT_OF_LINE * i128::from(last.total - mark.total))
        })
    }

    /// The earlier mark from which a run that starts with `first` continues by the smallest step, and
    /// that step. The run itself goes at `pace_after`.
    pub fn anchor(
        &self,
        first: Sample,
        pace_after: i128,
        limits: Limits,
    ) -> Option<(usize, Micro)> {
        let last = self.last()?.sample;
        let fall = last.value - first.value;
        // The fall undoes a spike, less what was used meanwhile.
        let meanwhile =
            pace_after.max(self.usual_pace()) * i128::from(first.at - last.at) / i128::from(HOUR);
        let like_the_fall = i128::from(fall / 2)..=2 * (i128::from(fall) + meanwhile);
        let is_eligible = |&(index, mark): &(usize, &Mark)| {
            let is_near = index + 2 == self.0.len() || mark.precedes_break;
            if fall <= 0 {
                return is_near;
            }
            (is_near || first.at - mark.sample.at <= DAY)
                && like_the_fall.contains(&self.rise_out_of_line(index, pace_after).into())
        };
        let earlier = self.0.iter().enumerate().rev().skip(1);
        earlier
            .filter(|(_, mark)| first.value > 0 && !mark.sample.is_polled_zero())
            .filter(is_eligible)
            .filter_map(|(index, mark)| Some((index, limits.plain_step(mark.sample, first)?)))
            .min_by_key(|(_, step)| *step)
    }

    /// How much of the rise since a mark may be false. Eight steps of 1 kWh before a fall of 8 kWh
    /// are use that the counter forgot; one step of 8 kWh among them is a spike.
    fn rise_out_of_line(&self, since: usize, pace_after: i128) -> Micro {
        let leaps = (since..self.0.len() - 1).filter_map(|before| {
            let Leap {
                rise,
                seconds,
                is_squeezed,
            } = self.0[before + 1].leap;
            let pace = pace(rise, seconds);
            // A night's use looks like a leap if the clock stood still meanwhile, but it lasts.
            let may_be_use = is_squeezed && before + 1 + FEW_MARKS < self.0.len();
            // A shop that opens goes on as fast, and a spike does not.
            let around = self.pace_before(before).max(self.pace_from(before + 1));
            let is_steep = pace > OUT_OF_LINE * around.max(pace_after);
            (self.0[before].precedes_break || (is_steep && !may_be_use)).then_some(rise)
        });
        leaps.fold(0, Micro::saturating_add)
    }
}
