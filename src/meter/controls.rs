//! What can be set, reset and switched on a meter, as its profile describes it.

use super::{Factors, Field, Kind, Registers};
use crate::{
    modbus::{Block, Request},
    model::{Exact, did_you_mean, named_enum},
};

named_enum! {
    /// What a write does to the values that are logged.
    Effect {
        None = "none",
        /// Maxima, partial counters and the like: they are stored first.
        Values = "values",
        /// The counters that are billed: they are stored before and after, and the ledger joins the two.
        Counters = "counters",
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command {
    pub name: String,
    pub help: String,
    pub request: Request,
    pub effect: Effect,
    /// The meter does not answer it.
    pub silent: bool,
    /// The manual offers it only to every meter on the bus at once.
    pub broadcast: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Setting {
    pub name: String,
    pub field: Field,
    /// What must be read and written whole to reach it.
    pub block: Block,
    /// The condition under which the meter has it.
    pub when: Option<String>,
    /// With neither a range nor choices it is read-only, as it is when `read_only` says so.
    pub range: Option<(Exact, Exact)>,
    pub choices: Vec<(Exact, String)>,
    pub read_only: bool,
    pub effect: Effect,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Controls {
    /// Goes before every write.
    pub unlock: Option<Request>,
    /// Makes changed settings last, or drops them.
    pub save: Option<Request>,
    pub revert: Option<Request>,
    /// Settings are written with function 6 rather than 16.
    pub single_writes: bool,
    /// The bit of function 7's reply that says all is well.
    pub status_ok_bit: Option<u8>,
    pub reports_id: bool,
    pub resets: Vec<Command>,
    /// Each is named for a relay and a state, as in `1 on`.
    pub relays: Vec<Command>,
    pub settings: Vec<Setting>,
}

impl Setting {
    pub fn is_writable(&self) -> bool {
        !self.read_only && (self.range.is_some() || !self.choices.is_empty())
    }

    /// The values that it takes, in words.
    pub fn takes(&self) -> String {
        let choices = || {
            self.choices
                .iter()
                .map(|(_, words)| words.as_str())
                .collect::<Vec<_>>()
                .join(", ")
        };
        self.range
            .map_or_else(choices, |(least, most)| format!("{least} to {most}"))
    }

    pub fn parse(&self, text: &str) -> Result<Exact, String> {
        if !self.is_writable() {
            return Err(format!(
                "{} is read-only on this model; set it at the meter's keypad",
                self.name
            ));
        }
        let Some((least, most)) = self.range else {
            let choice = self
                .choices
                .iter()
                .find(|(_, words)| words.eq_ignore_ascii_case(text))
                .map(|(value, _)| *value);
            return choice.ok_or_else(|| {
                format!(
                    "{} cannot be {text:?}; {}",
                    self.name,
                    did_you_mean(text, self.choices.iter().map(|(_, words)| words.as_str()))
                )
            });
        };
        let value = text
            .parse()
            .ok()
            .filter(|value| (least..=most).contains(value) && self.encode(*value).is_some());
        value.ok_or_else(|| {
            format!(
                "{} cannot be {text:?}; it takes {}, in steps of {}",
                self.name,
                self.takes(),
                self.step()
            )
        })
    }

    fn step(&self) -> Exact {
        self.field
            .scale
            .unit(Factors::default())
            .unwrap_or(Exact::ONE)
    }

    /// The value's own words; none if the register cannot hold it exactly.
    fn encode(&self, value: Exact) -> Option<Vec<u16>> {
        let step = self.step();
        let units = value.in_units_of(step.exponent())?;
        let count = u32::try_from(
            units
                .checked_rem(step.units())
                .filter(|rest| *rest == 0)
                .map(|_| units / step.units())?,
        )
        .ok()?;
        let mut words = match self.field.kind {
            Kind::U16 => vec![count.try_into().ok()?],
            Kind::U32 => vec![(count >> 16) as u16, count as u16],
            Kind::Bcd16 => vec![u16::from_str_radix(&count.to_string(), 16).ok()?],
            _ => return None,
        };
        self.field.order.rearrange(&mut words);
        Some(words)
    }

    /// The write that changes only this, given the block's present words.
    pub fn request(&self, value: Exact, present: &[u16], single: bool) -> Option<Request> {
        let own = self.encode(value)?;
        let mut words = present.to_vec();
        let offset = usize::from(self.field.at.checked_sub(self.block.start)?);
        words
            .get_mut(offset..offset + own.len())?
            .copy_from_slice(&own);
        Some(match words[..] {
            [word] if single => Request::WriteRegister {
                at: self.block.start,
                word,
            },
            _ => Request::WriteRegisters {
                at: self.block.start,
                words,
            },
        })
    }

    pub fn value(&self, registers: &Registers) -> Result<Exact, String> {
        Ok(self
            .field
            .decode(registers, Factors::default())?
            .unwrap_or_default())
    }

    pub fn in_words(&self, value: Exact) -> String {
        match self.choices.iter().find(|(known, _)| *known == value) {
            Some((_, words)) => words.clone(),
            None if self.choices.is_empty() => value.to_string(),
            None => format!("undocumented ({value})"),
        }
    }
}
