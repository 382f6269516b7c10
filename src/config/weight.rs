//! How much of a meter counts: a decimal such as 0.25, or a fraction such as "1/3".

use std::ops::Range;

use rust_decimal::Decimal;

use super::values::bounded;
use crate::{document::Entry, model::Result};

const LARGEST_DENOMINATOR: u32 = 1_000_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Weight {
    /// Negative for a meter that is subtracted.
    pub factor: Decimal,
    pub fraction: Option<Fraction>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fraction {
    pub text: String,
    /// Its place in the whole, which is `Weight::WHOLE`. Three thirds lie side by side, so that
    /// what one loses to rounding the next one gains.
    pub slice: Range<i128>,
}

impl Weight {
    /// The most decimals that a weight has, unless it is a fraction.
    pub const PLACES: u32 = 6;
    pub const WHOLE: i128 = 10i128.pow(18);
    pub const ONE: Self = Self::exactly(Decimal::ONE);
    pub const MINUS_ONE: Self = Self::exactly(Decimal::NEGATIVE_ONE);

    const fn exactly(factor: Decimal) -> Self {
        Self {
            factor,
            fraction: None,
        }
    }

    pub fn is_negative(&self) -> bool {
        self.factor.is_sign_negative()
    }

    pub(super) fn read(entry: Entry<'_>) -> Result<Self> {
        let written = entry.text().ok().filter(|text| text.contains('/'));
        let weight = match written {
            None => Self::exactly(bounded(entry, -1000, 1000, Self::PLACES)?),
            Some(text) => Self::from_fraction(text).ok_or_else(|| {
                entry.error(format!(
                    "{text:?} is not a fraction such as \"1/3\"; give whole numbers up to \
                     {LARGEST_DENOMINATOR}, the smaller one first"
                ))
            })?,
        };
        if weight.factor.is_zero() {
            return Err(entry.error(
                "a share of 0 counts nothing; remove the meter, or give a share such as 0.25",
            ));
        }
        Ok(weight)
    }

    fn from_fraction(text: &str) -> Option<Self> {
        let (above, below) = text.split_once('/')?;
        let above: i32 = above.trim().parse().ok()?;
        let below: u32 = below.trim().parse().ok()?;
        let size = above.unsigned_abs();
        if !(size.max(1)..=LARGEST_DENOMINATOR).contains(&below) {
            return None;
        }
        // Rounded up, so that a third of 3 is 1 and not just under it.
        let width = (i128::from(size) * Self::WHOLE + i128::from(below) - 1) / i128::from(below);
        Some(Self {
            factor: Decimal::from(above) / Decimal::from(below),
            fraction: Some(Fraction {
                text: format!("{above}/{below}"),
                slice: 0..width,
            }),
        })
    }
}
