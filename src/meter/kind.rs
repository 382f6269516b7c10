//! How numbers are laid out in registers.

use crate::model::{Exact, named_enum};

/// No meter measures beyond this; a larger power of ten is something else misread.
pub const LARGEST_POWER: i32 = 12;
/// Below this, a float64 is what its arithmetic left of 0, and has more decimal places than can be stored.
const LEAST_FLOAT: f64 = 1e-30;

named_enum! {
    Kind {
        U16 = "u16",
        I16 = "i16",
        U32 = "u32",
        I32 = "i32",
        U64 = "u64",
        I64 = "i64",
        F32 = "f32",
        F64 = "f64",
        /// A signed power of ten in the top byte, then 24 bits without a sign.
        E8U24 = "e8u24",
        /// The same with a sign.
        E8I24 = "e8i24",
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
            Self::U32 | Self::I32 | Self::F32 | Self::E8U24 | Self::E8I24 | Self::BcdFloat => 4,
            Self::PackedCounter => 5,
            Self::BcdCounter => 6,
            Self::U64 | Self::I64 | Self::F64 | Self::SplitCounter => 8,
        }
    }

    pub fn is_signed(self) -> bool {
        matches!(self, Self::I16 | Self::I32 | Self::I64)
    }

    /// Whether each value brings its own power of ten or of two.
    pub fn is_floating(self) -> bool {
        matches!(
            self,
            Self::F32
                | Self::F64
                | Self::E8U24
                | Self::E8I24
                | Self::BcdFloat
                | Self::PackedFloat
                | Self::PackedCounter
        )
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

pub fn number(kind: Kind, raw: u64) -> Option<Exact> {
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
        Kind::F64 if f64::from_bits(raw).abs() < LEAST_FLOAT => Some(Exact::ZERO),
        Kind::F64 => Exact::from_f64(f64::from_bits(raw)),
        Kind::E8U24 | Kind::E8I24 => {
            let power = i32::from((raw >> 24) as i8);
            let count = match kind {
                Kind::E8I24 => i64::from((raw as i32) << 8 >> 8),
                _ => (raw & 0xFF_FFFF) as i64,
            };
            Exact::new(count, power).filter(|_| power.abs() <= LARGEST_POWER)
        }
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
