//! A known kind of table, as a file in `config/layouts` describes it.

use std::path::Path;

use unicode_normalization::UnicodeNormalization;

use super::{DateOrder, Decimal, Unit, Values};
use crate::{
    document::{Entry, Node, Section, text},
    model::{Failure, Result, Zone, channel, did_you_mean, time::MINUTE},
};

const BUILT_IN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/layouts.rs"));
const LARGEST_FILE: u64 = 64 * 1024;
const KEYS: &[&str] = &[
    "description",
    "header",
    "notes",
    "needs",
    "above",
    "never_above",
    "added_up",
    "values",
    "unit",
    "timezone",
    "date_order",
    "decimal",
    "minutes",
    "estimated",
    "no_value",
    "skipped_hour_is_next",
    "is_noisy",
    "titles_are_times",
    "columns",
    "channels",
    "register",
];
const COLUMNS: &[&str] = &[
    "date",
    "time",
    "end_date",
    "end",
    "minutes",
    "hour_number",
    "id",
    "quality",
    "substitute",
    "value",
    "register",
];

/// Letters and digits alone, in lower case and without accents: `Método_obtención` is `metodoobtencion`.
pub fn fold(text: &str) -> String {
    text.nfkd()
        .filter(|it| it.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// Texts with `|` between them, in which `*` stands for anything.
#[derive(Clone, Debug, Default)]
pub struct Pattern(Vec<Vec<String>>);

impl Pattern {
    fn read(entry: Entry<'_>) -> Result<Self> {
        let choices = entry.text()?.split('|');
        let pattern = Self(
            choices
                .map(|choice| choice.split('*').map(fold).collect())
                .collect(),
        );
        match pattern.0.iter().any(|parts| parts.concat().is_empty()) {
            true => Err(entry.error("each text between the | needs a letter or a digit")),
            false => Ok(pattern),
        }
    }

    /// One pattern, or a list of them.
    fn read_all(entry: Entry<'_>) -> Result<Vec<Self>> {
        if entry.is_text() {
            Ok(vec![Self::read(entry)?])
        } else {
            entry.list(Self::read)
        }
    }

    /// Which of its texts a folded one fits.
    pub fn choice(&self, folded: &str) -> Option<usize> {
        let fits = |parts: &Vec<String>| match &parts[..] {
            [first, middle @ .., last] => {
                let inside = folded
                    .strip_prefix(&**first)
                    .and_then(|rest| rest.strip_suffix(&**last));
                inside
                    .and_then(|inside| {
                        middle
                            .iter()
                            .try_fold(inside, |rest, part| Some(rest.split_once(&**part)?.1))
                    })
                    .is_some()
            }
            whole => whole == [folded],
        };
        self.0.iter().position(fits)
    }

    pub fn fits(&self, folded: &str) -> bool {
        self.choice(folded).is_some()
    }

    pub fn is_among(&self, folded: &[String]) -> bool {
        folded.iter().any(|it| self.fits(it))
    }
}

/// What the value of a row is, where a column or the rows above the header tell.
#[derive(Debug)]
pub struct Register {
    pub when: Vec<Pattern>,
    /// None if such rows are passed over.
    pub target: Option<(String, Unit)>,
    /// It is dropped for a meter that has rows of this channel.
    pub unless: Option<String>,
}

#[derive(Debug)]
pub struct Layout {
    pub name: String,
    pub description: String,
    /// For the manual.
    pub header: String,
    pub notes: String,
    pub(super) needs: Vec<Pattern>,
    pub(super) above: Vec<Pattern>,
    pub(super) never_above: Pattern,
    pub(super) added_up: Vec<Pattern>,
    pub values: Values,
    /// None where the file has none, so that each channel's own is assumed.
    pub(super) unit: Option<Unit>,
    pub zone: Option<Zone>,
    pub(super) date_order: Option<DateOrder>,
    pub(super) decimal: Option<Decimal>,
    pub(super) length: Option<i64>,
    pub(super) estimated: Pattern,
    pub(super) no_value: Pattern,
    pub(super) skipped_hour_is_next: bool,
    pub(super) is_noisy: bool,
    pub(super) titles_are_times: bool,
    pub(super) columns: Vec<(String, Pattern)>,
    /// The first pattern that fits any column gives all of a channel's.
    pub(super) channels: Vec<(String, Vec<Pattern>)>,
    pub(super) registers: Vec<Register>,
}

fn counter(entry: Entry<'_>, name: &str, unit: Option<Unit>) -> Result<String> {
    if !channel::is_well_formed(name) || !channel::is_judged(name) {
        return Err(entry.error(format!(
            "{name:?} is no counter, such as active_import_kwh or gas_m3"
        )));
    } else if let Some(unit) = unit.filter(|it| it.counted_in != channel::unit(name)) {
        return Err(entry.error(format!("{name} cannot be in {}", unit.name)));
    }
    Ok(name.to_owned())
}

impl Register {
    fn read(section: &Section<'_>) -> Result<Self> {
        let target = |entry: Entry<'_>| {
            let unit = section.need("unit")?.parsed()?;
            Ok((counter(entry, entry.text()?, Some(unit))?, unit))
        };
        Ok(Self {
            when: section.or("when", Vec::new(), Pattern::read_all)?,
            target: section.maybe("channel", target)?,
            unless: section.maybe("unless", |entry| counter(entry, entry.text()?, None))?,
        })
    }
}

impl Layout {
    pub fn built_in() -> Result<Vec<Self>> {
        BUILT_IN
            .iter()
            .map(|(name, text)| Self::parse(name, text))
            .collect()
    }

    /// A built-in one, or a file. `others` are the further names that `--layout` takes.
    pub fn named(name: &str, others: &[&'static str]) -> Result<Self> {
        if let Some((name, text)) = BUILT_IN.iter().find(|(known, _)| *known == name) {
            return Self::parse(name, text);
        } else if !name.contains(['/', '.']) && !Path::new(name).is_file() {
            let names = BUILT_IN
                .iter()
                .map(|(name, _)| *name)
                .chain(others.iter().copied());
            return Err(Failure::input(format!(
                "--layout: there is no layout {name:?}; {}",
                did_you_mean(name, names)
            )));
        }
        Self::parse(name, &text::read(Path::new(name), LARGEST_FILE)?)
    }

    pub fn parse(name: &str, text: &str) -> Result<Self> {
        let node = Node::parse(name, text)?;
        let root = Section::root(&node, KEYS)?;
        let words = |key| root.or(key, String::new(), Entry::string);
        let flag = |key| root.or(key, false, Entry::flag);
        root.need("columns")?.section(COLUMNS)?;
        let columns = root.need("columns")?.entries()?.into_iter();
        let channels = root.or("channels", Vec::new(), Entry::entries)?.into_iter();
        let registers = root.each("register", &["when", "channel", "unit", "unless"])?;
        let layout = Self {
            name: name.to_owned(),
            description: words("description")?,
            header: words("header")?,
            notes: words("notes")?,
            needs: root.or("needs", Vec::new(), Pattern::read_all)?,
            above: root.or("above", Vec::new(), Pattern::read_all)?,
            never_above: root.or("never_above", Pattern::default(), Pattern::read)?,
            added_up: root.or("added_up", Vec::new(), Pattern::read_all)?,
            values: root.need("values")?.parsed()?,
            unit: root.maybe("unit", Entry::parsed)?,
            zone: root.maybe("timezone", Entry::parsed)?,
            date_order: root.maybe("date_order", Entry::parsed)?,
            decimal: root.maybe("decimal", Entry::parsed)?,
            length: root
                .maybe("minutes", |entry| entry.integer(1..=1440))?
                .map(|it: i64| it * MINUTE),
            estimated: root.or("estimated", Pattern::default(), Pattern::read)?,
            no_value: root.or("no_value", Pattern::default(), Pattern::read)?,
            skipped_hour_is_next: flag("skipped_hour_is_next")?,
            is_noisy: flag("is_noisy")?,
            titles_are_times: flag("titles_are_times")?,
            columns: columns
                .map(|it| Ok((it.key.to_owned(), Pattern::read(it)?)))
                .collect::<Result<_>>()?,
            channels: channels
                .map(|it| Ok((counter(it, it.key, None)?, Pattern::read_all(it)?)))
                .collect::<Result<_>>()?,
            registers: registers
                .iter()
                .map(Register::read)
                .collect::<Result<_>>()?,
        };
        if layout.values == Values::Counter
            && (!layout.registers.is_empty() || layout.titles_are_times)
        {
            return Err(root.need("values")?.error("[[register]] and `titles_are_times` are for intervals and power; give a counter's columns under [channels]"));
        }
        Ok(layout)
    }
}
