//! Channels have one name on every meter; the name tells the unit and the group.

use super::{Named, named_enum};

named_enum! {
    Group {
        Energy = "energy",
        Demand = "demand",
        Live = "live",
        Quality = "quality",
        Harmonics = "harmonics",
        Io = "io",
    }
}

impl Group {
    /// Bills rest on these, so retention never drops them.
    pub fn is_kept(self) -> bool {
        matches!(self, Self::Energy | Self::Demand)
    }
}

/// A set of groups.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize,
)]
pub struct Groups(u8);

impl Groups {
    pub fn contains(self, group: Group) -> bool {
        self.0 >> group as u8 & 1 == 1
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn iter(self) -> impl Iterator<Item = Group> {
        Group::ALL
            .iter()
            .copied()
            .filter(move |group| self.contains(*group))
    }

    pub fn names(self) -> Vec<&'static str> {
        self.iter().map(Group::name).collect()
    }
}

impl FromIterator<Group> for Groups {
    fn from_iter<I: IntoIterator<Item = Group>>(groups: I) -> Self {
        Self(
            groups
                .into_iter()
                .fold(0, |bits, group| bits | 1 << group as u8),
        )
    }
}

pub const ACTIVE_IMPORT: &str = "active_import_kwh";
pub const ACTIVE_EXPORT: &str = "active_export_kwh";
pub const REACTIVE_IMPORT: &str = "reactive_import_kvarh";
pub const ACTIVE_POWER: &str = "active_power_kw";
pub const DEMAND: &str = "demand_kw";

/// The counters of an electricity meter that exports and feeds show unasked, in the order of their columns.
pub const ELECTRICAL: &[&str] = &[
    ACTIVE_IMPORT,
    ACTIVE_EXPORT,
    REACTIVE_IMPORT,
    "reactive_export_kvarh",
];

named_enum! {
    /// What a counter counts, which decides the limit that bounds it.
    CounterKind { Energy = "energy", Volume = "volume" }
}

const UNITS: &[(&str, &str)] = &[
    ("_kwh", "kWh"),
    ("_kvarh", "kvarh"),
    ("_kvah", "kVAh"),
    ("_m3", "m³"),
    ("_kw", "kW"),
    ("_kvar", "kvar"),
    ("_kva", "kVA"),
    ("_v", "V"),
    ("_a", "A"),
    ("_hz", "Hz"),
    ("_percent", "%"),
    ("_celsius", "°C"),
    ("_s", "s"),
    ("_min", "min"),
];

/// Empty for ratios, counts and states.
pub fn unit(channel: &str) -> &'static str {
    UNITS
        .iter()
        .find(|(ending, _)| channel.ends_with(ending))
        .map_or("", |(_, unit)| unit)
}

/// None for a channel that is not a counter.
pub fn counter_kind(channel: &str) -> Option<CounterKind> {
    match unit(channel) {
        "kWh" | "kvarh" | "kVAh" => Some(CounterKind::Energy),
        "m³" => Some(CounterKind::Volume),
        _ => None,
    }
}

pub fn is_counter(channel: &str) -> bool {
    counter_kind(channel).is_some()
}

/// Whether the ledger judges it and keeps its intervals. A partial counter is there to be reset
/// at the keypad, so a fall in `active_partial_import_kwh` means nothing.
pub fn is_judged(channel: &str) -> bool {
    is_counter(channel) && !channel.contains("_partial_")
}

pub fn is_read_by_the_ledger(channel: &str) -> bool {
    is_counter(channel) || channel == ACTIVE_POWER || channel == DEMAND
}

pub fn group(channel: &str) -> Group {
    let starts = |prefixes: &[&str]| prefixes.iter().any(|prefix| channel.starts_with(prefix));
    if is_counter(channel) {
        Group::Energy
    } else if starts(&["demand_"]) {
        Group::Demand
    } else if starts(&["harmonic_"]) {
        Group::Harmonics
    } else if starts(&[
        "thd_",
        "min_",
        "max_",
        "cos_phi",
        "fundamental_",
        "phase_sequence",
    ]) {
        Group::Quality
    } else if starts(&[
        "voltage_",
        "current_",
        "active_power",
        "reactive_power",
        "apparent_power",
        "power_factor",
        "frequency_",
    ]) {
        Group::Live
    } else {
        Group::Io
    }
}

/// Lower-case letters, digits and underscores need no escaping in any feed.
pub fn is_well_formed(channel: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
    channel.len() <= 64
        && channel.starts_with(|first: char| first.is_ascii_lowercase())
        && channel.bytes().all(allowed)
}

/// Orders channels for people: the electrical counters first, then by group and name.
pub fn display_order(channel: &str) -> impl Ord + use<> {
    (
        ELECTRICAL
            .iter()
            .position(|known| *known == channel)
            .unwrap_or(ELECTRICAL.len()),
        group(channel),
        channel.to_owned(),
    )
}
