//! The words that a meter sends in place of a value that it lacks, or that overflows.

use super::Kind;

/// NaN and infinity need no entry: they are no value on any meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marker {
    /// The type's largest value.
    Largest,
    /// A signed type's smallest value.
    Smallest,
    /// 0x7FFF in the highest word, whatever follows.
    HighWord,
    /// A value of 0, after any `plus`.
    Zero,
    /// These two words, or for a 64-bit value twice such a pair. For a 16-bit value, the low word alone.
    Pair(u32),
}

/// `raw` holds the value's bytes, highest first.
pub fn is_marked(markers: &[Marker], kind: Kind, raw: u64) -> bool {
    let bits = u32::from(8 * kind.bytes());
    let all_ones = u64::MAX >> (64 - bits);
    let is_pair = |half: u64| markers.contains(&Marker::Pair(half as u32));
    let matches = |marker: &Marker| match marker {
        Marker::Largest => raw == all_ones >> u8::from(kind.is_signed()),
        Marker::Smallest => kind.is_signed() && raw == 1 << (bits - 1),
        Marker::HighWord => raw >> (bits - 16) == 0x7FFF,
        Marker::Zero => false,
        Marker::Pair(_) => is_pair(raw) && (bits <= 32 || (bits == 64 && is_pair(raw >> 32))),
    };
    match kind {
        Kind::F32 if !f32::from_bits(raw as u32).is_finite() => true,
        Kind::F64 if !f64::from_bits(raw).is_finite() => true,
        _ => markers.iter().any(matches),
    }
}
