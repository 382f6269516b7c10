//! Exact quantities and amounts, and the rounding of money.

use std::{fmt, ops::Neg};

use rust_decimal::{Decimal, RoundingStrategy};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};

use crate::{
    config::Weight,
    model::{Failure, Result},
    tree::Weighted,
};

/// An exact decimal that keeps its places, so that money shows as `12.50`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Number(pub Decimal);

impl Number {
    /// Without trailing zeros.
    pub fn plain(value: Decimal) -> Self {
        Self(value.normalize())
    }

    pub fn of_energy(energy: Weighted) -> Result<Self> {
        let decimal = Decimal::try_from_i128_with_scale(energy, 6 + Weight::PLACES);
        decimal.map(Self::plain).map_err(|_| too_large())
    }

    pub fn of_micro(energy: i64) -> Self {
        Self::plain(Decimal::new(energy, 6))
    }

    /// Half up, and without trailing zeros.
    pub fn rounded(self, places: u32) -> Self {
        Self::plain(
            self.0
                .round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero),
        )
    }

    /// Energy as people read it.
    pub fn shown(self) -> Self {
        self.rounded(3)
    }

    pub fn is_zero(self) -> bool {
        self.0.is_zero()
    }
}

impl Neg for Number {
    type Output = Self;

    fn neg(self) -> Self {
        Self(if self.is_zero() { self.0 } else { -self.0 })
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_string())
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let number: serde_json::Number = self.to_string().parse().map_err(ser::Error::custom)?;
        number.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = serde_json::Number::deserialize(deserializer)?;
        Decimal::from_str_exact(number.as_str())
            .map(Self)
            .map_err(de::Error::custom)
    }
}

pub fn too_large() -> Failure {
    Failure::input(
        "an amount is too large to work out; check the prices, the shares and the meters' `max_kw`",
    )
}

/// Half up; a credit rounds as the same charge would.
pub fn money(amount: Decimal, places: u32) -> Number {
    let mut rounded = Number(amount).rounded(places);
    rounded.0.rescale(places);
    rounded
}

pub fn times(a: Decimal, b: Decimal) -> Result<Decimal> {
    a.checked_mul(b).ok_or_else(too_large)
}

pub fn sum(amounts: impl IntoIterator<Item = Number>) -> Result<Decimal> {
    let mut amounts = amounts.into_iter();
    amounts
        .try_fold(Decimal::ZERO, |sum, amount| sum.checked_add(amount.0))
        .ok_or_else(too_large)
}

/// A quantity that a division has left endless is shown to a millionth. Its amount uses it unrounded.
pub fn tidy(quantity: Decimal) -> Number {
    let plain = Number::plain(quantity);
    if plain.0.scale() > 17 {
        plain.rounded(6)
    } else {
        plain
    }
}
