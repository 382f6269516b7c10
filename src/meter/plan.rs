//! Merges the registers that are wanted into the cheapest reads that a profile allows.

use std::time::Duration;

use super::Profile;
use crate::modbus::{Block, Framing, LineSettings, Target};

/// The bytes of a read request, and of its reply without the data.
const FRAME_OVERHEAD: usize = 8 + 5;

/// How long a read keeps the bus, from one request to the next.
pub fn duration_of(
    block: Block,
    profile: &Profile,
    target: &Target,
    line: &LineSettings,
) -> Duration {
    let bytes = FRAME_OVERHEAD + block.data_bytes();
    let characters = if profile.framing == Framing::Ascii {
        2 * bytes + 2
    } else {
        bytes
    };
    line.wire_time(characters) + profile.latency + line.frame_gap().max(target.pause)
}

fn span_of(block: Block, profile: &Profile) -> Option<Block> {
    let mut spans = profile.spans.iter().copied();
    spans.find(|span| span.contains(block))
}

/// The read for one value. A meter in ASCII mode may answer only a request for a whole span.
pub fn read_for(block: Block, profile: &Profile) -> Block {
    let span = span_of(block, profile);
    span.filter(|_| profile.framing == Framing::Ascii)
        .unwrap_or(block)
}

/// No read splits a wanted block, leaves its documented span, or is longer than the meter takes.
pub fn plan(
    wanted: impl Iterator<Item = Block>,
    profile: &Profile,
    target: &Target,
    line: &LineSettings,
) -> Vec<Block> {
    let mut wanted = Vec::from_iter(wanted.map(|block| read_for(block, profile)));
    wanted.sort_unstable();
    wanted.dedup();
    merge(&wanted, profile, target, line)
}

/// [`plan`] for blocks that are in order, and are to be read as they are.
pub fn merge(
    wanted: &[Block],
    profile: &Profile,
    target: &Target,
    line: &LineSettings,
) -> Vec<Block> {
    // For the first n blocks: the least time, the last read, and how many blocks come before that read.
    let mut best: Vec<(Duration, Option<(Block, usize)>)> = vec![(Duration::ZERO, None)];
    for (last, &block) in wanted.iter().enumerate() {
        let longer = (0..last).rev().scan(block, |read, first| {
            *read = read.hull(wanted[first]);
            let allowed = wanted[first].table == block.table
                && read.count <= profile.max_registers
                && span_of(*read, profile).is_some();
            allowed.then_some((*read, first))
        });
        let choices = std::iter::once((block, last)).chain(longer);
        let costed = choices.map(|(read, first)| {
            (
                best[first].0 + duration_of(read, profile, target, line),
                Some((read, first)),
            )
        });
        best.push(costed.min_by_key(|(time, _)| *time).unwrap_or_default());
    }
    let steps = std::iter::successors(best[wanted.len()].1, |(_, first)| best[*first].1);
    let mut reads: Vec<Block> = steps.map(|(read, _)| read).collect();
    reads.reverse();
    reads
}
