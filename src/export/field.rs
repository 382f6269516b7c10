//! One typed value in a row.

use jiff::civil::Date;

use crate::model::{Exact, Time, Zone};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Field {
    Empty,
    Text(String),
    Number(Exact),
    /// An amount with its fixed decimal places, such as `12.50`.
    Money(String),
    Flag(bool),
    Date(Date),
    /// Tables and spreadsheets show both kinds of time in the site's zone.
    Utc(Time),
    Local(Time),
}

impl Field {
    pub fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    pub fn count(count: impl TryInto<i64>) -> Self {
        count
            .try_into()
            .map_or(Self::Empty, |count| Self::Number(count.into()))
    }

    pub fn maybe<T>(value: Option<T>, field: impl FnOnce(T) -> Self) -> Self {
        value.map_or(Self::Empty, field)
    }

    pub(super) fn is_numeric(&self) -> bool {
        matches!(self, Self::Number(_) | Self::Money(_))
    }

    pub(super) fn write_plain(&self, zone: Zone, out: &mut String) {
        match self {
            Self::Empty => {}
            Self::Text(text) | Self::Money(text) => out.push_str(text),
            Self::Number(number) => number.write(out),
            Self::Flag(flag) => out.push_str(if *flag { "true" } else { "false" }),
            Self::Date(date) => out.push_str(&date.to_string()),
            Self::Utc(time) => out.push_str(&time.to_string()),
            Self::Local(time) => out.push_str(&time.in_zone(zone)),
        }
    }
}
