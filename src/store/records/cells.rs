//! A reading's values in the journal: for each, a tag byte and, unless it is absent, its digits as a varint.

use crate::{
    model::{Cell, Exact},
    store::varint::{put_number, take_number},
};

const ABSENT: u8 = 0;
const SUSPECT_BIT: u8 = 0x80;
/// Added to the exponent in a tag, which so is never [`ABSENT`].
const BIAS: i32 = 64;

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
