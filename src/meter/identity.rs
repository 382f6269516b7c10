//! What tells a model from others, and one meter from the next.

use super::{Blank, Factors, Field, Registers};
use crate::{modbus::Block, model::Exact};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Test {
    Exists,
    /// A number is one of these, or in this range. One that is marked as absent counts as 0.
    Number {
        is: Vec<Exact>,
        between: Option<(Exact, Exact)>,
    },
    /// A text of so many registers begins with one of these, in either letter case.
    Text {
        registers: u16,
        begins: Vec<String>,
    },
}

/// Something that holds on the meters of a model.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Check {
    pub name: String,
    pub field: Field,
    pub test: Test,
    /// Some meters of the model fail it, so it helps `scan` and refuses nothing.
    pub is_optional: bool,
    /// A register that tells the same, for a meter that refuses this one.
    pub or_at: Option<u16>,
}

impl Check {
    pub fn block(&self) -> Block {
        let block = self.field.block();
        match self.test {
            Test::Text { registers, .. } => Block {
                count: registers,
                ..block
            },
            _ => block,
        }
    }

    pub fn spare(&self) -> Option<Self> {
        let mut spare = self.clone();
        spare.field.at = spare.or_at.take()?;
        Some(spare)
    }

    /// Whether it asks for the model's number or name, and not for a plausible value.
    pub fn is_model_code(&self) -> bool {
        match &self.test {
            Test::Exists => false,
            Test::Number { is, between } => {
                between.is_none() && is.iter().any(|code| !code.is_zero())
            }
            Test::Text { .. } => true,
        }
    }

    pub fn verify(&self, registers: &Registers) -> Result<(), String> {
        let name = || self.name.replace('_', " ");
        let Some(words) = registers.get(self.block()) else {
            return Err(format!("it refuses to tell its {}", name()));
        };
        let (fits, found) = match &self.test {
            Test::Exists => return Ok(()),
            Test::Number { is, between } => {
                let found = self.field.decode(registers, Factors::default());
                let found = found
                    .map_err(|why| format!("{}: {why}", self.name))?
                    .unwrap_or_default();
                let is_between =
                    between.is_some_and(|(least, most)| (least..=most).contains(&found));
                (is_between || is.contains(&found), found.to_string())
            }
            Test::Text { begins, .. } => {
                let found = text(words);
                let lower = found.trim_start().to_lowercase();
                let fits = begins
                    .iter()
                    .any(|start| lower.starts_with(&start.to_lowercase()));
                (fits, format!("{:?}", found.trim()))
            }
        };
        if fits {
            Ok(())
        } else {
            Err(format!("its {} reads {found}", name()))
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spelling {
    Number,
    /// Digit for digit, which suits BCD.
    Hexadecimal,
    Text,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Serial {
    pub block: Block,
    pub spelling: Spelling,
}

impl Serial {
    /// None if the meter refused it or has none.
    pub fn decode(&self, registers: &Registers) -> Option<String> {
        let words = registers
            .get(self.block)
            .filter(|words| Blank::of(*words).is_none())?;
        let number = || {
            words
                .iter()
                .fold(0u64, |number, word| number << 16 | u64::from(*word))
        };
        let serial = match self.spelling {
            Spelling::Number => number().to_string(),
            Spelling::Hexadecimal => format!("{:X}", number()),
            Spelling::Text => text(words).trim().to_owned(),
        };
        Some(serial).filter(|serial| !serial.is_empty())
    }
}

/// Only printable ASCII, since it goes into logs and events. Some meters put a NUL before each letter.
fn text(words: &[u16]) -> String {
    let bytes = words.iter().flat_map(|word| word.to_be_bytes());
    bytes
        .filter(|byte| (b' '..=b'~').contains(byte))
        .map(char::from)
        .collect()
}
