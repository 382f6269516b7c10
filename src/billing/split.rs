//! Divides energy and money so that the parts add up exactly.

use super::number::too_large;
use crate::{
    model::Result,
    tree::{MICRO, Weighted},
};

/// By largest remainder: each takes its whole units, and those left over go to whoever lost most by
/// that. Of 100 cents, three equal weights get 34, 33 and 33. Weights that are all 0 get nothing.
pub fn apportion(total: i128, weights: &[i128]) -> Result<Vec<i128>> {
    let all: i128 = weights.iter().sum();
    if all == 0 {
        return Ok(vec![0; weights.len()]);
    }
    let mut parts = Vec::with_capacity(weights.len());
    let mut losses = Vec::with_capacity(weights.len());
    for (place, weight) in weights.iter().enumerate() {
        let exact = total.abs().checked_mul(*weight).ok_or_else(too_large)?;
        parts.push(exact / all);
        losses.push((-(exact % all), place));
    }
    let left_over = (total.abs() - parts.iter().sum::<i128>()) as usize;
    losses.sort_unstable();
    losses
        .iter()
        .take(left_over)
        .for_each(|(_, place)| parts[*place] += 1);
    Ok(parts
        .into_iter()
        .map(|part| part * total.signum())
        .collect())
}

/// Each weight's part of each quarter-hour, to a millionth of a kWh. The running total is what is
/// divided, so the rounding does not pile up.
pub fn share_energy(energy: &[Weighted], weights: &[i128]) -> Result<Vec<Vec<Weighted>>> {
    let mut parts = vec![Vec::with_capacity(energy.len()); weights.len()];
    let mut given = vec![0; weights.len()];
    let mut so_far = 0;
    for quarter in energy {
        so_far += quarter / MICRO;
        let due = apportion(so_far, weights)?;
        for ((part, due), given) in parts.iter_mut().zip(&due).zip(&given) {
            part.push((due - given) * MICRO);
        }
        given = due;
    }
    Ok(parts)
}

/// Each load's part of what was `generated` in each quarter-hour: in proportion, and no more than itself.
pub fn share_solar(generated: &[Weighted], loads: &[Vec<Weighted>]) -> Result<Vec<Vec<Weighted>>> {
    let mut parts = vec![Vec::with_capacity(generated.len()); loads.len()];
    for (quarter, &power) in generated.iter().enumerate() {
        let wanted = Vec::from_iter(loads.iter().map(|load| load[quarter].max(0)));
        let shares = match power >= wanted.iter().sum() {
            true => None,
            false => Some(apportion(power.max(0) / MICRO, &wanted)?),
        };
        for (place, part) in parts.iter_mut().enumerate() {
            let share = shares
                .as_ref()
                .map_or(wanted[place], |shares| shares[place] * MICRO);
            part.push(share.min(wanted[place]));
        }
    }
    Ok(parts)
}

/// What a tenant's `part` of a cost has earned once `reached` of its `weight` has gone by, rounded half up.
pub fn earned(part: i128, reached: i128, weight: i128) -> Result<i128> {
    let exact = part
        .abs()
        .checked_mul(2 * reached.clamp(0, weight))
        .ok_or_else(too_large)?;
    Ok((exact + weight) / (2 * weight).max(1) * part.signum())
}
