//! One quantity in a meter's registers, and how it becomes an exact number.

use std::sync::Arc;

use super::Registers;
use crate::{
    modbus::{Block, Table},
    model::{Exact, named_enum},
};

named_enum! {
    Kind {
        U16 = "u16",
        I16 = "i16",
        U32 = "u32",
        I32 = "i32",
        U64 = "u64",
        I64 = "i64",
        F32 = "f32",
        /// Four BCD digits.
        Bcd16 = "bcd16",
        /// Three BCD digits and a sign bit, then a power of ten.
        BcdFloat = "bcd-float",
        /// Eight whole and four decimal BCD digits.
        BcdCounter = "bcd-counter",
        /// A u32 up to 999,999, then a u32 of millions.
        SplitCounter = "split-counter",
        /// Two BCD bytes, low first and with a sign bit, then a power of ten.
        PackedFloat = "packed-float",
        /// The same with four BCD bytes.
        PackedCounter = "packed-counter",
    }
}

impl Kind {
    pub fn bytes(self) -> u16 {
        match self {
            Self::U16 | Self::I16 | Self::Bcd16 => 2,
            Self::PackedFloat => 3,
            Self::U32 | Self::I32 | Self::F32 | Self::BcdFloat => 4,
            Self::PackedCounter => 5,
            Self::BcdCounter => 6,
            Self::U64 | Self::I64 | Self::SplitCounter => 8,
        }
    }

    pub fn is_signed(self) -> bool {
        matches!(self, Self::I16 | Self::I32 | Self::I64)
    }
}

named_enum! {
    /// The order in which the bytes of a big-endian value `abcd` arrive.
    ByteOrder { Abcd = "abcd", Cdab = "cdab", Badc = "badc", Dcba = "dcba" }
}

impl ByteOrder {
    /// Turns wire order into big-endian order, or back.
    pub fn rearrange(self, words: &mut [u16]) {
        if matches!(self, Self::Cdab | Self::Dcba) {
            words.reverse();
        }
        if matches!(self, Self::Badc | Self::Dcba) {
            words.iter_mut().for_each(|word| *word = word.swap_bytes());
        }
    }
}

/// From this product of the transformer ratios on, one count is worth `unit`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Band {
    pub from: Exact,
    /// None where the manual's table ends.
    pub unit: Option<Exact>,
    pub warning: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Scale {
    Fixed(Exact),
    ByRatio { name: String, bands: Arc<[Band]> },
}

impl Scale {
    pub fn band(&self, product: Option<Exact>) -> Option<&Band> {
        let Self::ByRatio { bands, .. } = self else {
            return None;
        };
        bands
            .iter()
            .rfind(|band| product.is_some_and(|product| band.from <= product))
    }

    /// With no usable ratio there is no unit: assuming 1 could be wrong by a factor of 100,000.
    pub fn unit(&self, product: Option<Exact>) -> Result<Exact, String> {
        match self {
            Self::Fixed(unit) => Ok(*unit),
            Self::ByRatio { .. } => self.band(product).and_then(|band| band.unit).ok_or_else(
                || {
                    format!(
                        "the manual gives no unit for CT x VT = {}; set the ratios in the meter",
                        product.unwrap_or_default()
                    )
                },
            ),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Field {
    pub table: Table,
    pub at: u16,
    /// Bytes to skip after `at`, for values that do not lie on register boundaries.
    pub byte: u16,
    pub kind: Kind,
    pub order: ByteOrder,
    pub scale: Scale,
    /// Takes only these bits of the value: the lowest, and how many.
    pub bits: Option<(u8, u8)>,
    /// A register that holds 1 when the value is negative.
    pub sign: Option<u16>,
    /// The same, where the meter will not give it in one reply with the value.
    pub sign_apart: Option<u16>,
    /// A register that holds 2 when a power factor is capacitive.
    pub sector: Option<u16>,
    /// A second value of the same kind, which is added.
    pub plus: Option<u16>,
    /// Where the float is, when the meter is in IEEE mode and it is not at `at`.
    pub ieee_at: Option<u16>,
    /// The largest value of the type, or NaN, means that the meter lacks this.
    pub may_be_absent: bool,
}

impl Field {
    fn words_at(&self, start: u16) -> Block {
        Block {
            table: self.table,
            start,
            count: (self.byte + self.kind.bytes()).div_ceil(2),
        }
    }

    fn word_at(&self, start: u16) -> Block {
        Block {
            table: self.table,
            start,
            count: 1,
        }
    }

    /// Everything that must come in one reply, so that a sign belongs to its value.
    pub fn block(&self) -> Block {
        let flags = [self.sign, self.sector]
            .into_iter()
            .flatten()
            .map(|at| self.word_at(at));
        flags
            .chain(self.plus.map(|at| self.words_at(at)))
            .fold(self.words_at(self.at), Block::hull)
    }

    /// All that must be read.
    pub fn blocks(&self) -> impl Iterator<Item = Block> + use<> {
        std::iter::once(self.block()).chain(self.sign_apart.map(|at| self.word_at(at)))
    }

    /// What one count is worth, where that does not depend on the value.
    pub fn count(&self, product: Option<Exact>) -> Option<Exact> {
        let unit = self.scale.unit(product).ok()?;
        match self.kind {
            Kind::F32 | Kind::BcdFloat | Kind::PackedFloat | Kind::PackedCounter => None,
            Kind::BcdCounter => unit.checked_mul(Exact::fixed(1, 4)),
            _ => Some(unit),
        }
    }

    /// None if the meter marks the value as absent. `product` is CT x VT.
    pub fn decode(
        &self,
        registers: &Registers,
        product: Option<Exact>,
    ) -> Result<Option<Exact>, String> {
        let Some(mut value) = self.number_at(self.at, registers)? else {
            return Ok(None);
        };
        if let Some(at) = self.plus {
            let Some(other) = self.number_at(at, registers)? else {
                return Ok(None);
            };
            value = value.checked_add(other).ok_or("the sum is out of range")?;
        }
        for (at, negative) in [(self.sign.or(self.sign_apart), 1), (self.sector, 2)] {
            let Some(at) = at else { continue };
            value = match registers.get(self.word_at(at)) {
                Some(&[flag]) if flag == negative => -value.abs(),
                Some(&[flag]) if flag < negative => value.abs(),
                other => {
                    return Err(format!(
                        "its sign register {at:#06x} holds {:?}",
                        other.unwrap_or_default()
                    ));
                }
            };
        }
        Ok(Some(
            value
                .checked_mul(self.scale.unit(product)?)
                .ok_or("the value is out of range")?,
        ))
    }

    fn number_at(&self, at: u16, registers: &Registers) -> Result<Option<Exact>, String> {
        let words = registers.get(self.words_at(at)).ok_or("it was not read")?;
        let raw = self.raw(words);
        if self.may_be_absent && is_absent_marker(self.kind, raw) {
            return Ok(None);
        }
        let number = self.bits.map_or_else(
            || number(self.kind, raw),
            |(lowest, count)| Some(Exact::from((raw >> lowest & ((1 << count) - 1)) as i64)),
        );
        number.map(Some).ok_or_else(|| {
            let digits = 2 * usize::from(self.kind.bytes());
            format!(
                "register {at:#06x} holds {raw:0digits$X}, which is no valid {}",
                self.kind
            )
        })
    }

    fn raw(&self, words: &[u16]) -> u64 {
        let mut words = words.to_vec();
        self.order.rearrange(&mut words);
        let bytes = words
            .into_iter()
            .flat_map(u16::to_be_bytes)
            .skip(self.byte.into())
            .take(self.kind.bytes().into());
        bytes.fold(0, |raw, byte| raw << 8 | u64::from(byte))
    }
}

fn is_absent_marker(kind: Kind, raw: u64) -> bool {
    let all_ones = u64::MAX >> (64 - 8 * kind.bytes());
    match kind {
        Kind::F32 => f32::from_bits(raw as u32).is_nan(),
        _ => raw == all_ones >> u8::from(kind.is_signed()),
    }
}

fn number(kind: Kind, raw: u64) -> Option<Exact> {
    /// No meter measures beyond this; a larger power of ten is something else misread.
    const LARGEST_POWER: i32 = 12;
    let bcd_float = |digits: u64, sign_bit: u32, power: i32| {
        let size = Exact::new(bcd(digits & !(1 << sign_bit))?, power)
            .filter(|_| power.abs() <= LARGEST_POWER)?;
        Some(if digits >> sign_bit & 1 == 1 {
            -size
        } else {
            size
        })
    };
    match kind {
        Kind::U16 | Kind::U32 | Kind::U64 => Exact::new(raw.try_into().ok()?, 0),
        Kind::I16 => Exact::new((raw as i16).into(), 0),
        Kind::I32 => Exact::new((raw as i32).into(), 0),
        Kind::I64 => Exact::new(raw as i64, 0),
        Kind::F32 => Exact::from_f32(f32::from_bits(raw as u32)),
        Kind::Bcd16 => Exact::new(bcd(raw)?, 0),
        Kind::BcdFloat if raw >> 16 & 0x7000 != 0 => None,
        Kind::BcdFloat => bcd_float(raw >> 16, 15, (raw as i16).into()),
        Kind::BcdCounter => Exact::new(bcd(raw)?, -4),
        Kind::SplitCounter if raw >> 32 > 999_999 => None,
        Kind::SplitCounter => Exact::new((raw >> 32) as i64 + i64::from(raw as u32) * 1_000_000, 0),
        Kind::PackedFloat => bcd_float(
            ((raw >> 8) as u16).swap_bytes().into(),
            15,
            (raw as i8).into(),
        ),
        Kind::PackedCounter => bcd_float(
            ((raw >> 8) as u32).swap_bytes().into(),
            31,
            (raw as i8).into(),
        ),
    }
}

fn bcd(digits: u64) -> Option<i64> {
    (0..16)
        .rev()
        .map(|place| (digits >> (4 * place) & 0xF) as i64)
        .try_fold(0, |sum, digit| (digit <= 9).then_some(sum * 10 + digit))
}
