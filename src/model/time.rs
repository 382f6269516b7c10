//! Instants in whole seconds, and how users write them.

use std::{fmt, ops, str::FromStr};

use chrono::{
    DateTime, Datelike, LocalResult, NaiveDate, NaiveDateTime, NaiveTime, Offset, TimeZone, Utc,
};

use super::Zone;

pub const MINUTE: i64 = 60;
pub const QUARTER: i64 = 15 * MINUTE;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// Seconds since 1970 in UTC.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub i64);

impl Time {
    pub const EARLIEST: Self = Self(0);
    /// The start of the year 2200.
    pub const LATEST: Self = Self(7_258_118_400);

    pub fn from_millis(millis: i64) -> Self {
        Self(millis.div_euclid(1000))
    }

    pub fn millis(self) -> i64 {
        self.0 * 1000
    }

    pub fn floor(self, step: i64) -> Self {
        Self(self.0 - self.0.rem_euclid(step))
    }

    pub fn ceil(self, step: i64) -> Self {
        (self + (step - 1)).floor(step)
    }

    pub fn utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp(self.0, 0).unwrap_or_default()
    }

    pub fn local(self, zone: Zone) -> DateTime<Zone> {
        self.utc().with_timezone(&zone)
    }

    /// Seconds that the zone's clocks are ahead of UTC at this instant.
    pub fn offset_in(self, zone: Zone) -> i64 {
        zone.offset_from_utc_datetime(&self.utc().naive_utc())
            .fix()
            .local_minus_utc()
            .into()
    }

    /// RFC 3339 with the zone's offset.
    pub fn in_zone(self, zone: Zone) -> String {
        self.local(zone)
            .to_rfc3339_opts(chrono::SecondsFormat::Secs, false)
    }

    /// As people read it, without an offset.
    pub fn on_the_wall(self, zone: Zone) -> String {
        self.local(zone).naive_local().to_string()
    }

    /// The first instant at which the zone's clocks show this, or would have shown it.
    pub fn from_local(local: NaiveDateTime, zone: Zone) -> Self {
        match zone.from_local_datetime(&local) {
            LocalResult::Single(time) | LocalResult::Ambiguous(time, _) => Self(time.timestamp()),
            LocalResult::None => {
                let as_if_utc = Self(local.and_utc().timestamp());
                as_if_utc - (as_if_utc - DAY).offset_in(zone)
            }
        }
    }

    pub fn start_of_day(date: NaiveDate, zone: Zone) -> Self {
        Self::from_local(date.and_time(NaiveTime::MIN), zone)
    }

    /// A date, or a date and time; in `zone` unless it has an offset.
    pub fn parse(text: &str, zone: Zone) -> Result<Self, String> {
        let spelt = text
            .trim()
            .replacen(' ', "T", 1)
            .replace(['Z', 'z'], "+00:00");
        let with_offset = ["%FT%T%.f%#z", "%FT%R%#z"]
            .iter()
            .find_map(|form| DateTime::parse_from_str(&spelt, form).ok());
        let local = || {
            ["%FT%T%.f", "%FT%R"]
                .iter()
                .find_map(|form| NaiveDateTime::parse_from_str(&spelt, form).ok())
        };
        let date = || {
            spelt
                .parse::<NaiveDate>()
                .ok()
                .map(|date| date.and_time(NaiveTime::MIN))
        };
        let time = with_offset.map(|time| Self(time.timestamp()));
        time.or_else(|| local().or_else(date).map(|local| Self::from_local(local, zone)))
            .filter(|time| (Self::EARLIEST - DAY..=Self::LATEST).contains(time))
            .ok_or_else(|| format!("{text:?} is not a date from 1970 to 2199; write 2026-10-01, 2026-10-01T08:30 or 2026-10-01T08:30:00+02:00"))
    }
}

pub fn first_of_month(date: NaiveDate) -> NaiveDate {
    date.with_day(1).unwrap_or(date)
}

pub fn first_of_next_month(date: NaiveDate) -> NaiveDate {
    first_of_month(date)
        .checked_add_months(chrono::Months::new(1))
        .unwrap_or(date)
}

impl ops::Add<i64> for Time {
    type Output = Self;

    fn add(self, seconds: i64) -> Self {
        Self(self.0 + seconds)
    }
}

impl ops::Sub<i64> for Time {
    type Output = Self;

    fn sub(self, seconds: i64) -> Self {
        Self(self.0 - seconds)
    }
}

impl ops::Sub for Time {
    type Output = i64;

    fn sub(self, earlier: Self) -> i64 {
        self.0 - earlier.0
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.utc())
    }
}

impl fmt::Debug for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Time {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text, Zone::UTC)
    }
}

impl serde::Serialize for Time {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Time {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}

/// A stretch of time that includes `from` and excludes `to`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    pub from: Time,
    pub to: Time,
}

impl Span {
    pub const ALWAYS: Self = Self {
        from: Time::EARLIEST,
        to: Time::LATEST,
    };
    /// Wider still, for times that a broken clock gave.
    pub const ANY: Self = Self {
        from: Time(i64::MIN),
        to: Time(i64::MAX),
    };

    /// Reads a pair of `from` and `to` options; an error starts with the name of the one at fault.
    pub fn parse(from: Option<&str>, to: Option<&str>, zone: Zone) -> Result<Self, String> {
        let edge = |name: &str, text: Option<&str>, default: Time| {
            text.map_or(Ok(default), |text| {
                Time::parse(text, zone).map_err(|why| format!("{name}: {why}"))
            })
        };
        let span = Self {
            from: edge("from", from, Time::EARLIEST)?,
            to: edge("to", to, Time::LATEST)?,
        };
        if span.is_empty() {
            return Err("to: it must be later than `from`, since it is exclusive".to_owned());
        }
        Ok(span)
    }

    pub fn is_empty(self) -> bool {
        self.from >= self.to
    }

    pub fn contains(self, time: Time) -> bool {
        (self.from..self.to).contains(&time)
    }

    /// Consecutive spans of at most `length` seconds that make up this one.
    pub fn pieces(self, length: i64) -> impl Iterator<Item = Self> {
        (self.from.0..self.to.0)
            .step_by(length as usize)
            .map(move |from| Self {
                from: Time(from),
                to: self.to.min(Time(from + length)),
            })
    }

    pub fn within(self, other: Self) -> Self {
        Self {
            from: self.from.max(other.from),
            to: self.to.min(other.to),
        }
    }
}

#[cfg(test)]
mod tests {

    use super::*;
    use crate::testing::rome;

    #[test]
    fn times_are_local_unless_they_carry_an_offset() {
        for (text, utc) in [
            ("2026-10-01", "2026-09-30T22:00:00Z"),
            ("2026-11-02T01:15", "2026-11-02T00:15:00Z"),
            ("2026-11-02 01:15:07", "2026-11-02T00:15:07Z"),
            ("2026-11-02T01:15Z", "2026-11-02T01:15:00Z"),
            ("2026-11-02T01:15:00-05:00", "2026-11-02T06:15:00Z"),
            ("2026-10-25T02:30", "2026-10-25T00:30:00Z"),
            ("2026-03-29T02:30", "2026-03-29T01:30:00Z"),
        ] {
            assert_eq!(
                Time::parse(text, rome()).unwrap().to_string(),
                utc,
                "{text}"
            );
        }
    }

    #[test]
    fn a_bad_range_names_the_option() {
        assert!(
            Span::parse(Some("yesterday"), None, rome())
                .unwrap_err()
                .starts_with("from: ")
        );
        assert!(
            Span::parse(Some("2026-02-01"), Some("2026-02-01"), rome())
                .unwrap_err()
                .starts_with("to: ")
        );
    }
}
