//! A decimal that is never rounded on its way from a register to an export.

use std::{cmp::Ordering, fmt, str::FromStr};

/// `units` x 10^`exponent`, without trailing zeros, so that equal numbers are equal values.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Exact {
    units: i64,
    exponent: i8,
}

impl Exact {
    pub const ZERO: Self = Self {
        units: 0,
        exponent: 0,
    };
    pub const ONE: Self = Self {
        units: 1,
        exponent: 0,
    };
    /// Wide enough for every float32.
    pub const MAX_EXPONENT: i32 = 60;

    pub fn new(mut units: i64, mut exponent: i32) -> Option<Self> {
        if units == 0 {
            return Some(Self::ZERO);
        }
        while units % 10 == 0 {
            units /= 10;
            exponent = exponent.saturating_add(1);
        }
        let fits =
            units != i64::MIN && (-Self::MAX_EXPONENT..=Self::MAX_EXPONENT).contains(&exponent);
        fits.then_some(Self {
            units,
            exponent: exponent as i8,
        })
    }

    /// A count of thousandths, millionths and so on.
    pub fn fixed(units: i64, places: u8) -> Self {
        Self::new(units.max(-i64::MAX), -i32::from(places.min(18))).unwrap_or_default()
    }

    fn from_wide(mut units: i128, mut exponent: i32) -> Option<Self> {
        while i64::try_from(units).is_err() && units % 10 == 0 {
            units /= 10;
            exponent += 1;
        }
        Self::new(units.try_into().ok()?, exponent)
    }

    /// The shortest decimal that reads back as this float; none for NaN and infinities.
    pub fn from_f32(value: f32) -> Option<Self> {
        format!("{value:e}").parse().ok()
    }

    /// The same for a float64; none also where it is beyond [`Self::MAX_EXPONENT`].
    pub fn from_f64(value: f64) -> Option<Self> {
        format!("{value:e}").parse().ok()
    }

    pub fn units(self) -> i64 {
        self.units
    }

    pub fn exponent(self) -> i32 {
        self.exponent.into()
    }

    pub fn is_zero(self) -> bool {
        self.units == 0
    }

    pub fn is_negative(self) -> bool {
        self.units < 0
    }

    pub fn abs(self) -> Self {
        Self {
            units: self.units.abs(),
            ..self
        }
    }

    pub fn checked_mul(self, other: Self) -> Option<Self> {
        Self::from_wide(
            i128::from(self.units) * i128::from(other.units),
            self.exponent() + other.exponent(),
        )
    }

    pub fn checked_add(self, other: Self) -> Option<Self> {
        let exponent = self.exponent().min(other.exponent());
        Self::from_wide(
            self.widen(exponent)?.checked_add(other.widen(exponent)?)?,
            exponent,
        )
    }

    fn widen(self, exponent: i32) -> Option<i128> {
        if self.is_zero() {
            return Some(0);
        }
        10i128
            .checked_pow(u32::try_from(self.exponent() - exponent).ok()?)?
            .checked_mul(self.units.into())
    }

    /// The value as a whole number of 10^`exponent`, if it is one.
    pub fn in_units_of(self, exponent: i32) -> Option<i64> {
        if self.is_zero() {
            return Some(0);
        }
        // Stays in 64 bits, since the ledger asks this of every value.
        10i64
            .checked_pow(u32::try_from(self.exponent() - exponent).ok()?)?
            .checked_mul(self.units)
    }

    /// The nearest whole number of 10^`exponent`, halves away from zero.
    pub fn rounded_to(self, exponent: i32) -> Option<i64> {
        let Ok(dropped @ 1..) = u32::try_from(exponent - self.exponent()) else {
            return self.in_units_of(exponent);
        };
        let Some(divisor) = 10i128.checked_pow(dropped) else {
            return Some(0);
        };
        let half = divisor / 2 * i128::from(self.units.signum());
        ((i128::from(self.units) + half) / divisor).try_into().ok()
    }

    /// For charts, spreadsheets and hints; never for sums.
    pub fn to_f64(self) -> f64 {
        format!("{}e{}", self.units, self.exponent)
            .parse()
            .unwrap_or_default()
    }

    /// Appends plain decimal notation, which is also a JSON number.
    pub fn write(self, out: &mut String) {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(self.units.unsigned_abs());
        let places = usize::from(self.exponent.unsigned_abs());
        if self.is_negative() {
            out.push('-');
        }
        if self.exponent >= 0 {
            out.push_str(digits);
            out.extend(std::iter::repeat_n('0', places));
        } else if places < digits.len() {
            let (whole, fraction) = digits.split_at(digits.len() - places);
            out.push_str(whole);
            out.push('.');
            out.push_str(fraction);
        } else {
            out.push_str("0.");
            out.extend(std::iter::repeat_n('0', places - digits.len()));
            out.push_str(digits);
        }
    }
}

impl From<i64> for Exact {
    fn from(whole: i64) -> Self {
        Self::fixed(whole, 0)
    }
}

impl std::ops::Neg for Exact {
    type Output = Self;

    fn neg(self) -> Self {
        Self {
            units: -self.units,
            ..self
        }
    }
}

impl Ord for Exact {
    fn cmp(&self, other: &Self) -> Ordering {
        let exponent = self.exponent().min(other.exponent());
        match (self.widen(exponent), other.widen(exponent)) {
            (Some(a), Some(b)) => a.cmp(&b),
            // Whichever overflowed is by far the larger in size.
            (None, _) => self.units.cmp(&0),
            (_, None) => 0.cmp(&other.units),
        }
    }
}

impl PartialOrd for Exact {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl FromStr for Exact {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let not_a_number = || format!("{text:?} is not a number such as 12.5");
        let too_long = || format!("{text:?} has more than 18 digits or is out of range");
        let (number, power) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let unsigned = number.strip_prefix(['-', '+']).unwrap_or(number);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let digits = || whole.bytes().chain(fraction.bytes());
        if digits().next().is_none() || !digits().all(|digit| digit.is_ascii_digit()) {
            return Err(not_a_number());
        }
        let power: i16 = power.parse().map_err(|_| not_a_number())?;
        let zeros = digits().rev().take_while(|&digit| digit == b'0').count();
        let mut significant = digits().take(whole.len() + fraction.len() - zeros);
        let units = significant.try_fold(0i64, |sum, digit| {
            sum.checked_mul(10)?.checked_add((digit - b'0').into())
        });
        let exponent = i32::try_from(i64::from(power) + zeros as i64 - fraction.len() as i64).ok();
        let value = units
            .zip(exponent)
            .and_then(|(units, exponent)| Self::new(units, exponent))
            .ok_or_else(too_long)?;
        Ok(if number.starts_with('-') {
            -value
        } else {
            value
        })
    }
}

impl fmt::Display for Exact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.write(&mut text);
        f.pad(&text)
    }
}

impl fmt::Debug for Exact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl serde::Serialize for Exact {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let number: serde_json::Number = self
            .to_string()
            .parse()
            .map_err(serde::ser::Error::custom)?;
        number.serialize(serializer)
    }
}

impl<'de> serde::Deserialize<'de> for Exact {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        serde_json::Number::deserialize(deserializer)?
            .as_str()
            .parse()
            .map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::{exact, seeded};

    #[test]
    fn prints_the_shortest_plain_form() {
        for (text, shown) in [
            ("257.40", "257.4"),
            ("-0.050", "-0.05"),
            ("1e3", "1000"),
            ("-0", "0"),
            (".5", "0.5"),
        ] {
            assert_eq!(exact(text).to_string(), shown);
        }
    }

    #[test]
    fn refuses_what_is_no_number() {
        for text in [
            "",
            "-",
            ".",
            "1.2.3",
            "NaN",
            "inf",
            "1e",
            "1e99",
            "12345678901234567891",
            "1,5",
            "--1",
        ] {
            assert!(text.parse::<Exact>().is_err(), "{text}");
        }
    }

    #[test]
    fn arithmetic_is_exact() {
        assert_eq!(
            exact("25740").checked_mul(exact("0.01")),
            Some(exact("257.4"))
        );
        assert_eq!(exact("0.1").checked_add(exact("0.2")), Some(exact("0.3")));
        assert_eq!(exact("1e30").checked_add(exact("1e-30")), None);
        assert_eq!(exact("-0.0025").rounded_to(-3), Some(-3));
        assert!(exact("1e50") > exact("1e-50") && exact("-1e50") < Exact::ZERO);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn text_and_json_round_trip(units: i64, exponent in -40..40) {
            let value = Exact::new(units, exponent).unwrap();
            prop_assert_eq!(exact(&value.to_string()), value);
            prop_assert_eq!(serde_json::from_str::<Exact>(&serde_json::to_string(&value).unwrap()).unwrap(), value);
        }

        #[test]
        fn every_finite_float_reads_back(bits: u32) {
            let float = f32::from_bits(bits);
            let back = Exact::from_f32(float).map(|value| value.to_string().parse::<f32>().unwrap());
            prop_assert_eq!(back, float.is_finite().then_some(float));
        }
    }
}
