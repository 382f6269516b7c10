//! Puts values into registers: the inverse of a profile's decoding.

use std::collections::HashMap;

use crate::{
    meter::{Factors, Field, Kind},
    modbus::{Block, Table},
    model::Exact,
};

pub type Image = HashMap<(Table, u16), u16>;

pub fn put_text(image: &mut Image, block: Block, text: &str) {
    let mut bytes = text.bytes().chain(std::iter::repeat(0));
    for at in (block.start..=u16::MAX).take(block.count.into()) {
        let pair = [0; 2].map(|_| bytes.next().unwrap_or(0));
        image.insert((block.table, at), u16::from_be_bytes(pair));
    }
}

/// Gives a field that has a power of ten the finest one with which it can hold `most`.
pub fn put_exponent(image: &mut Image, field: &Field, most: f64) {
    let unit = field.unit(Factors::default()).map_or(1.0, Exact::to_f64);
    let power = match field.kind.bytes() {
        2 => (most / unit / f64::from(i16::MAX)).log10().ceil() as i16,
        _ => 1,
    };
    image.extend(field.exponent.map(|at| ((field.table, at), power as u16)));
}

pub fn put(image: &mut Image, field: &Field, value: f64, factors: Factors) {
    if let Some(at) = field.minus.filter(|_| value < 0.0) {
        return put(
            image,
            &Field {
                at,
                minus: None,
                ..field.clone()
            },
            -value,
            factors,
        );
    }
    let power = field.exponent.and_then(|at| image.get(&(field.table, at)));
    let unit = field.unit(factors).map_or(1.0, Exact::to_f64)
        * 10f64.powi(power.map_or(0, |word| (*word as i16).into()));
    for (at, negative, positive) in [(field.sign, 1, 0), (field.sector, 2, 1)] {
        image.extend(at.map(|at| {
            (
                (field.table, at),
                if value < 0.0 { negative } else { positive },
            )
        }));
    }
    let number = if field.sign.or(field.sector).is_some() {
        value.abs()
    } else {
        value
    } / unit;
    let addresses =
        || (field.at..=u16::MAX).take((field.byte + field.kind.bytes()).div_ceil(2).into());
    let mut words: Vec<u16> = addresses()
        .map(|at| image.get(&(field.table, at)).copied().unwrap_or(0))
        .collect();
    field.order.rearrange(&mut words);
    let mut bytes: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
    let raw = (raw(field.kind, number) << field.bits.map_or(0, |(lowest, _)| lowest)).to_be_bytes();
    for (byte, new) in bytes[field.byte.into()..]
        .iter_mut()
        .zip(&raw[8 - usize::from(field.kind.bytes())..])
    {
        *byte = if field.bits.is_some() {
            *byte | new
        } else {
            *new
        };
    }
    let mut words: Vec<u16> = bytes
        .chunks_exact(2)
        .map(|pair| u16::from_be_bytes([pair[0], pair[1]]))
        .collect();
    field.order.rearrange(&mut words);
    image.extend(addresses().map(|at| (field.table, at)).zip(words));
}

fn raw(kind: Kind, number: f64) -> u64 {
    // The nudge keeps a whole number whole after a division.
    let whole = |number: f64| (number + 1e-6_f64.copysign(number)) as i64 as u64;
    let bcd = |number: u64| {
        (0..16).fold(0, |digits, place| {
            digits | (number / 10u64.pow(place) % 10) << (4 * place)
        })
    };
    let floating = |digits: i32, sign_bit: u32| {
        let power = if number == 0.0 {
            0
        } else {
            (number.abs().log10().floor() as i32 + 1 - digits).max(-6)
        };
        (
            bcd(whole(number.abs() / 10f64.powi(power))) | u64::from(number < 0.0) << sign_bit,
            power,
        )
    };
    match kind {
        Kind::U16 | Kind::I16 | Kind::U32 | Kind::I32 | Kind::U64 | Kind::I64 => whole(number),
        Kind::F32 => (((number * 1000.0).round() / 1000.0) as f32)
            .to_bits()
            .into(),
        Kind::F64 => ((number * 1000.0).round() / 1000.0).to_bits(),
        Kind::E8U24 | Kind::E8I24 => {
            let (_, power) = floating(6, 0);
            u64::from(power as u8) << 24 | whole(number / 10f64.powi(power)) & 0xFF_FFFF
        }
        Kind::Bcd16 => bcd(whole(number)),
        Kind::BcdCounter => bcd(whole(number * 1e4)),
        Kind::SplitCounter => (whole(number) % 1_000_000) << 32 | (whole(number) / 1_000_000),
        Kind::BcdFloat => {
            let (digits, power) = floating(3, 15);
            digits << 16 | u64::from(power as u16)
        }
        Kind::PackedFloat => {
            let (digits, power) = floating(3, 15);
            u64::from((digits as u16).swap_bytes()) << 8 | u64::from(power as u8)
        }
        Kind::PackedCounter => {
            let (digits, power) = floating(7, 31);
            u64::from((digits as u32).swap_bytes()) << 8 | u64::from(power as u8)
        }
    }
}
