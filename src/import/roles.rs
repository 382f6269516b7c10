//! What a column's title means, by itself or by `--column`.

use std::{collections::BTreeSet, sync::LazyLock};

use unicode_normalization::UnicodeNormalization;

use super::{Mapping, Settings, Unit, meters::Meters, quoted, table::NET};
use crate::{
    config::Config,
    meter::{Profile, catalog},
    model::{Result, channel, did_you_mean},
};

const TIME_NAMES: &str = "time timestamp time_stamp datetime date_time date_and_time zeit uhrzeit zeitstempel zeitpunkt ora hora heure tijd";
const DATE_NAMES: &str = "date datum data fecha";
const METER_NAMES: &str = "meter meter_name meter_id";
/// Exports and hand-kept sheets have these, and they mean nothing to an import.
const BOOKKEEPING: &str = "job seq note notes comment comments remark remarks bemerkung bemerkungen notiz kommentar notas remarque remarques";

const VOLUMES: [(&str, &str); 2] = [
    ("water_m3", "water wasser acqua agua eau"),
    ("gas_m3", "gas gaz"),
];

pub type Channels = BTreeSet<String>;

/// Counters that no profile has, but that a title such as `Water (m³)` may name.
const OTHER_COUNTERS: [&str; 3] = ["water_m3", "gas_m3", "heat_kwh"];

/// Every channel of a built-in or configured profile.
pub fn known_channels(config: &Config) -> Result<Channels> {
    // Reading every profile takes longer than reading a small file.
    static BUILT_IN: LazyLock<Result<Channels>> =
        LazyLock::new(|| Ok(catalog::all()?.iter().flat_map(channel_names).collect()));
    let mut channels = BUILT_IN.clone()?;
    let wirings = config.meters.iter().filter_map(|it| it.wiring.as_ref());
    channels.extend(wirings.flat_map(|wiring| channel_names(&wiring.profile)));
    channels.extend(
        channel::ELECTRICAL
            .iter()
            .chain(&OTHER_COUNTERS)
            .map(|name| (*name).to_owned()),
    );
    Ok(channels)
}

fn channel_names(profile: &Profile) -> impl Iterator<Item = String> {
    profile.channels.iter().map(|it| it.name.clone())
}

/// `Active import (kWh)` becomes `active_import_kwh`.
pub fn normalised(title: &str) -> String {
    let title = String::from_iter(title.nfc());
    let words = title
        .split(|letter: char| !letter.is_alphanumeric())
        .filter(|word| !word.is_empty());
    words
        .collect::<Vec<_>>()
        .join("_")
        .to_lowercase()
        .replace('³', "3")
}

/// A counter that no profile has is taken under its own name, as `hot_water_m3` is. But `activ_import_kwh`
/// is a slip, which would leave the bill empty.
fn is_new_counter(title: &str) -> bool {
    const MOST_SLIPS: usize = 2;
    let is_slip = |known: &&str| strsim::damerau_levenshtein(known, title) <= MOST_SLIPS;
    channel::is_well_formed(title)
        && channel::is_counter(title)
        && !channel::ELECTRICAL.iter().any(is_slip)
}

pub fn is_channel(name: &str, known: &Channels) -> bool {
    known.contains(name) || is_new_counter(name)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role<'a> {
    Time,
    Date,
    End,
    Meter,
    /// With the meter, where the column names one.
    Value(Option<&'a str>, String),
    /// It is named for a meter that can take no readings, and why.
    Refused(String),
    Ignored,
    Unnamed,
    Unknown,
}

pub struct Roles<'a, 'b> {
    pub channels: &'b Channels,
    pub meters: &'b Meters<'a>,
    pub settings: &'b Settings,
}

impl Mapping {
    /// The column that it names by its number.
    pub(super) fn place(&self) -> Option<usize> {
        self.header
            .parse::<usize>()
            .ok()
            .filter(|it| *it <= 1000)?
            .checked_sub(1)
    }

    /// The one column that it names among `titles`.
    pub(super) fn column_in(&self, titles: &[String]) -> Result<usize, String> {
        let fitting = |form: fn(&str) -> String| {
            let wanted = form(&self.header);
            Vec::from_iter(
                (0..titles.len()).filter(|it| !wanted.is_empty() && form(&titles[*it]) == wanted),
            )
        };
        let exact = fitting(|title| title.nfc().collect());
        let header = quoted(&self.header);
        match (
            self.place(),
            &*if exact.is_empty() {
                fitting(normalised)
            } else {
                exact
            },
        ) {
            (Some(place), _) if place < titles.len() => Ok(place),
            (_, [only]) => Ok(*only),
            (_, []) => {
                let some = Vec::from_iter(titles.iter().take(20).map(|title| quoted(title)));
                Err(format!(
                    "--column: there is no column {header}; the columns are {}",
                    some.join(", ")
                ))
            }
            _ => Err(format!(
                "--column: several columns are called {header}; name the one by its number, as in '2={}'",
                self.meaning
            )),
        }
    }
}

impl<'a> Roles<'a, '_> {
    pub fn is_ignored(&self, title: &str) -> bool {
        let mut ignored = self.settings.ignored_columns.iter();
        ignored.any(|ignored| normalised(ignored) == normalised(title))
    }

    pub fn of_title(&self, title: &str) -> Role<'a> {
        let name = normalised(title);
        let without_zone = name.strip_suffix("_utc").unwrap_or(&name);
        let is_one_of = |names: &str, name: &str| names.split(' ').any(|it| it == name);
        let own = |channel: &str| Role::Value(None, channel.to_owned());
        if title.is_empty() {
            Role::Unnamed
        } else if self.is_ignored(title) {
            Role::Ignored
        } else if is_one_of(TIME_NAMES, without_zone) {
            Role::Time
        } else if is_one_of(DATE_NAMES, without_zone) {
            Role::Date
        } else if is_one_of(METER_NAMES, &name) {
            Role::Meter
        } else if let Some(channel) = self
            .channels
            .get(title)
            .or_else(|| self.channels.get(&name))
        {
            own(channel)
        } else if is_one_of(BOOKKEEPING, &name) {
            Role::Ignored
        } else if self.meters.knows(title) {
            self.of_meter(title)
        } else if let Some(role) = self.with_unit(title) {
            role
        } else if is_new_counter(title) {
            own(title)
        } else if name.ends_with("_m3") && is_new_counter(&name) {
            // `Hot water (m³)` is surely no electrical counter, which `Energy (kWh)` may well be.
            own(&name)
        } else {
            Role::Unknown
        }
    }

    fn of_meter(&self, name: &str) -> Role<'a> {
        match self.meters.find(name) {
            Ok(meter) => Role::Value(Some(meter), channel::ACTIVE_IMPORT.to_owned()),
            Err(why) => Role::Refused(why),
        }
    }

    /// `Active import (Wh)` and `Shop (kWh)`.
    fn with_unit(&self, title: &str) -> Option<Role<'a>> {
        let (unit, rest) = Unit::in_title(title)?;
        let ending = normalised(unit.counted_in);
        let ending = if unit.is_power {
            ending.trim_end_matches('h')
        } else {
            &ending
        };
        if let Some(channel) = self
            .channels
            .get(&format!("{}_{ending}", normalised(&rest)))
        {
            return Some(Role::Value(None, channel.clone()));
        }
        if unit.counted_in == "m³" {
            return self.of_volume(title, &rest);
        }
        let start = title
            .rsplit_once(['(', '[', ' '])
            .map_or(title, |(start, _)| start);
        let name = [start, &rest]
            .into_iter()
            .find(|name| self.meters.knows(name))?;
        (unit.counted_in == "kWh").then(|| self.of_meter(name))
    }

    /// `Wasser (m³)`, and `Gas Shop (m³)`. `rest` is the title without its unit.
    fn of_volume(&self, title: &str, rest: &str) -> Option<Role<'a>> {
        let channel_of = |word: &str| {
            VOLUMES
                .iter()
                .find(|(_, words)| words.split(' ').any(|it| it == normalised(word)))
                .map(|it| it.0)
        };
        let channel = rest.split(' ').find_map(channel_of);
        let whose =
            Vec::from_iter(rest.split(' ').filter(|word| channel_of(word).is_none())).join(" ");
        let is_named = |name: &&str| normalised(name) == normalised(&whose);
        let meter = self
            .meters
            .find(self.meters.names().find(is_named).unwrap_or(&whose));
        match (channel, meter) {
            (Some(channel), _) if whose.is_empty() => Some(Role::Value(None, channel.to_owned())),
            (Some(channel), Ok(meter)) => Some(Role::Value(Some(meter), channel.to_owned())),
            (None, Ok(meter)) => Some(Role::Refused(format!(
                "column {0} may be water or gas; say which, as with --column 'HEADER={meter}:water_m3'",
                quoted(title)
            ))),
            (_, Err(_)) => None,
        }
    }

    pub fn of_meaning(&self, meaning: &str) -> Result<Role<'a>, String> {
        let is_value = |name: &str| name == NET || is_channel(name, self.channels);
        let meter_and_channel = meaning.rsplit_once(':').filter(|(_, name)| is_value(name));
        Ok(match (meaning, meter_and_channel) {
            ("time", _) => Role::Time,
            ("end", _) => Role::End,
            ("meter", _) => Role::Meter,
            _ if is_value(meaning) => Role::Value(None, meaning.to_owned()),
            _ if self.meters.knows(meaning) => self.of_meter(meaning),
            (_, Some((meter, name))) => {
                Role::Value(Some(self.meters.find(meter)?), name.to_owned())
            }
            _ => {
                let usual = channel::ELECTRICAL
                    .iter()
                    .copied()
                    .chain(OTHER_COUNTERS)
                    .chain(["time", "end", "meter", NET]);
                return Err(format!(
                    "--column: {} is neither a channel nor a meter; {}",
                    quoted(meaning),
                    did_you_mean(meaning, usual)
                ));
            }
        })
    }
}
