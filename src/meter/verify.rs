//! Whether the meter at an address is of the model that its profile describes.

use super::{
    Check, Factors, MeterError, Profile,
    mains::{MAINS, is_possible},
    readout::{Reader, Stop},
    sunspec::{self, Step},
};
use crate::{modbus::BusError, model::Exact};

/// For a SunSpec device, gives the profile with its addresses. The reader's profile is the configured one.
pub async fn model(mut reader: Reader<'_>) -> Result<Option<Profile>, Stop> {
    let profile = reader.profile;
    let placed = match profile.is_sunspec {
        true => Some(place(&mut reader).await?),
        false => None,
    };
    let checks = Vec::from_iter(profile.identity.iter().filter(|check| !check.is_optional));
    if checks.is_empty() {
        return Ok(placed);
    }
    for &check in &checks {
        reader.ask(check.block()).await?;
        let Err(symptom) = check.verify(&reader.readout.registers) else {
            continue;
        };
        match reader.require_life().await {
            // Another model may ignore the registers that it lacks.
            Ok(()) | Err(Stop::Failed(MeterError::Bus(BusError::Timeout))) => {}
            Err(stop) => return Err(stop),
        }
        let is_refusal = reader.readout.registers.is_refused(check.block());
        if !(is_refusal && passes_without(check, &mut reader).await?) {
            return Err(Stop::Misfit {
                is_refusal,
                symptom,
            });
        }
    }
    reader.require_life().await?;
    // Other models have 0 where this one has its frequency, so a frequency of 0 needs voltages that fit it.
    if checks.iter().all(|check| !check.is_model_code())
        && checks.iter().any(|check| is_of_the_mains(check, profile))
        && let Mains::Impossible(name) = sample_mains(&mut reader).await?
    {
        return Err(Stop::Misfit {
            is_refusal: false,
            symptom: format!("its {name} makes no sense"),
        });
    }
    Ok(placed)
}

/// Whether something else shows what a refused check would have.
async fn passes_without(check: &Check, reader: &mut Reader<'_>) -> Result<bool, Stop> {
    if let Some(spare) = check.spare() {
        reader.ask(spare.block()).await?;
        return Ok(spare.verify(&reader.readout.registers).is_ok());
    }
    Ok(is_of_the_mains(check, reader.profile) && sample_mains(reader).await? == Mains::Live)
}

#[derive(PartialEq, Eq)]
enum Mains {
    Live,
    Dead,
    Impossible(&'static str),
}

/// Such a check only samples a value that any other could stand in for.
fn is_of_the_mains(check: &Check, profile: &Profile) -> bool {
    let mut channels = MAINS.iter().filter_map(|(name, _)| profile.channel(name));
    channels.any(|channel| channel.field.block() == check.block())
}

/// Reads on until a value tells.
async fn sample_mains(reader: &mut Reader<'_>) -> Result<Mains, Stop> {
    let profile = reader.profile;
    let unscaled = Factors {
        ct: Some(1.into()),
        vt: Some(1.into()),
        unit: None,
    };
    for (name, usual) in MAINS {
        let Some(channel) = profile.channel(name) else {
            continue;
        };
        reader.ask(channel.field.block()).await?;
        let value = channel.field.decode(&reader.readout.registers, unscaled);
        match value.map(|value| value.map_or(0.0, Exact::to_f64)) {
            Ok(value) if usual.contains(&value) => return Ok(Mains::Live),
            Ok(value) if is_possible(name, value) => {}
            _ => return Ok(Mains::Impossible(name)),
        }
    }
    Ok(Mains::Dead)
}

async fn place(reader: &mut Reader<'_>) -> Result<Profile, Stop> {
    let symptom = loop {
        let registers = &reader.readout.registers;
        match sunspec::next_step(registers, reader.habits.first_base) {
            Step::Read(block) => {
                let outcome = reader.ask(block).await;
                let is_base = sunspec::BASES.contains(&block.start);
                if is_base && outcome == Err(BusError::Timeout) {
                    reader.habits.first_base =
                        (reader.habits.first_base + 1) % sunspec::BASES.len();
                }
                outcome?;
            }
            Step::Found(layout) => match layout.apply(reader.profile) {
                Ok(placed) => return Ok(placed),
                Err(symptom) => break symptom,
            },
            Step::NoMeter => {
                break "it is a SunSpec device without a meter model, as an inverter is, whose meter may have an address of its own".to_owned();
            }
            Step::NotSunSpec => match registers.blank() {
                Some(blank) => return Err(Stop::Blank(blank)),
                None if registers.is_empty() => return Err(Stop::RefusesEverything),
                None => break "it has no SunSpec marker".to_owned(),
            },
        }
    };
    Err(Stop::Misfit {
        is_refusal: false,
        symptom,
    })
}
