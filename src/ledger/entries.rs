//! What readings change in a meter's ledger, until it is written.

use std::collections::BTreeMap;

use super::{Break, Misfit, Quarter};
use crate::model::{Event, Time};

#[derive(Debug, Default)]
pub struct Entries {
    /// By channel.
    pub counters: BTreeMap<String, CounterEntries>,
    pub events: Vec<Event>,
    /// A value that came as trusted is beyond the limits.
    pub has_refused: bool,
    /// A counter has advanced.
    pub has_counted: bool,
    /// With their channels.
    pub misfits: Vec<(String, Misfit)>,
}

#[derive(Debug, Default)]
pub struct CounterEntries {
    pub quarters: BTreeMap<Time, Quarter>,
    /// The stored breaks after this time are overruled. They go before `breaks` are added.
    pub retracted_after: Option<Time>,
    pub breaks: Vec<Break>,
}

impl Entries {
    pub fn quarters_held(&self) -> usize {
        self.counters
            .values()
            .map(|counter| counter.quarters.len())
            .sum()
    }
}

impl CounterEntries {
    pub(super) fn put(&mut self, start: Time, quarter: Quarter) {
        self.quarters
            .entry(start)
            .and_modify(|earlier| *earlier = quarter.replacing(Some(*earlier)))
            .or_insert(quarter);
    }

    pub(super) fn retract(&mut self, after: Time) {
        self.breaks.retain(|found| found.after.0 <= after);
        self.retracted_after = Some(self.retracted_after.map_or(after, |known| known.min(after)));
    }
}
