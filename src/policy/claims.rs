//! After records have moved, each slot must again be in exactly one of them. Readings claim theirs
//! first, gaps keep what is left of theirs, and what nobody claims becomes a gap.

use std::collections::BTreeMap;

use crate::{
    model::{Span, Time},
    schedule::{Schedule, Slots},
};

/// One task's schedules, each for the slots after its time; none while the task did not exist. The
/// first also holds for all earlier time.
#[derive(Clone, Debug, Default)]
pub struct Timetable(Vec<(Time, Option<Schedule>)>);

impl Timetable {
    pub fn change(&mut self, after: Time, schedule: Option<&Schedule>) {
        match self.0.last() {
            Some((_, last)) if last.as_ref() == schedule => {}
            last => {
                let after = last.map_or(Span::ANY.from, |(earlier, _)| after.max(*earlier));
                self.0.push((after, schedule.cloned()));
            }
        }
    }

    /// A run for each schedule, from `first` to `last`.
    fn slots(&self, first: Time, last: Time) -> impl Iterator<Item = Slots> {
        let ends = self.0.iter().skip(1).map(|(after, _)| *after).chain([last]);
        self.0
            .iter()
            .zip(ends)
            .filter_map(move |((after, schedule), end)| {
                schedule
                    .as_ref()?
                    .slots((first - 1).max(*after), last.min(end))
            })
    }
}

#[derive(Debug, Default)]
pub struct Claims {
    timetable: Timetable,
    /// From each first second to the last. They do not overlap.
    taken: BTreeMap<Time, Time>,
    /// Into this database, unlike a salvaged reading.
    pub first_polled: Option<Time>,
    pub last_reading: Option<Time>,
}

impl Claims {
    pub fn new(timetable: Timetable) -> Self {
        Self {
            timetable,
            ..Self::default()
        }
    }

    /// Takes the readings in order of time. Says whether the slot was free.
    pub fn claim_reading(&mut self, slot: Time) -> bool {
        if self.last_reading >= Some(slot) {
            return false;
        }
        self.last_reading = Some(slot);
        match self.taken.values_mut().next_back() {
            Some(end) if self.timetable.slots(*end + 1, slot - 1).next().is_none() => *end = slot,
            _ => drop(self.taken.insert(slot, slot)),
        }
        true
    }

    pub fn is_free(&self, first: Time, last: Time) -> bool {
        let before = self.taken.range(..=last).next_back();
        before.is_none_or(|(_, end)| *end < first)
    }

    /// Gives the runs of slots from `first` to `last` that were free.
    pub fn claim(&mut self, first: Time, last: Time) -> Vec<Slots> {
        let mut free = Vec::new();
        let mut end = last;
        for (start, taken_to) in self
            .taken
            .range(..=last)
            .rev()
            .take_while(|(_, it)| **it >= first)
        {
            free.push((*taken_to + 1, end));
            end = *start - 1;
        }
        free.push((first, end));
        free.retain(|(first, last)| first <= last);
        self.taken.extend(free.iter().copied());
        let runs = free.iter().rev();
        runs.flat_map(|(first, last)| self.timetable.slots(*first, *last))
            .collect()
    }

    pub fn last_claimed(&self) -> Option<Time> {
        self.taken.values().next_back().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{model::Zone, testing::minute};

    #[test]
    fn a_gap_keeps_the_slots_that_no_reading_has_by_the_schedule_of_each() {
        let mut timetable = Timetable::default();
        timetable.change(
            minute(0),
            Schedule::parse("* * * * *", Zone::UTC).ok().as_ref(),
        );
        timetable.change(
            minute(10),
            Schedule::parse("*/5 * * * *", Zone::UTC).ok().as_ref(),
        );
        timetable.change(minute(20), None);
        let mut claims = Claims::new(timetable);
        assert_eq!(
            [3, 4, 4, 7].map(|n| claims.claim_reading(minute(n))),
            [true, true, false, true]
        );
        let runs = claims.claim(minute(2), minute(30));
        let shown = runs
            .iter()
            .map(|run| ((run.first - minute(0)) / 60, run.count));
        assert_eq!(Vec::from_iter(shown), [(2, 1), (5, 2), (8, 3), (15, 2)]);
        assert_eq!(claims.claim(minute(2), minute(30)), []);
    }
}
