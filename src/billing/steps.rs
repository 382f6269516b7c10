//! Divides a quantity among a charge's steps.

use rust_decimal::Decimal;

use super::number::times;
use crate::{config::billing::Step, model::Result};

pub struct Slice {
    pub quantity: Decimal,
    pub price: Decimal,
    pub from: Decimal,
    pub to: Option<Decimal>,
}

/// One for each step that `quantity` reaches, and always the first. Each bound is multiplied by `scale`.
///
/// With steps up to 100 and beyond, in half a month, 80 kWh are 50 in the first and 30 in the second.
pub fn slices(quantity: Decimal, steps: &[Step], scale: Decimal) -> Result<Vec<Slice>> {
    let mut slices = Vec::new();
    let mut from = Decimal::ZERO;
    for step in steps {
        // A third of a month times 300 must be 100, or 100 kWh would reach a second step.
        let to = step
            .up_to
            .map(|bound| times(bound, scale).map(|it| it.round_dp(18).normalize()))
            .transpose()?;
        let reached = to.map_or(quantity, |bound| quantity.min(bound));
        slices.push(Slice {
            quantity: reached - from,
            price: step.price,
            from,
            to,
        });
        match to {
            Some(bound) if quantity > bound => from = bound,
            _ => break,
        }
    }
    Ok(slices)
}
