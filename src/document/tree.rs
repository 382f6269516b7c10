//! A TOML document in which every value remembers where it was written.

use std::{fmt, sync::Arc};

use toml::{
    Spanned,
    de::{DeTable, DeValue},
};

use crate::model::{Failure, Result};

/// A file and line, or the name of an environment variable.
#[derive(Clone, Debug)]
pub struct Place {
    origin: Arc<str>,
    line: Option<usize>,
}

impl Place {
    pub fn named(origin: &str) -> Self {
        Self {
            origin: origin.into(),
            line: None,
        }
    }

    pub fn error(&self, message: impl fmt::Display) -> Failure {
        Failure::input(format!("{self}: {message}"))
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}", self.origin),
            None => f.write_str(&self.origin),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Value {
    Text(String),
    Integer(i64),
    /// Kept as written, so that it stays exact.
    Decimal(String),
    Flag(bool),
    Date(String),
    /// From the environment, where everything is text: it takes the type that its key needs.
    Untyped(String),
    List(Vec<Node>),
    Table(Vec<(String, Node)>),
}

impl Value {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Text(_) | Self::Untyped(_) => "text",
            Self::Integer(_) => "a whole number",
            Self::Decimal(_) => "a decimal",
            Self::Flag(_) => "true or false",
            Self::Date(_) => "a date",
            Self::List(_) => "a list",
            Self::Table(_) => "a table",
        }
    }
}

#[derive(Clone, Debug)]
pub struct Node {
    pub place: Place,
    pub value: Value,
}

impl Node {
    /// The error never quotes the file, which may hold a password.
    pub fn parse(origin: &str, text: &str) -> Result<Self> {
        let line_starts = std::iter::once(0)
            .chain(text.match_indices('\n').map(|(at, _)| at + 1))
            .collect();
        let source = Source {
            origin: origin.into(),
            line_starts,
        };
        let table = DeTable::parse(text).map_err(|error| {
            let offset = error.span().map_or(0, |span| span.start);
            let line = text.get(..offset).map_or("", |before| {
                &text[before.rfind('\n').map_or(0, |at| at + 1)..]
            });
            let hint = syntax_hint(error.message(), line.lines().next().unwrap_or_default());
            source
                .place(offset)
                .error(format!("{}; {hint}", error.message()))
        })?;
        Ok(Self {
            place: source.place(0),
            value: source.table(table.get_ref())?,
        })
    }

    pub fn child(&self, key: &str) -> Option<&Self> {
        let Value::Table(entries) = &self.value else {
            return None;
        };
        entries
            .iter()
            .find(|(name, _)| name == key)
            .map(|(_, node)| node)
    }

    /// Keeps only some keys of the table under `key`.
    pub fn retain_in(&mut self, key: &str, is_kept: impl Fn(&str) -> bool) {
        if let Value::Table(entries) = &mut self.value
            && let Some((_, node)) = entries.iter_mut().find(|(name, _)| name == key)
            && let Value::Table(inner) = &mut node.value
        {
            inner.retain(|(name, _)| is_kept(name));
        }
    }

    /// Lays `other` over this: tables merge key by key, and anything else is replaced.
    pub fn overlay(&mut self, other: Self) {
        match (&mut self.value, other.value) {
            (Value::Table(entries), Value::Table(newer)) => {
                self.place = other.place;
                for (key, node) in newer {
                    match entries.iter_mut().find(|(name, _)| *name == key) {
                        Some((_, existing)) => existing.overlay(node),
                        None => entries.push((key, node)),
                    }
                }
            }
            (_, value) => {
                *self = Self {
                    place: other.place,
                    value,
                }
            }
        }
    }
}

fn syntax_hint(message: &str, line: &str) -> &'static str {
    if message.contains("duplicate") {
        "give each key once, and write a repeated table with double brackets, as in [[meter]]"
    } else if line.contains(['“', '”', '‘', '’']) {
        "replace the curly quotes with straight ones (\")"
    } else if line.contains('\u{a0}') {
        "replace the no-break spaces on this line with plain ones"
    } else if message.contains("escape") {
        "put text with backslashes in single quotes"
    } else {
        "a line is `key = value`, with text and durations in double quotes, as in timeout = \"500ms\""
    }
}

struct Source {
    origin: Arc<str>,
    line_starts: Vec<usize>,
}

impl Source {
    fn place(&self, offset: usize) -> Place {
        Place {
            origin: self.origin.clone(),
            line: Some(self.line_starts.partition_point(|&start| start <= offset)),
        }
    }

    fn table(&self, table: &DeTable<'_>) -> Result<Value> {
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        let nodes = entries
            .into_iter()
            .map(|(key, value)| Ok((key.get_ref().to_string(), self.node(value)?)));
        nodes.collect::<Result<_>>().map(Value::Table)
    }

    fn node(&self, spanned: &Spanned<DeValue<'_>>) -> Result<Node> {
        let place = self.place(spanned.span().start);
        let value = match spanned.get_ref() {
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Integer(number) => Value::Integer(
                i64::from_str_radix(number.as_str(), number.radix())
                    .map_err(|_| place.error("this number is too large"))?,
            ),
            DeValue::Float(number) => Value::Decimal(number.as_str().to_owned()),
            DeValue::Boolean(flag) => Value::Flag(*flag),
            DeValue::Datetime(date) => Value::Date(date.to_string()),
            DeValue::Array(items) => Value::List(
                items
                    .iter()
                    .map(|item| self.node(item))
                    .collect::<Result<_>>()?,
            ),
            DeValue::Table(table) => self.table(table)?,
        };
        Ok(Node { place, value })
    }
}
