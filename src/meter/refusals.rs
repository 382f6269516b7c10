//! What a meter has refused, so that the next readings ask around it.

use std::{collections::VecDeque, ops::Range, time::Duration};

use tokio::time::Instant;

use crate::modbus::Block;

/// Apart from counters and ratios, which are always asked for again.
const RETRIES_A_READING: usize = 4;
/// Reads that were cut up on a refusal are then tried whole again.
const KEPT_FOR: Duration = Duration::from_secs(3600);
const TRIES_TO_IGNORE: u8 = 3;
const LONGEST_IGNORED: Duration = Duration::from_secs(300);

#[derive(Default)]
pub struct Refusals {
    /// No read holds both one of these and a value before it.
    cuts: Vec<Block>,
    /// The values that were refused on their own; the one asked for longest ago is first.
    values: VecDeque<Block>,
    since: Option<Instant>,
}

impl Refusals {
    pub fn is_empty(&self) -> bool {
        self.since.is_none()
    }

    pub fn forget_if_old(&mut self, now: Instant) {
        if self.since.is_some_and(|since| now >= since + KEPT_FOR) {
            *self = Self::default();
        }
    }

    pub fn includes(&self, value: Block) -> bool {
        self.values.contains(&value)
    }

    /// A read of these values, which are in order, was refused. Halving finds the culprit in a few requests.
    pub fn cut(&mut self, values: &[Block], now: Instant) {
        self.cuts.extend(values.get(values.len() / 2));
        self.since.get_or_insert(now);
    }

    pub fn add(&mut self, value: Block, now: Instant) {
        self.values.retain(|known| *known != value);
        self.values.push_back(value);
        self.since.get_or_insert(now);
    }

    /// Splits values that are in order into those that may share reads.
    pub fn parts<'a>(&self, values: &'a [Block]) -> Vec<&'a [Block]> {
        let is_cut = |a: &Block, b: &Block| self.cuts.iter().any(|cut| a < cut && cut <= b);
        values.chunk_by(|a, b| !is_cut(a, b)).collect()
    }

    /// The refused ones among the wanted values that are worth a request in this reading.
    pub fn to_retry(&self, wanted: &[Block], is_vital: impl Fn(Block) -> bool) -> Vec<Block> {
        let refused = self
            .values
            .iter()
            .copied()
            .filter(|value| wanted.contains(value));
        let (vital, others): (Vec<Block>, Vec<Block>) = refused.partition(|value| is_vital(*value));
        others
            .into_iter()
            .take(RETRIES_A_READING)
            .chain(vital)
            .collect()
    }
}

/// The optional registers on which a meter is silent or fails, where it should refuse.
#[derive(Default)]
pub struct Ignored(Vec<(Block, Range<Instant>)>);

impl Ignored {
    /// It is left alone for as long as it has failed so far, so that a short fault is soon over.
    pub fn add(&mut self, block: Block, now: Instant) {
        let since = self.find(block).map_or(now, |time| time.start);
        self.remove(block);
        self.0
            .push((block, since..now + (now - since).min(LONGEST_IGNORED)));
    }

    pub fn remove(&mut self, block: Block) {
        self.0.retain(|(known, _)| *known != block);
    }

    fn find(&self, block: Block) -> Option<&Range<Instant>> {
        let found = self.0.iter().find(|(known, _)| *known == block);
        found.map(|(_, time)| time)
    }

    /// How many tries it takes to believe that the meter ignores it; 0 while that is known.
    pub fn tries(&self, block: Block, now: Instant) -> u8 {
        self.find(block)
            .map_or(TRIES_TO_IGNORE, |time| u8::from(now >= time.end))
    }
}
