//! The serial number and ratios by which a meter is told from the others.

use serde::{Deserialize, Serialize};

use crate::{
    config::Meter,
    model::{Basis, Cause, Exact, Miss, Time},
};

/// Why a reading is refused, if its meter tells another serial number than the configured one.
pub fn wrong_serial(meter: &Meter, basis: &Basis) -> Option<Miss> {
    let told = basis
        .serial
        .as_ref()
        .filter(|told| meter.contradicts(told))?;
    Some(Miss {
        cause: Cause::BadValue,
        message: format!(
            "it tells the serial number {told}, but its `serial` is {}, so its readings are refused. Check its \
             address and cable; if it is the right meter, correct `serial` and reload",
            meter.serial.as_ref()?
        ),
    })
}

/// What a meter is known by.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marks {
    pub(super) serial: Option<String>,
    pub(super) ratios: Option<(Exact, Exact)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Clue {
    Serial,
    Ratios,
}

impl Marks {
    pub fn of(basis: &Basis) -> Self {
        let are_ratios = |(ct, vt): &(Exact, Exact)| *ct > Exact::ZERO && *vt > Exact::ZERO;
        Self {
            serial: basis.serial.clone(),
            ratios: basis.ct_ratio.zip(basis.vt_ratio).filter(are_ratios),
        }
    }

    /// What a meter does not tell at present is taken to be as it was.
    pub(super) fn or(&self, earlier: &Self) -> Self {
        Self {
            serial: self.serial.as_ref().or(earlier.serial.as_ref()).cloned(),
            ratios: self.ratios.or(earlier.ratios),
        }
    }

    /// How these marks, shown by a meter that had `own`, suggest that it is the one that had `other`.
    pub(super) fn clue(&self, own: &Self, other: &Self) -> Option<Clue> {
        match &self.serial {
            Some(_) if self.serial != other.serial => None,
            Some(_) if self.serial != own.serial => Some(Clue::Serial),
            _ => {
                (self.ratios.is_some() && self.ratios != own.ratios && self.ratios == other.ratios)
                    .then_some(Clue::Ratios)
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct KnownMeter {
    /// None until its first reading.
    pub(super) own: Option<Marks>,
    /// Another meter's marks, which it has shown since this time.
    pub(super) shown: Option<(Marks, Time)>,
    /// An event has told that it seems to be swapped.
    pub(super) is_told: bool,
    /// Meters that took its marks and were believed. If it turns up with theirs, it was a swap after all.
    pub(super) takers: Vec<Taker>,
    /// When it last showed its own.
    #[serde(skip)]
    pub(super) confirmed: Option<Time>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Taker {
    pub(super) meter: String,
    pub(super) former: Marks,
    pub(super) time: Time,
}

impl KnownMeter {
    pub(super) fn is_stored_as(&self, other: &Self) -> bool {
        (&self.own, &self.shown, self.is_told, &self.takers)
            == (&other.own, &other.shown, other.is_told, &other.takers)
    }

    pub fn new(own: Option<Marks>) -> Self {
        Self {
            own,
            ..Self::default()
        }
    }
}
