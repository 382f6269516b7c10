//! Ranks the profiles that fit a meter by how much sense its values make under each.

use std::cmp::Reverse;

use super::{
    ByteOrder, Profile,
    mains::{MAINS, is_possible},
};
use crate::model::{
    Exact,
    channel::{ACTIVE_IMPORT, ACTIVE_POWER},
};

/// What is read under each profile. Nearly all have these, so that a longer profile wins nothing by its length.
pub const SAMPLE: [&str; 18] = [
    ACTIVE_IMPORT,
    "voltage_l1_v",
    "frequency_hz",
    "active_export_kwh",
    "reactive_import_kvarh",
    "reactive_export_kvarh",
    "voltage_l2_v",
    "voltage_l3_v",
    "current_l1_a",
    "current_l2_a",
    "current_l3_a",
    ACTIVE_POWER,
    "active_power_l1_kw",
    "active_power_l2_kw",
    "active_power_l3_kw",
    "reactive_power_kvar",
    "apparent_power_kva",
    "power_factor",
];
/// The values come from several requests, between which the load moves.
const POWER_TOLERANCE: f64 = 1.25;
/// Values that are each possible, but not together, cost as much as so many missing ones.
const COST_OF_A_MISMATCH: i64 = 3;

/// A profile whose checks a meter passes.
pub struct Candidate {
    pub profile: Profile,
    /// Set where an Elcontrol is in IEEE mode.
    pub byte_order: Option<ByteOrder>,
    /// The meter gave the model's number or name.
    pub has_code: bool,
    /// Those of the sample that the meter gave.
    pub values: Vec<(&'static str, Exact)>,
    /// Some of the sample could not be decoded.
    pub has_nonsense: bool,
}

/// The best candidate, and the others that cannot be ruled out, the likelier first.
pub struct Ranking {
    pub best: Candidate,
    pub rivals: Vec<Candidate>,
}

impl Candidate {
    /// The lines of a `[[meter]]` table that select it.
    pub fn settings(&self) -> Vec<String> {
        let mut lines = vec![format!("profile = \"{}\"", self.profile.name)];
        if let Some(order) = self.byte_order {
            lines.push("encoding = \"ieee\"".to_owned());
            lines.push(format!("byte_order = \"{order}\""));
        }
        lines
    }

    pub fn name(&self) -> String {
        match self.byte_order {
            Some(order) => format!("{} (ieee, {order})", self.profile.name),
            None => self.profile.name.clone(),
        }
    }

    pub fn value(&self, channel: &str) -> Option<Exact> {
        let found = self.values.iter().find(|(name, _)| *name == channel);
        found.map(|(_, value)| *value)
    }

    fn number(&self, channel: &str) -> Option<f64> {
        self.value(channel).map(Exact::to_f64)
    }

    pub fn shows_mains(&self) -> bool {
        MAINS.iter().any(|(name, usual)| {
            self.number(name)
                .is_some_and(|value| usual.contains(&value))
        })
    }

    /// Under the right profile, a meter that shows one of these shows the other too.
    fn lacks_voltage_or_frequency(&self) -> bool {
        MAINS[..2].iter().any(|(name, usual)| {
            self.number(name)
                .is_some_and(|value| !usual.contains(&value))
        })
    }

    /// Whether it has an import counter, and no value that a meter could not show.
    pub fn is_sound(&self) -> bool {
        !self.has_nonsense
            && self
                .value(ACTIVE_IMPORT)
                .is_some_and(|kwh| !kwh.is_negative())
            && self
                .values
                .iter()
                .all(|(name, value)| is_possible(name, value.to_f64()))
    }

    /// Some devices answer 0 for any register, so a 0 supports nothing.
    fn support(&self) -> i64 {
        let telling = self.values.iter().filter(|(_, value)| !value.is_zero());
        telling.count() as i64 - COST_OF_A_MISMATCH * self.mismatches()
    }

    /// How many of the sample's values the profile has, and the meter gave none or 0 for.
    fn untold(&self) -> usize {
        let is_untold = |name: &&&str| {
            self.profile.channel(name).is_some() && self.value(name).is_none_or(Exact::is_zero)
        };
        SAMPLE.iter().filter(is_untold).count()
    }

    fn mismatches(&self) -> i64 {
        let phases = [1, 2, 3].map(|phase| {
            let volts = self.number(&format!("voltage_l{phase}_v"));
            let amps = self.number(&format!("current_l{phase}_a"));
            (volts.unwrap_or(0.0), amps.unwrap_or(0.0))
        });
        let live = || {
            phases
                .iter()
                .map(|(volts, _)| *volts)
                .filter(|volts| MAINS[1].1.contains(volts))
        };
        let is_lopsided = live().any(|high| live().any(|low| high > 1.5 * low));
        let kva: f64 = phases
            .iter()
            .map(|(volts, amps)| volts * amps.abs() / 1000.0)
            .sum();
        let kw = self.number(ACTIVE_POWER).unwrap_or(0.0).abs();
        i64::from(is_lopsided) + i64::from(kva > 0.0 && kw > POWER_TOLERANCE * kva + 0.1)
    }

    fn is_worth_naming(&self) -> bool {
        let is_telling = self.values.iter().any(|(_, value)| !value.is_zero());
        self.has_code
            || (self.is_sound() && is_telling)
            || (self.profile.is_preferred && self.shows_mains())
    }

    /// Whether it is `other` with more checks, as the Nemo with counters in Wh is the plain one.
    fn refines(&self, other: &Self) -> bool {
        self.profile.parent.as_ref() == Some(&other.profile.name)
            && self.byte_order == other.byte_order
            && self.profile.identity.len() > other.profile.identity.len()
    }

    fn leaves_room_for(&self, other: &Self) -> bool {
        let class = |it: &Self| (it.shows_mains(), it.is_sound(), it.has_code);
        let is_far_behind = other.support() + COST_OF_A_MISMATCH < self.support();
        class(self) == class(other)
            && (self.lacks_voltage_or_frequency() || !other.lacks_voltage_or_frequency())
            && !(self.profile.has_telling_checks() && is_far_behind)
    }

    /// In order of weight. A single-phase meter leaves two voltages of a three-phase profile at 0.
    fn rank(&self) -> impl Ord + use<> {
        let is_dead_phase =
            |(name, value): &&(&str, Exact)| name.starts_with("voltage") && value.is_zero();
        (
            self.shows_mains(),
            self.is_sound(),
            self.has_code,
            self.support(),
            Reverse(self.values.iter().filter(is_dead_phase).count()),
            self.profile.is_preferred,
            self.profile.identity.len() * usize::from(self.profile.is_preferred),
            Reverse(self.untold()),
            Reverse(self.profile.rests_on),
        )
    }
}

pub fn rank(mut candidates: Vec<Candidate>) -> Option<Ranking> {
    candidates.retain(Candidate::is_worth_naming);
    let is_refined = |it: &Candidate| candidates.iter().any(|other| other.refines(it));
    let mut refined = Vec::from_iter(candidates.iter().map(is_refined)).into_iter();
    candidates.retain(|_| refined.next() == Some(false));
    candidates.sort_by_cached_key(|candidate| Reverse(candidate.rank()));
    let mut candidates = candidates.into_iter();
    let best = candidates.next()?;
    let rivals = candidates
        .filter(|other| best.leaves_room_for(other))
        .collect();
    Some(Ranking { best, rivals })
}
