//! What the reader of any format is given, and what it gives back.

use std::collections::{BTreeSet, HashMap};

use super::{
    Settings, Source, Values,
    assemble::Assembler,
    meters::{Meters, folded},
    quoted,
    roles::{Channels, Roles, is_channel},
};
use crate::{
    model::{Exact, Failure, Result, Time, Zone, channel},
    store::Staging,
};

const MOST_IDS: usize = 5000;

/// What a file held, and how it was read.
#[derive(Debug, serde::Serialize)]
pub struct Parsed {
    pub layout: Option<String>,
    pub kind: Values,
    pub rows: u64,
    pub values: u64,
    pub first: Time,
    pub last: Time,
    pub encoding: &'static str,
    pub notes: Vec<String>,
    /// Among its own intervals: those given twice, and those of them that differ.
    #[serde(skip)]
    pub repeats: u64,
    #[serde(skip)]
    pub conflicts: u64,
}

pub struct Job<'a> {
    pub source: &'a Source,
    pub settings: &'a Settings,
    pub meters: Meters<'a>,
    /// That of `--meter`.
    pub only_meter: Option<&'a str>,
    pub channels: Channels,
    pub site_zone: Zone,
}

/// Where a file's values go.
pub struct Output<'a> {
    pub staging: &'a mut Staging,
    pub parsed: Parsed,
    /// Hears how many bytes two passes over the file have read.
    pub progress: &'a mut dyn FnMut(u64),
}

impl Output<'_> {
    pub fn note(&mut self, note: String) {
        const MOST_NOTES: usize = 12;
        if self.parsed.notes.len() < MOST_NOTES && !self.parsed.notes.contains(&note) {
            self.parsed.notes.push(note);
        }
    }

    pub fn add_reading(
        &mut self,
        row: u64,
        meter: &str,
        time: Time,
        values: &[(&str, Exact)],
    ) -> Result<()> {
        self.parsed.values += values.len() as u64;
        self.parsed.first = self.parsed.first.min(time);
        self.parsed.last = self.parsed.last.max(time);
        self.staging.add(row, meter, time, values)
    }

    pub fn add_intervals(&mut self, assembler: Assembler<'_>) -> Result<()> {
        let assembled = assembler.finish(self.staging)?;
        self.parsed.values = assembled.values;
        self.parsed.repeats = assembled.repeats;
        self.parsed.conflicts = assembled.conflicts;
        if let Some(span) = assembled.span {
            self.parsed.first = span.from;
            self.parsed.last = span.to;
        }
        Ok(())
    }
}

/// What a file calls its meters: NMIs, CUPS, entities.
#[derive(Default)]
pub struct Ids(BTreeSet<String>);

/// Spreadsheets are kept from rounding an id by `="540"` or `'540`.
pub fn bare_id(cell: &str) -> &str {
    let quoted = cell
        .strip_prefix("=\"")
        .and_then(|rest| rest.strip_suffix('"'));
    quoted.or(cell.strip_prefix('\'')).unwrap_or(cell)
}

impl Ids {
    pub fn see(&mut self, id: &str) -> Result<()> {
        if self.0.contains(id) {
            return Ok(());
        } else if self.0.len() >= MOST_IDS || id.len() > 1000 {
            return Err(Failure::input(
                "it names more than the limit of 5000 meters, or one by over 1000 letters; check its columns",
            ));
        }
        self.0.insert(id.to_owned());
        Ok(())
    }

    fn listed(&self) -> String {
        const MOST_LISTED: usize = 30;
        let more = (self.0.len() > MOST_LISTED)
            .then(|| format!("and {} more", self.0.len() - MOST_LISTED));
        Vec::from_iter(
            self.0
                .iter()
                .take(MOST_LISTED)
                .map(|id| quoted(id))
                .chain(more),
        )
        .join(", ")
    }
}

impl<'a> Job<'a> {
    pub fn roles(&self) -> Roles<'a, '_> {
        Roles {
            channels: &self.channels,
            meters: &self.meters,
            settings: self.settings,
        }
    }

    /// The meter of each id that is to be read. Two ids are never added up.
    pub fn meters_of(&self, ids: &Ids, out: &mut Output<'_>) -> Result<HashMap<String, &'a str>> {
        let only = self.settings.only.as_deref();
        let is_wanted = |id: &&String| only.is_none_or(|only| folded(only) == folded(id));
        let wanted = Vec::from_iter(ids.0.iter().filter(is_wanted));
        let refuse = |why: String| Err(Failure::input(why));
        if let Some(only) = only.filter(|_| wanted.is_empty()) {
            return refuse(format!(
                "--only: it has no values of {}, but of {}",
                quoted(only),
                ids.listed()
            ));
        } else if self.only_meter.is_some()
            && wanted.iter().any(|id| folded(id) != folded(wanted[0]))
        {
            return refuse(format!(
                "it holds several meters, which are never added up: {}. Give each [[meter]] its id as `label` or `serial` and \
                 leave out --meter, or choose one with --only ID",
                ids.listed()
            ));
        }
        let mut found = HashMap::new();
        for id in wanted {
            let meter = match (self.only_meter, self.meters.find(id)) {
                (Some(meter), Ok(other)) if meter != other => {
                    out.note(format!("the file calls its meter {}, which is meter {other} here; check that it is meant for {meter}", quoted(id)));
                    meter
                }
                (Some(meter), _) | (None, Ok(meter)) => meter,
                (None, Err(_)) if id.is_empty() => return refuse(NAME_THE_METER.to_owned()),
                (None, Err(why)) if ids.0.len() == 1 => {
                    return refuse(format!("{why}. Or name the meter with --meter"));
                }
                (None, Err(why)) => {
                    return refuse(format!(
                        "{why}. It holds {}; --only ID --meter NAME imports one of them",
                        ids.listed()
                    ));
                }
            };
            found.insert(id.clone(), meter);
        }
        Ok(found)
    }

    /// Where the values of a layout's channel go: `--column active_import_kwh=active_export_kwh` says that a file is of export.
    pub fn redirected(&self, own: &'a str) -> Result<&'a str> {
        let Some(mapping) = self.settings.columns.iter().find(|it| it.header == own) else {
            return Ok(own);
        };
        let other = mapping.meaning.as_str();
        if is_channel(other, &self.channels)
            && channel::is_judged(other)
            && channel::unit(other) == channel::unit(own)
        {
            return Ok(other);
        }
        Err(Failure::input(format!(
            "--column: {} is no counter in {}, as {own} is",
            quoted(other),
            channel::unit(own)
        )))
    }

    /// For a format that says all of this itself.
    pub fn refuse_table_flags(&self, format: &str) -> Result<()> {
        let Settings {
            unit,
            values,
            stamps,
            columns,
            ..
        } = self.settings;
        let flags = [
            ("--unit", unit.is_some()),
            ("--values", values.is_some_and(|it| it != Values::Interval)),
            ("--stamps", stamps.is_some()),
            (
                "--column",
                columns
                    .iter()
                    .any(|it| !channel::ELECTRICAL.contains(&&*it.header)),
            ),
        ];
        match flags.iter().find(|(_, is_given)| *is_given) {
            Some((flag, _)) => Err(Failure::input(format!(
                "a {format} file says what its values are; leave out {flag}"
            ))),
            None => Ok(()),
        }
    }
}

pub const NAME_THE_METER: &str = "it does not name its meter; name it with --meter";
