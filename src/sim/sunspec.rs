//! The chain of models around a simulated SunSpec meter.

use super::encode::Image;
use crate::{
    meter::{
        Profile,
        sunspec::{BASES, COMMON_MODEL, END, Layout, MARKER},
    },
    modbus::{Block, Table},
};

const COMMON_LENGTH: u16 = 66;
const COMMON_BODY: u16 = BASES[0] + 4;
/// Three phases in wye, as integers.
const LAYOUT: Layout = Layout {
    base: BASES[0],
    id: 203,
    length: 105,
    body: COMMON_BODY + COMMON_LENGTH + 2,
    serial_at: Some(COMMON_BODY + 48),
};

/// The profile at the simulated addresses, and the registers that lead there.
pub fn place(profile: &Profile) -> Option<(Profile, Image)> {
    let mut placed = LAYOUT.apply(profile).ok()?;
    let end = LAYOUT.body + LAYOUT.length;
    placed.spans = vec![Block {
        table: Table::Holding,
        start: LAYOUT.base,
        count: end + 2 - LAYOUT.base,
    }];
    let headers = [
        (LAYOUT.base, MARKER),
        (COMMON_BODY - 2, [COMMON_MODEL, COMMON_LENGTH]),
        (LAYOUT.body - 2, [LAYOUT.id, LAYOUT.length]),
        (end, [END, 0]),
    ];
    let words = headers
        .into_iter()
        .flat_map(|(at, words)| (at..).zip(words));
    Some((
        placed,
        words
            .map(|(at, word)| ((Table::Holding, at), word))
            .collect(),
    ))
}
