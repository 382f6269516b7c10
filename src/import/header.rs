//! Finds the header among a file's first rows, and with it the separator and what each column holds.

use std::{cmp::Reverse, collections::BTreeSet};

use super::{
    Settings, Source, in_row, quoted,
    rows::{Row, Rows},
};
use crate::{
    config::Config,
    meter::catalog,
    model::{Failure, Result, channel, nearest},
};

pub const SEPARATORS: [u8; 4] = *b",;\t|";
pub const MOST_TITLE_ROWS: usize = 100;
const TIME_NAMES: [&str; 6] = [
    "time",
    "timestamp",
    "time_stamp",
    "datetime",
    "date_time",
    "date_and_time",
];
const METER_NAMES: [&str; 3] = ["meter", "meter_name", "meter_id"];
/// Exports and hand-kept sheets have these, and they mean nothing to an import.
const BOOKKEEPING: [&str; 8] = [
    "job", "seq", "note", "notes", "comment", "comments", "remark", "remarks",
];

pub type Channels = BTreeSet<String>;

/// Counters that no profile has, but that a title such as `Water (m³)` may name.
const OTHER_COUNTERS: [&str; 3] = ["water_m3", "gas_m3", "heat_kwh"];

/// Every channel of a built-in or configured profile.
pub fn known_channels(config: &Config) -> Result<Channels> {
    let built_in = catalog::all()?;
    let configured = config
        .meters
        .iter()
        .filter_map(|meter| Some(&*meter.wiring.as_ref()?.profile));
    let names = built_in
        .iter()
        .chain(configured)
        .flat_map(|profile| &profile.channels)
        .map(|channel| &*channel.name);
    Ok(names
        .chain(channel::ELECTRICAL.iter().copied())
        .chain(OTHER_COUNTERS)
        .collect::<BTreeSet<_>>()
        .into_iter()
        .map(str::to_owned)
        .collect())
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Role {
    Time,
    Date,
    Meter,
    Channel(String),
    Ignored,
    Unnamed,
    Unknown,
}

pub struct ChannelColumn {
    pub index: usize,
    pub name: String,
    pub unit: &'static str,
    pub is_counter: bool,
}

pub struct Header {
    pub separator: u8,
    pub row: u64,
    titles: Vec<String>,
    /// The date, or the date and the time.
    pub when: usize,
    /// The time of day, where it has a column of its own.
    pub clock: Option<usize>,
    /// As in `Time (UTC)`.
    pub says_utc: bool,
    pub meter: Option<usize>,
    pub channels: Vec<ChannelColumn>,
    unnamed: Vec<usize>,
}

/// `Active import (kWh)` becomes `active_import_kwh`.
pub fn normalised(title: &str) -> String {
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

fn role(title: &str, channels: &Channels, settings: &Settings) -> Role {
    let name = normalised(title);
    let without_zone = name.strip_suffix("_utc").unwrap_or(&name);
    if title.is_empty() {
        Role::Unnamed
    } else if settings
        .ignored_columns
        .iter()
        .any(|ignored| normalised(ignored) == name)
    {
        Role::Ignored
    } else if TIME_NAMES.contains(&without_zone) {
        Role::Time
    } else if without_zone == "date" {
        Role::Date
    } else if METER_NAMES.contains(&&*name) {
        Role::Meter
    } else if let Some(channel) = channels.get(title).or_else(|| channels.get(&name)) {
        Role::Channel(channel.clone())
    } else if is_new_counter(title) {
        Role::Channel(title.to_owned())
    } else if name.ends_with("_m3") && is_new_counter(&name) {
        // `Hot water (m³)` is surely no electrical counter, which `Energy (kWh)` may well be.
        Role::Channel(name)
    } else if BOOKKEEPING.contains(&&*name) {
        Role::Ignored
    } else {
        Role::Unknown
    }
}

/// A row that may be the header.
struct Candidate {
    separator: u8,
    row: u64,
    titles: Vec<String>,
    roles: Vec<Role>,
}

impl Candidate {
    /// A title row such as `Date;1 May` has fewer kinds of known name than the header below it.
    fn likeness(&self) -> u8 {
        let has = |wanted: fn(&Role) -> bool| u8::from(self.roles.iter().any(wanted));
        2 * has(|role| matches!(role, Role::Time | Role::Date))
            + 2 * has(|role| matches!(role, Role::Channel(_)))
            + has(|role| *role == Role::Meter)
    }
}

impl Header {
    pub fn find(source: &Source, channels: &Channels, settings: &Settings) -> Result<Self> {
        let mut best = None::<Candidate>;
        let mut trouble = None;
        let mut is_empty = true;
        for separator in SEPARATORS {
            let mut rows = Rows::new(source, separator);
            for _ in 0..=MOST_TITLE_ROWS {
                // A wrong separator can cause an error too, so it counts only if no header turns up.
                let Ok(Some(row)) = rows
                    .next_row()
                    .inspect_err(|failure| trouble = Some(failure.clone()))
                else {
                    break;
                };
                is_empty &= row.width() == 0;
                let titles: Vec<String> = row.cells().map(str::to_owned).collect();
                let roles = titles
                    .iter()
                    .map(|title| role(title, channels, settings))
                    .collect();
                let candidate = Candidate {
                    separator,
                    row: row.number,
                    titles,
                    roles,
                };
                let rank = |candidate: &Candidate| (candidate.likeness(), Reverse(candidate.row));
                if candidate.likeness() > 0
                    && best
                        .as_ref()
                        .is_none_or(|best| rank(&candidate) > rank(best))
                {
                    best = Some(candidate);
                }
            }
        }
        let Some(best) = best else {
            let cause = if is_empty {
                "it is empty"
            } else {
                "found no header in its first rows"
            };
            return Err(trouble.unwrap_or_else(|| {
                Failure::input(format!(
                    "{cause}; put a row such as `time,meter,active_import_kwh` above the readings"
                ))
            }));
        };
        let row = best.row;
        Self::new(best, channels, settings).map_err(|why| in_row(row, why))
    }

    fn new(candidate: Candidate, known: &Channels, settings: &Settings) -> Result<Self, String> {
        let Candidate {
            separator,
            row,
            titles,
            roles,
        } = candidate;
        let place = |wanted: &Role| roles.iter().position(|role| role == wanted);
        let mut channels = Vec::new();
        let mut unnamed = Vec::new();
        for (index, (title, role)) in titles.iter().zip(&roles).enumerate() {
            match role {
                Role::Ignored => {}
                Role::Unnamed => unnamed.push(index),
                Role::Unknown => return Err(unknown_column(title, known)),
                _ if place(role) != Some(index) => {
                    return Err(format!(
                        "column {} repeats an earlier one; remove one of them",
                        quoted(title)
                    ));
                }
                Role::Channel(name) => channels.push(ChannelColumn {
                    index,
                    name: name.clone(),
                    unit: channel::unit(name),
                    is_counter: channel::is_counter(name),
                }),
                Role::Time | Role::Date | Role::Meter => {}
            }
        }
        let date = place(&Role::Date);
        let time = place(&Role::Time);
        let meter = place(&Role::Meter);
        let when = date
            .or(time)
            .ok_or("the header has no `time` column; add one with the time of each reading")?;
        if channels.is_empty() {
            return Err(
                "the header names no channel; add a column such as `active_import_kwh`".to_owned(),
            );
        } else if meter.is_none() && settings.meter.is_none() {
            return Err(
                "the header has no `meter` column; add one, or name the meter with --meter"
                    .to_owned(),
            );
        } else if meter.is_some() && settings.meter.is_some() {
            return Err(
                "the file names its meters; leave out --meter, or add --ignore-column meter"
                    .to_owned(),
            );
        }
        let says_utc = [date, time]
            .into_iter()
            .flatten()
            .any(|index| normalised(&titles[index]).ends_with("_utc"));
        Ok(Self {
            separator,
            row,
            titles,
            when,
            clock: date.and(time),
            says_utc,
            meter,
            channels,
            unnamed,
        })
    }

    /// Calls `visit` with each row below the header that is not blank, a comment, units or the header again.
    pub fn each_row(
        &self,
        source: &Source,
        mut visit: impl FnMut(&Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut rows = Rows::new(source, self.separator);
        while let Some(row) = rows.next_row()? {
            let width = row.width();
            let is_comment = width == 1 && row.cell(0).starts_with('#');
            let is_header = || row.cells().eq(self.titles.iter().map(String::as_str));
            if row.number > self.row
                && width > 0
                && !is_comment
                && !is_header()
                && !self.is_units(&row)
            {
                self.check_shape(&row, width)
                    .map_err(|why| in_row(row.number, why))?;
                visit(&row)?;
            }
        }
        Ok(())
    }

    fn is_units(&self, row: &Row<'_>) -> bool {
        let shows_unit = |column: &ChannelColumn| {
            let cell = row.cell(column.index).trim_matches(['(', ')', '[', ']']);
            !cell.is_empty() && cell.eq_ignore_ascii_case(column.unit)
        };
        self.channels.iter().any(shows_unit)
            && !row.cells().any(|cell| cell.contains(char::is_numeric))
    }

    fn check_shape(&self, row: &Row<'_>, width: usize) -> Result<(), String> {
        if width > self.titles.len() {
            return Err(format!(
                "it has {width} cells, but the header has {}; name every column, and put quotes around a cell that holds {:?}",
                self.titles.len(),
                char::from(self.separator)
            ));
        } else if let Some(index) = self
            .unnamed
            .iter()
            .find(|index| !row.cell(**index).is_empty())
        {
            return Err(format!(
                "column {} holds {}, but has no name in the header; name it or remove it",
                index + 1,
                quoted(row.cell(*index))
            ));
        }
        // Even in an ignored column, a stray quote must not swallow the readings below it.
        let holds_a_row = |line: &str| {
            line.bytes().filter(|byte| *byte == self.separator).count() + 1 >= self.titles.len()
                && line.contains(|letter: char| letter.is_ascii_digit())
        };
        if row.spans_lines()
            && row
                .cells()
                .any(|cell| cell.lines().skip(1).any(holds_a_row))
        {
            return Err(
                "a quote (\") is not closed, and takes in the rows below; close or remove it"
                    .to_owned(),
            );
        }
        Ok(())
    }
}

fn unknown_column(title: &str, known: &Channels) -> String {
    let names = known
        .iter()
        .map(String::as_str)
        .chain(["time", "date", "meter"]);
    let hint = match nearest(&normalised(title), names) {
        Some(name) => format!("did you mean `{name}`? Otherwise"),
        None => "rename it to `time`, `meter` or a channel such as `active_import_kwh` (`meterlog profiles NAME` lists them), or".to_owned(),
    };
    format!(
        "column {0} is not known; {hint} skip it with --ignore-column {0}",
        quoted(title)
    )
}
