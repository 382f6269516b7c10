//! Numbers with either decimal mark, and with or without thousands separators.

use super::quoted;
use crate::model::{Exact, named_enum};

named_enum! {
    Decimal { Point = "point", Comma = "comma" }
}

/// Stands before the number of a spreadsheet's cell, whose point is a decimal point whatever its texts use. It cannot be seen.
pub const SHEET_NUMBER: &str = "\u{2063}";

impl Decimal {
    pub(super) fn mark(self) -> char {
        match self {
            Self::Point => '.',
            Self::Comma => ',',
        }
    }

    pub(super) fn other(self) -> Self {
        match self {
            Self::Point => Self::Comma,
            Self::Comma => Self::Point,
        }
    }
}

/// What one cell tells of the file's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clue {
    Proves(Decimal),
    /// As `1.234` does, where the mark could also separate thousands.
    Suggests(Decimal),
}

/// None for a whole number, and for what is no number at all.
pub fn clue(cell: &str, unit: &str) -> Option<Clue> {
    let last_mark = cell.bytes().rfind(|byte| matches!(byte, b'.' | b','))?;
    let likely = if last_mark == b'.' {
        Decimal::Point
    } else {
        Decimal::Comma
    };
    let fits = |decimal| read(bare(cell, unit), decimal).is_some();
    match (fits(likely), fits(likely.other())) {
        (true, true) => Some(Clue::Suggests(likely)),
        (true, false) => Some(Clue::Proves(likely)),
        (false, true) => Some(Clue::Proves(likely.other())),
        (false, false) => None,
    }
}

pub fn parse(cell: &str, unit: &str, decimal: Decimal) -> Result<Exact, String> {
    let (cell, decimal) = cell
        .strip_prefix(SHEET_NUMBER)
        .map_or((cell, decimal), |own| (own, Decimal::Point));
    let text = bare(cell, unit);
    read(text, decimal).ok_or_else(|| {
        let why = if read(text, decimal.other()).is_some() {
            format!(
                "is not a number with a decimal {decimal}; correct it, or use --decimal {}",
                decimal.other()
            )
        } else {
            format!(
                "is not a number such as 12{}5 of at most 18 digits; correct it, or empty the cell",
                decimal.mark()
            )
        };
        format!("{} {why}", quoted(cell))
    })
}

/// A number that someone typed, with either decimal mark. `10,412` may have thousands, and is refused.
pub fn typed(text: &str) -> Result<Exact, String> {
    match clue(text, "") {
        Some(Clue::Suggests(Decimal::Comma)) => Err(
            "its comma may mark decimals or thousands; write a decimal point, and no thousands"
                .to_owned(),
        ),
        Some(Clue::Proves(decimal)) => parse(text, "", decimal),
        _ => {
            read(text, Decimal::Point).ok_or_else(|| "it is not a number such as 5388.1".to_owned())
        }
    }
}

/// In either spelling.
pub fn is_number(cell: &str) -> bool {
    let text = bare(cell.trim_start_matches(SHEET_NUMBER), "");
    read(text, Decimal::Point)
        .or_else(|| read(text, Decimal::Comma))
        .is_some()
}

/// Without a spreadsheet's leading apostrophe, and without the column's own unit.
fn bare<'a>(cell: &'a str, unit: &str) -> &'a str {
    let cell = cell.strip_prefix('\'').unwrap_or(cell);
    match cell.split_at_checked(cell.len().saturating_sub(unit.len())) {
        Some((number, ending)) if ending.eq_ignore_ascii_case(unit) => number.trim_end(),
        _ => cell,
    }
}

fn read(text: &str, decimal: Decimal) -> Option<Exact> {
    let (negative, text) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(rest) => (true, rest),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    let mut units = 0i64;
    let mut exponent = 0i32;
    let mut zeros = 0u32;
    let mut groups = Groups::default();
    let mut in_fraction = false;
    let mut has_digit = false;
    for (at, letter) in text.char_indices() {
        if let Some(digit) = letter.to_digit(10) {
            has_digit = true;
            // Trailing zeros wait, so that they do not use up the 18 digits.
            zeros += 1;
            if digit != 0 {
                let scale = if units == 0 {
                    0
                } else {
                    10i64.checked_pow(zeros)?
                };
                units = units.checked_mul(scale)?.checked_add(digit.into())?;
                zeros = 0;
            }
            if in_fraction {
                exponent -= 1
            } else {
                groups.digits += 1
            }
        } else if letter == decimal.mark() && !in_fraction {
            in_fraction = true;
        } else if matches!(letter, 'e' | 'E') && groups.mark.is_none() {
            exponent += i32::from(text.get(at + 1..)?.parse::<i16>().ok()?);
            break;
        } else if in_fraction || text.starts_with('0') || !groups.close(letter) {
            return None;
        }
    }
    let is_complete = has_digit && (groups.mark.is_none() || groups.digits == 3);
    Exact::new(
        if negative { -units } else { units },
        exponent.checked_add_unsigned(zeros)?,
    )
    .filter(|_| is_complete)
}

/// The whole part of a number, in groups of three digits with one kind of mark between them.
#[derive(Default)]
struct Groups {
    mark: Option<char>,
    digits: usize,
}

impl Groups {
    fn close(&mut self, mark: char) -> bool {
        let digits = std::mem::take(&mut self.digits);
        match self.mark.replace(mark) {
            None => {
                (1..=3).contains(&digits)
                    && (matches!(mark, '.' | ',' | '\'' | '’') || mark.is_whitespace())
            }
            Some(earlier) => earlier == mark && digits == 3,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{
        Decimal::{Comma, Point},
        *,
    };
    use crate::testing::{exact, seeded};

    #[test]
    fn spellings_prove_their_mark() {
        for (text, decimal, value) in [
            ("1.234,5", Comma, "1234.5"),
            ("1,234.5", Point, "1234.5"),
            ("1.234.567", Comma, "1234567"),
            ("1\u{a0}234,567 kWh", Comma, "1234.567"),
            ("1'234.50", Point, "1234.5"),
            ("0,123", Comma, "0.123"),
            ("1234.567", Point, "1234.567"),
            ("1,234E+03", Comma, "1234"),
            ("\u{2212},5", Comma, "-0.5"),
            ("100.000000000000000000000", Point, "100"),
        ] {
            assert_eq!(clue(text, "kWh"), Some(Clue::Proves(decimal)), "{text}");
            assert_eq!(parse(text, "kWh", decimal), Ok(exact(value)), "{text}");
        }
        assert_eq!(clue("1,234", ""), Some(Clue::Suggests(Comma)));
        assert_eq!(parse("1,234", "", Point), Ok(exact("1234")));
    }

    #[test]
    fn near_misses_are_refused() {
        for text in [
            "NaN",
            "inf",
            "-",
            ".",
            "e5",
            "1e",
            "1e999",
            "12 34",
            "1.2.3",
            "1,234,56",
            "5 MWh",
            "--1",
            "1 234.567,8",
        ] {
            assert!(
                parse(text, "kWh", Point).is_err() && parse(text, "kWh", Comma).is_err(),
                "{text}"
            );
        }
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn what_an_export_writes_reads_back(units: i64, places in 0u8..18) {
            let value = Exact::fixed(units, places);
            prop_assert_eq!(parse(&value.to_string(), "", Point), Ok(value));
            prop_assert_eq!(parse(&value.to_string().replace('.', ","), "", Comma), Ok(value));
        }
    }
}
