//! A meter's ratios, unit and serial number, as one reading of them found them.

use super::{Blank, Factors, Field, MeterError, Profile, Registers};
use crate::model::{Basis, Cause, Exact, Groups};

/// A register that selects the scale of some values.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unit {
    pub field: Field,
    /// For each of its values, from 0 on.
    pub scales: Vec<Exact>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Fault {
    RatioRefused,
    /// As from a meter that is starting.
    NoRatio(String),
    UnknownUnit(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scaling {
    pub basis: Basis,
    unit: Option<Exact>,
    fault: Option<Fault>,
}

impl Scaling {
    /// `earlier` is what the same meter told last.
    pub fn decode(profile: &Profile, registers: &Registers, earlier: Option<&Self>) -> Self {
        let mut scaling = Self::default();
        scaling.basis.serial = profile
            .serial
            .as_ref()
            .and_then(|serial| serial.decode(registers));
        match profile.unit.as_ref().map(|unit| unit.decode(registers)) {
            None => {}
            Some(Ok(Some(scale))) => scaling.unit = Some(scale),
            // A meter that once told its unit has not become an edition without one.
            Some(Ok(None)) => {
                let is_same = |earlier: &&Self| {
                    scaling.basis.serial.is_none() || scaling.basis.serial == earlier.basis.serial
                };
                scaling.unit = earlier.filter(is_same).and_then(|earlier| earlier.unit);
            }
            Some(Err(fault)) => scaling.fault = Some(fault),
        }
        if let Some(ct) = &profile.ct_ratio {
            // A model without a VT register is wired directly to the voltage.
            let vt = profile
                .vt_ratio
                .as_ref()
                .map_or(Ok(Exact::ONE), |vt| ratio("VT", vt, registers));
            match (ratio("CT", ct, registers), vt) {
                (Ok(ct), Ok(vt)) => {
                    scaling.basis.ct_ratio = Some(ct);
                    scaling.basis.vt_ratio = Some(vt);
                }
                (Err(fault), _) | (_, Err(fault)) => scaling.fault = Some(fault),
            }
        }
        scaling
    }

    pub fn factors(&self) -> Factors {
        Factors {
            unit: self.unit,
            ..Factors::of(&self.basis)
        }
    }

    pub fn is_whole(&self) -> bool {
        self.fault.is_none()
    }

    /// Fails if the values of these groups cannot be stored with it.
    pub fn require_for(&self, profile: &Profile, groups: Groups) -> Result<(), MeterError> {
        let mut fields = profile.channels_in(groups).map(|channel| &channel.field);
        let (cause, message) = match &self.fault {
            Some(Fault::NoRatio(why)) if fields.next().is_some() => (
                Cause::BadValue,
                format!("{why}; unless the meter is just starting, set its ratios"),
            ),
            Some(Fault::RatioRefused) if profile.needs_ratios(groups) => (
                Cause::Exception,
                "the meter refuses to tell its ratios; check `profile` against `meterlog scan`"
                    .to_owned(),
            ),
            Some(Fault::UnknownUnit(why)) if fields.any(Field::needs_unit) => (
                Cause::BadValue,
                format!(
                    "{why}; if its display shows the usual unit, give it a profile that extends {} with `unit = false`",
                    profile.name
                ),
            ),
            _ => return Ok(()),
        };
        Err(MeterError::Missing { cause, message })
    }
}

impl Unit {
    fn decode(&self, registers: &Registers) -> Result<Option<Exact>, Fault> {
        let choice = self.field.decode(registers, Factors::default());
        let Some(choice) = choice.map_err(Fault::UnknownUnit)? else {
            return Ok(None);
        };
        let position = choice
            .in_units_of(0)
            .and_then(|choice| usize::try_from(choice).ok());
        match position.and_then(|position| self.scales.get(position)) {
            Some(scale) => Ok(Some(*scale)),
            None => Err(Fault::UnknownUnit(format!(
                "the meter's unit register holds {choice}, which the profile does not know"
            ))),
        }
    }
}

fn ratio(name: &str, field: &Field, registers: &Registers) -> Result<Exact, Fault> {
    if field.is_refused(registers) {
        return Err(Fault::RatioRefused);
    }
    let is_all_ones = registers.get(field.block()).and_then(Blank::of) == Some(Blank::Ones);
    let found = match field.decode(registers, Factors::default()) {
        _ if is_all_ones => "all ones".to_owned(),
        Ok(Some(ratio)) if ratio > Exact::ZERO => return Ok(ratio),
        Ok(Some(ratio)) => ratio.to_string(),
        Ok(None) => "as absent".to_owned(),
        Err(why) => format!("wrongly ({why})"),
    };
    Err(Fault::NoRatio(format!(
        "the meter's {name} ratio reads {found}, which is no ratio"
    )))
}
