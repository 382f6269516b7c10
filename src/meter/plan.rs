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

/// No read splits a wanted block, leaves its documented span, or is longer than the meter takes.
pub fn plan(
    wanted: impl Iterator<Item = Block>,
    profile: &Profile,
    target: &Target,
    line: &LineSettings,
) -> Vec<Block> {
    let span_of = |block: Block| {
        profile
            .spans
            .iter()
            .copied()
            .find(|span| span.contains(block))
    };
    // A meter in ASCII mode answers only a request for everything.
    let widen = |block: Block| {
        if profile.framing == Framing::Ascii {
            span_of(block).unwrap_or(block)
        } else {
            block
        }
    };
    let mut wanted: Vec<Block> = wanted.map(widen).collect();
    wanted.sort_unstable();
    wanted.dedup();

    // For the first n blocks: the least time, the last read, and how many blocks come before that read.
    let mut best: Vec<(Duration, Option<(Block, usize)>)> = vec![(Duration::ZERO, None)];
    for (last, &block) in wanted.iter().enumerate() {
        let longer = (0..last).rev().scan(block, |read, first| {
            *read = read.hull(wanted[first]);
            let allowed = wanted[first].table == block.table
                && read.count <= profile.max_registers
                && span_of(*read).is_some();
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
