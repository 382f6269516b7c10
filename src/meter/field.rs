//! One quantity in a meter's registers, and how it becomes an exact number.

use super::{ByteOrder, Kind, Registers, Scale, kind::number};
use crate::{
    modbus::{Block, Table},
    model::Exact,
};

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
