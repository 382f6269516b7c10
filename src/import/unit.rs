//! The units that files give energy, power and volume in.

use std::str::FromStr;

use unicode_normalization::UnicodeNormalization;

use super::number::SHEET_NUMBER;
use crate::model::{Exact, channel};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit {
    pub name: &'static str,
    /// The unit of the counters that it feeds, and the power of ten that leads there.
    pub counted_in: &'static str,
    exponent: i32,
    pub is_power: bool,
}

const fn amount(name: &'static str, counted_in: &'static str, exponent: i32) -> Unit {
    Unit {
        name,
        counted_in,
        exponent,
        is_power: false,
    }
}

const fn power(name: &'static str, counted_in: &'static str, exponent: i32) -> Unit {
    Unit {
        is_power: true,
        ..amount(name, counted_in, exponent)
    }
}

/// The words before the unit in a price.
pub const PER: [&str; 5] = ["per", "pro", "je", "par", "por"];

const UNITS: [Unit; 17] = [
    amount("Wh", "kWh", -3),
    amount("kWh", "kWh", 0),
    amount("MWh", "kWh", 3),
    power("W", "kWh", -3),
    power("kW", "kWh", 0),
    power("MW", "kWh", 3),
    amount("varh", "kvarh", -3),
    amount("kvarh", "kvarh", 0),
    amount("Mvarh", "kvarh", 3),
    power("var", "kvarh", -3),
    power("kvar", "kvarh", 0),
    amount("VAh", "kVAh", -3),
    amount("kVAh", "kVAh", 0),
    power("kVA", "kVAh", 0),
    amount("m³", "m³", 0),
    amount("m3", "m³", 0),
    amount("l", "m³", -3),
];

impl FromStr for Unit {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::named(text).ok_or_else(|| "it is one of Wh, kWh, MWh, W, kW, MW, m3 or l".to_owned())
    }
}

impl Unit {
    /// In any letter case, but that a milliwatt is no megawatt.
    pub fn named(text: &str) -> Option<Self> {
        let text = text.trim_matches(['(', ')', '[', ']', ' ']);
        let found = UNITS
            .iter()
            .find(|unit| unit.name.eq_ignore_ascii_case(text));
        found.copied().filter(|_| !text.starts_with("mW"))
    }

    /// That of a channel's own values.
    pub fn of_channel(name: &str) -> Option<Self> {
        Self::named(channel::unit(name))
    }

    /// The unit that a column's title names, and the title without it. `ct/kWh` and `kWh/h` name none.
    pub fn in_title(title: &str) -> Option<(Self, String)> {
        let is_mark = |letter: char| !letter.is_alphanumeric() && letter != '/';
        let title = String::from_iter(title.trim_start_matches(SHEET_NUMBER).nfc());
        let words = Vec::from_iter(title.split(is_mark).filter(|word| !word.is_empty()));
        let is_bracketed = |word: &str| {
            [format!("({word})"), format!("[{word}]")]
                .iter()
                .any(|it| title.contains(it))
        };
        // `Flat L` and `Block W` are names.
        let is_clear = |word: &&str| word.len() > 1 || is_bracketed(word) || title.ends_with("_w");
        let (place, unit) =
            words.iter().enumerate().rev().find_map(|(place, word)| {
                Some((place, Self::named(Some(*word).filter(is_clear)?)?))
            })?;
        if place > 0 && PER.contains(&&*words[place - 1].to_lowercase()) {
            return None;
        }
        Some((
            unit,
            [&words[..place], &words[place + 1..]].concat().join(" "),
        ))
    }

    /// The same size of unit for another counter: `--unit Wh` means varh for a reactive one. None for another kind of thing.
    pub fn like_for(self, counter: &str) -> Option<Self> {
        let counted_in = channel::unit(counter);
        let is_like = |it: &Self| {
            (it.counted_in, it.exponent, it.is_power) == (counted_in, self.exponent, self.is_power)
        };
        let is_same_kind = (self.counted_in == "m³") == (counted_in == "m³");
        UNITS.into_iter().find(is_like).filter(|_| is_same_kind)
    }

    /// In the counter's unit, or that for each hour.
    pub fn convert(self, value: Exact) -> Option<Exact> {
        Exact::new(value.units(), value.exponent() + self.exponent)
    }
}
