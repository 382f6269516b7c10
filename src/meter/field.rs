//! One quantity in a meter's registers, and how it becomes an exact number.

use super::{
    ByteOrder, Factors, Kind, Marker, Registers, Scale, Times,
    kind::{LARGEST_POWER, number},
    markers::is_marked,
};
use crate::{
    modbus::{Block, Table},
    model::{Exact, named_enum},
};

/// The digits of a float64 that mean something.
const FLOAT_DIGITS: i32 = 17;

named_enum! {
    /// How a meter spells a power factor, where that is not as a plain fraction.
    Form {
        /// Two of the four quadrants lie beyond 1, where 2 less the size is meant.
        Folded = "folded",
        /// A size above 1 is in percent.
        FractionOrPercent = "fraction-or-percent",
    }
}

impl Form {
    fn fraction(self, value: Exact) -> Option<Exact> {
        let size = match self {
            _ if value.abs() <= Exact::ONE => value.abs(),
            Self::Folded => Exact::from(2).checked_add(-value.abs())?,
            Self::FractionOrPercent => value.abs().checked_mul(Exact::fixed(1, 2))?,
        };
        let fraction = if value.is_negative() { -size } else { size };
        (Exact::ZERO..=Exact::ONE)
            .contains(&size)
            .then_some(fraction)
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
    /// One that is subtracted, as export is from import.
    pub minus: Option<u16>,
    /// A register that holds the value's power of ten.
    pub exponent: Option<u16>,
    pub times: Option<Times>,
    pub form: Option<Form>,
    /// Where the float is, when the meter is in IEEE mode and it is not at `at`.
    pub ieee_at: Option<u16>,
    pub markers: Vec<Marker>,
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

    /// Everything that must come in one reply, so that a sign or a power of ten belongs to its value.
    pub fn block(&self) -> Block {
        let words = [self.sign, self.sector, self.exponent]
            .into_iter()
            .flatten();
        let terms = [self.plus, self.minus].into_iter().flatten();
        words
            .map(|at| self.word_at(at))
            .chain(terms.map(|at| self.words_at(at)))
            .fold(self.words_at(self.at), Block::hull)
    }

    /// The same field, so many registers on; none if that is past the last.
    pub fn moved(&self, by: u16) -> Option<Self> {
        let mut moved = self.clone();
        let others = [
            &mut moved.sign,
            &mut moved.sign_apart,
            &mut moved.sector,
            &mut moved.plus,
            &mut moved.minus,
            &mut moved.exponent,
        ];
        for at in others.into_iter().flatten().chain([&mut moved.at]) {
            *at = at.checked_add(by)?;
        }
        (moved.block().end() <= 0x10000).then_some(moved)
    }

    /// The float32 that takes this value's place in a meter's other mode.
    pub fn as_float(&self, order: ByteOrder) -> Self {
        let at = self.ieee_at.unwrap_or(self.at);
        let follow = |other: u16| other.wrapping_add(at).wrapping_sub(self.at);
        Self {
            at,
            kind: Kind::F32,
            order,
            plus: self.plus.map(follow),
            minus: self.minus.map(follow),
            exponent: None,
            ..self.clone()
        }
    }

    pub fn needs_ratios(&self) -> bool {
        self.times.is_some() || matches!(self.scale, Scale::ByRatio { .. })
    }

    pub fn needs_unit(&self) -> bool {
        matches!(self.scale, Scale::ByUnit(_))
    }

    /// All that must be read.
    pub fn blocks(&self) -> impl Iterator<Item = Block> + use<> {
        std::iter::once(self.block()).chain(self.sign_apart.map(|at| self.word_at(at)))
    }

    /// What the number in the registers is multiplied by, apart from any power of ten.
    pub fn unit(&self, factors: Factors) -> Result<Exact, String> {
        let unit = self.scale.unit(factors)?;
        let Some(times) = self.times else {
            return Ok(unit);
        };
        let product = times.of(factors).and_then(|ratio| unit.checked_mul(ratio));
        Ok(product.ok_or("the meter gave no ratios to multiply it by")?)
    }

    /// What one count is worth, where that does not depend on the value.
    pub fn count(&self, factors: Factors) -> Option<Exact> {
        let unit = self.unit(factors).ok()?;
        match self.kind {
            _ if self.kind.is_floating() || self.exponent.is_some() => None,
            Kind::BcdCounter => unit.checked_mul(Exact::fixed(1, 4)),
            _ => Some(unit),
        }
    }

    pub fn is_refused(&self, registers: &Registers) -> bool {
        self.blocks().any(|block| registers.is_refused(block))
    }

    /// None if the meter refused the value, or marks it as absent.
    pub fn decode(&self, registers: &Registers, factors: Factors) -> Result<Option<Exact>, String> {
        if self.is_refused(registers) {
            return Ok(None);
        }
        let Some(number) = self.sum(registers)? else {
            return Ok(None);
        };
        let Some(power) = self.power_of_ten(registers)? else {
            return Ok(None);
        };
        let unit = self.unit(factors)?.checked_mul(power);
        let number = self.signed(number, registers)?;
        let value = unit.and_then(|unit| number.checked_mul(unit));
        let value = value.ok_or("the value is out of range")?;
        Ok(self.form.map_or(Some(value), |form| form.fraction(value)))
    }

    fn sum(&self, registers: &Registers) -> Result<Option<Exact>, String> {
        let mut sum = Exact::ZERO;
        for (at, is_added) in [
            (Some(self.at), true),
            (self.plus, true),
            (self.minus, false),
        ] {
            let Some(at) = at else { continue };
            let Some(term) = self.number_at(at, registers)? else {
                return Ok(None);
            };
            let term = if is_added { term } else { -term };
            sum = sum
                .checked_add(term)
                .or_else(|| sum_of_floats(sum, term).filter(|_| self.kind.is_floating()))
                .ok_or("the sum is out of range")?;
        }
        Ok(Some(sum).filter(|sum| !(sum.is_zero() && self.markers.contains(&Marker::Zero))))
    }

    fn power_of_ten(&self, registers: &Registers) -> Result<Option<Exact>, String> {
        let Some(at) = self.exponent else {
            return Ok(Some(Exact::ONE));
        };
        let word = registers.get(self.word_at(at)).ok_or("it was not read")?[0];
        // SunSpec's mark for a factor that is not implemented, 0x8000, is among those that are out of range.
        let power = i32::from(word as i16);
        Ok(Exact::new(1, power).filter(|_| power.abs() <= LARGEST_POWER))
    }

    fn signed(&self, mut value: Exact, registers: &Registers) -> Result<Exact, String> {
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
        Ok(value)
    }

    fn number_at(&self, at: u16, registers: &Registers) -> Result<Option<Exact>, String> {
        let words = registers.get(self.words_at(at)).ok_or("it was not read")?;
        let raw = self.raw(words);
        if is_marked(&self.markers, self.kind, raw) {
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

/// The exact sum of a large float and a tiny one has more digits than either, or than can be stored.
fn sum_of_floats(a: Exact, b: Exact) -> Option<Exact> {
    let larger = a.abs().max(b.abs());
    let exponent = larger.exponent() + larger.units().checked_ilog10()? as i32 + 1 - FLOAT_DIGITS;
    Exact::new(
        a.rounded_to(exponent)?
            .checked_add(b.rounded_to(exponent)?)?,
        exponent,
    )
}
