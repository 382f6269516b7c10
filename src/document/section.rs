//! Typed reading of a table. Nothing is coerced, and every error gives the place and the mend.

use std::{fmt::Display, ops::RangeInclusive, str::FromStr, time::Duration};

use super::{Node, Place, Value};
use crate::model::{Exact, Failure, Result, did_you_mean, iso8601};

/// A value with the key that it was found under.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub key: &'a str,
    pub node: &'a Node,
}

impl<'a> Entry<'a> {
    pub fn error(self, message: impl Display) -> Failure {
        self.node.place.error(format!("`{}`: {message}", self.key))
    }

    fn wrong_type(self, wanted: &str) -> Failure {
        self.error(format!(
            "found {}, but it takes {wanted}",
            self.node.value.kind()
        ))
    }

    pub fn is_text(self) -> bool {
        matches!(self.node.value, Value::Text(_) | Value::Untyped(_))
    }

    pub fn is_table(self) -> bool {
        matches!(self.node.value, Value::Table(_))
    }

    pub fn text(self) -> Result<&'a str> {
        match &self.node.value {
            Value::Text(text) | Value::Untyped(text) => Ok(text),
            _ => Err(self.wrong_type("text in double quotes")),
        }
    }

    pub fn string(self) -> Result<String> {
        self.text().map(str::to_owned)
    }

    pub fn parsed<T: FromStr<Err = String>>(self) -> Result<T> {
        self.text()?.parse().map_err(|why| self.error(why))
    }

    pub fn flag(self) -> Result<bool> {
        match &self.node.value {
            Value::Flag(flag) => Ok(*flag),
            Value::Untyped(text) => text.parse().map_err(|_| self.wrong_type("true or false")),
            _ => Err(self.wrong_type("true or false, without quotes")),
        }
    }

    pub fn integer<T: TryFrom<i64> + PartialOrd + Display>(
        self,
        range: RangeInclusive<T>,
    ) -> Result<T> {
        let wanted = format!("a whole number from {} to {}", range.start(), range.end());
        let number = match &self.node.value {
            Value::Integer(number) => *number,
            Value::Untyped(text) => text.parse().map_err(|_| self.wrong_type(&wanted))?,
            Value::Text(_) => return Err(self.wrong_type(&format!("{wanted}, without quotes"))),
            _ => return Err(self.wrong_type(&wanted)),
        };
        let fitting = T::try_from(number)
            .ok()
            .filter(|number| range.contains(number));
        fitting.ok_or_else(|| self.error(format!("{number} is out of range; give {wanted}")))
    }

    pub fn decimal(self) -> Result<Exact> {
        match &self.node.value {
            Value::Integer(number) => Ok(Exact::from(*number)),
            Value::Decimal(text) | Value::Text(text) | Value::Untyped(text) => {
                text.parse().map_err(|why| self.error(why))
            }
            _ => Err(self.wrong_type("a number such as 12.5")),
        }
    }

    pub fn positive(self) -> Result<Exact> {
        let value = self.decimal()?;
        let sane = value > Exact::ZERO && value <= Exact::from(1_000_000_000_000);
        if sane {
            Ok(value)
        } else {
            Err(self.error("give a number above 0 and at most 1e12"))
        }
    }

    pub fn duration(self, range: RangeInclusive<Duration>) -> Result<Duration> {
        const WANTED: &str =
            "a duration with its unit, in quotes, such as \"500ms\", \"30s\" or \"90d\"";
        let text = self.text().map_err(|_| self.wrong_type(WANTED))?;
        let duration = humantime::parse_duration(text)
            .map_err(|_| self.error(format!("{text:?} is not {WANTED}")))?;
        if range.contains(&duration) {
            return Ok(duration);
        }
        let [least, most] = [*range.start(), *range.end()].map(humantime::format_duration);
        Err(self.error(format!(
            "{text:?} is out of range; give from {least} to {most}"
        )))
    }

    pub fn date(self) -> Result<jiff::civil::Date> {
        let (Value::Date(text) | Value::Text(text) | Value::Untyped(text)) = &self.node.value
        else {
            return Err(self.wrong_type("a date such as 2026-07-01"));
        };
        let date = iso8601::parse_date(text).filter(|date| (1970..2200).contains(&date.year()));
        date.ok_or_else(|| self.error(format!("{text:?} is not a date such as 2026-07-01")))
    }

    pub fn items(self) -> Result<Vec<Self>> {
        match &self.node.value {
            Value::List(items) => Ok(items
                .iter()
                .map(|node| Self {
                    key: self.key,
                    node,
                })
                .collect()),
            _ => Err(self.wrong_type("a list in square brackets")),
        }
    }

    pub fn list<T>(self, read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        self.items()?.into_iter().map(read).collect()
    }

    /// The entries of a table whose keys are the user's own names.
    pub fn entries(self) -> Result<Vec<Self>> {
        match &self.node.value {
            Value::Table(entries) => Ok(entries
                .iter()
                .map(|(key, node)| Self { key, node })
                .collect()),
            Value::List(_) => Err(self.error(format!(
                "there is only one; write [{}] with single brackets",
                self.key
            ))),
            _ => Err(self.wrong_type("a table of `key = value` pairs")),
        }
    }

    /// A table that may hold only `keys`.
    pub fn section(self, keys: &[&str]) -> Result<Section<'a>> {
        let entries = self.entries()?;
        if let Some(unknown) = entries.iter().find(|entry| !keys.contains(&entry.key)) {
            let hint = did_you_mean(unknown.key, keys.iter().copied());
            return Err(unknown.node.place.error(format!(
                "unknown key `{}` in {}; {hint}",
                unknown.key, self.key
            )));
        }
        Ok(Section {
            table: self,
            entries,
        })
    }
}

pub struct Section<'a> {
    table: Entry<'a>,
    entries: Vec<Entry<'a>>,
}

impl<'a> Section<'a> {
    pub fn root(node: &'a Node, keys: &[&str]) -> Result<Self> {
        Entry {
            key: "this file",
            node,
        }
        .section(keys)
    }

    pub fn place(&self) -> &Place {
        &self.table.node.place
    }

    pub fn get(&self, key: &str) -> Option<Entry<'a>> {
        self.entries.iter().find(|entry| entry.key == key).copied()
    }

    pub fn need(&self, key: &str) -> Result<Entry<'a>> {
        self.get(key).ok_or_else(|| {
            self.place()
                .error(format!("{} lacks `{key}`; add it", self.table.key))
        })
    }

    pub fn maybe<T>(
        &self,
        key: &str,
        read: impl FnOnce(Entry<'a>) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub fn or<T>(
        &self,
        key: &str,
        default: T,
        read: impl FnOnce(Entry<'a>) -> Result<T>,
    ) -> Result<T> {
        Ok(self.maybe(key, read)?.unwrap_or(default))
    }

    /// The tables written as `[[key]]`.
    pub fn each(&self, key: &str, keys: &[&str]) -> Result<Vec<Self>> {
        match self.get(key) {
            None => Ok(Vec::new()),
            Some(entry) if entry.is_table() => {
                Err(entry.error(format!("write [[{key}]] with double brackets")))
            }
            Some(entry) => entry.list(|item| item.section(keys)),
        }
    }

    /// Refuses keys that make no sense here.
    pub fn forbid(&self, keys: &[&str], why: &str) -> Result<()> {
        keys.iter()
            .find_map(|key| self.get(key))
            .map_or(Ok(()), |entry| Err(entry.error(why)))
    }
}
