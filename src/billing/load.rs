//! A tenant's quarter-hours.

use std::rc::Rc;

use crate::{
    model::{
        Span, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, REACTIVE_IMPORT},
        time::QUARTER,
    },
    tree::{Flow, Quarters, Track, Weighted},
};

#[derive(Clone, Default)]
pub struct Load {
    pub import: Flow,
    /// The other counters that a price depends on, by channel.
    pub others: Vec<(String, Flow)>,
}

impl Load {
    pub fn zero(channels: &[&str], length: usize) -> Self {
        Self {
            import: Flow::zero(length),
            others: channels
                .iter()
                .map(|channel| ((*channel).to_owned(), Flow::zero(length)))
                .collect(),
        }
    }

    pub fn flow(&self, channel: &str) -> Option<&Flow> {
        if channel == ACTIVE_IMPORT {
            return Some(&self.import);
        }
        self.others
            .iter()
            .find(|(name, _)| *name == channel)
            .map(|(_, flow)| flow)
    }

    pub fn export(&self) -> Option<&Flow> {
        self.flow(ACTIVE_EXPORT)
    }

    pub fn reactive(&self) -> Option<&Flow> {
        self.flow(REACTIVE_IMPORT)
    }

    fn flows(&mut self) -> impl Iterator<Item = &mut Flow> {
        self.others
            .iter_mut()
            .map(|(_, flow)| flow)
            .chain([&mut self.import])
    }

    /// `other` has the same counters.
    pub fn include(&mut self, start: usize, mut other: Self) {
        self.flows()
            .zip(other.flows())
            .for_each(|(own, more)| own.include(start, more));
    }

    /// Takes out a time that is not billed.
    pub fn blank(&mut self, quarters: &Quarters) {
        self.flows().for_each(|flow| flow.blank(quarters));
    }

    /// Counts the quarter-hours among these in which some counter is wholly or partly unknown.
    pub fn missing(&self, quarters: Quarters) -> usize {
        let unknown = |flow: &Flow, quarter: usize| flow.marks[quarter].is_unknown();
        let is_missing = |it: &usize| {
            unknown(&self.import, *it) || self.others.iter().any(|(_, flow)| unknown(flow, *it))
        };
        quarters.filter(is_missing).count()
    }
}

/// The quarter-hours of `span` that have ended. One that has not is not missing yet.
pub fn past(span: Span, now: Time) -> Quarters {
    0..span.quarter_at(now.floor(QUARTER))
}

pub fn overlap(a: &Quarters, b: &Quarters) -> Quarters {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}

/// Gives 0 where `values` is empty.
pub fn total_in(values: &[Weighted], quarters: &Quarters) -> Weighted {
    values
        .get(quarters.clone())
        .unwrap_or_default()
        .iter()
        .sum()
}

/// A meter's import and export, where they are compared with other meters'.
pub struct NetFlow {
    pub taken: Rc<Track>,
    pub given: Rc<Track>,
}

impl NetFlow {
    /// The known part, in millionths.
    pub fn at(&self, quarter: usize) -> i128 {
        let energy = |track: &Track| i128::from(track.energy_in(quarter..quarter + 1));
        energy(&self.taken) - energy(&self.given)
    }

    pub fn total(&self) -> i128 {
        i128::from(self.taken.energy()) - i128::from(self.given.energy())
    }

    pub fn is_known(&self, quarter: usize) -> bool {
        let counted = || {
            [&self.taken, &self.given]
                .into_iter()
                .filter(|it| !it.lacks(quarter))
        };
        let is_out_of_service = !self.taken.service.contains(&quarter);
        is_out_of_service
            || (counted().next().is_some() && counted().all(|it| it.quality(quarter).is_known()))
    }
}
