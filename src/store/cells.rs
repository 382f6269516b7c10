//! A reading's values in the journal: for each, a tag byte and, unless it is absent, its digits as a varint.

use crate::model::{Cell, Exact};

const ABSENT: u8 = 0;
const SUSPECT_BIT: u8 = 0x80;
/// Added to the exponent in a tag, which so is never [`ABSENT`].
const BIAS: i32 = 64;

pub fn put_number(number: i64, out: &mut Vec<u8>) {
    let mut rest = ((number << 1) ^ (number >> 63)) as u64;
    while rest >= 0x80 {
        out.push(rest as u8 | 0x80);
        rest >>= 7;
    }
    out.push(rest as u8);
}

pub fn take_number(bytes: &mut &[u8]) -> Option<i64> {
    let mut zigzag = 0u64;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        zigzag |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some((zigzag >> 1) as i64 ^ -((zigzag & 1) as i64));
        }
    }
    None
}

pub fn put(cells: impl IntoIterator<Item = Cell>, out: &mut Vec<u8>) {
    for cell in cells {
        let (value, flag) = match cell {
            Cell::Value(value) => (value, 0),
            Cell::Suspect(value) => (value, SUSPECT_BIT),
            Cell::Absent => {
                out.push(ABSENT);
                continue;
            }
        };
        out.push((value.exponent() + BIAS) as u8 | flag);
        put_number(value.units(), out);
    }
}

/// None unless `bytes` hold exactly `count` cells.
pub fn take(mut bytes: &[u8], count: usize) -> Option<Vec<Cell>> {
    let mut cells = Vec::with_capacity(count);
    while let Some(&tag) = bytes.split_off_first() {
        cells.push(if tag == ABSENT {
            Cell::Absent
        } else {
            let value = Exact::new(
                take_number(&mut bytes)?,
                i32::from(tag & !SUSPECT_BIT) - BIAS,
            )?;
            if tag & SUSPECT_BIT == 0 {
                Cell::Value(value)
            } else {
                Cell::Suspect(value)
            }
        });
    }
    (cells.len() == count).then_some(cells)
}
