//! A ledger's state as format 2 stored it. A meter whose intervals are kept goes on from there.

use std::collections::BTreeMap;

use serde::Deserialize;

use super::{
    Ledger, Micro,
    counter::Counter,
    sample::Sample,
    spread::Tail,
    trail::{Leap, Mark, Trail},
};
use crate::model::EventKind;

#[derive(Deserialize)]
pub struct ReleasedLedger {
    ratios: Option<(Micro, Micro)>,
    serial: Option<String>,
    setbacks: Option<u32>,
    counters: BTreeMap<String, ReleasedCounter>,
}

#[derive(Deserialize)]
struct ReleasedCounter {
    trail: Vec<(Sample, Tail, Micro, bool)>,
    suspects: Vec<Sample>,
    suspects_in_a_row: u32,
    rebase: Option<EventKind>,
    highest_total: Micro,
    was_set_back: bool,
}

impl From<ReleasedCounter> for Counter {
    fn from(old: ReleasedCounter) -> Self {
        let mut trail = Trail::default();
        for (sample, tail, total, precedes_break) in old.trail {
            let before = trail.last().map_or(sample, |mark| mark.sample);
            trail.0.push_back(Mark {
                sample,
                tail,
                total,
                precedes_break,
                leap: Leap {
                    rise: (sample.value - before.value).max(0),
                    seconds: sample.at - before.at,
                    is_squeezed: false,
                },
            });
        }
        Self {
            trail,
            suspect_since: old.suspects.first().map_or(0, |suspect| suspect.at),
            suspects: old.suspects,
            suspects_in_a_row: old.suspects_in_a_row,
            rebase: old.rebase,
            highest_total: old.highest_total,
            was_set_back: old.was_set_back,
            ..Self::default()
        }
    }
}

impl From<ReleasedLedger> for Ledger {
    fn from(old: ReleasedLedger) -> Self {
        let counters = old.counters.into_iter();
        Self {
            ratios: old.ratios,
            serial: old.serial,
            setbacks: old.setbacks,
            counters: counters.map(|(name, it)| (name, it.into())).collect(),
            ..Self::default()
        }
    }
}
