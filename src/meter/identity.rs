//! What tells a model from others, and one meter from the next.

use super::{Field, Registers};
use crate::{modbus::Block, model::Exact};

/// Something that holds on every meter of the model. With no values given, the register only has to exist.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Check {
    pub name: String,
    pub field: Field,
    pub is: Vec<Exact>,
    pub between: Option<(Exact, Exact)>,
}

impl Check {
    pub fn verify(&self, registers: &Registers) -> Result<(), String> {
        if self.is.is_empty() && self.between.is_none() {
            return Ok(());
        }
        let found = self
            .field
            .decode(registers, None)
            .map_err(|why| format!("{}: {why}", self.name))?
            .unwrap_or_default();
        let fits = self.is.contains(&found)
            || self
                .between
                .is_some_and(|(least, most)| (least..=most).contains(&found));
        if fits {
            Ok(())
        } else {
            Err(format!("its {} reads {found}", self.name.replace('_', " ")))
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Serial {
    pub block: Block,
    /// Shown digit for digit as hexadecimal, which suits BCD; else as a number.
    pub hexadecimal: bool,
}
