//! Instants in whole seconds, and how users write them.

use std::{fmt, ops, str::FromStr};

use jiff::{
    Timestamp,
    civil::{Date, DateTime},
    tz::{AmbiguousOffset, Offset},
};

use super::{Zone, iso8601};

pub const MINUTE: i64 = 60;
pub const QUARTER: i64 = 15 * MINUTE;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// Seconds since 1970 in UTC.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub i64);

/// When a zone's clocks show a given date and time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instants {
    Once(Time),
    /// The clocks went back over it.
    Twice(Time, Time),
    /// The clocks went forward over it. Had they not, they would have shown it at this instant.
    Skipped(Time),
}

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

    /// A time beyond the years ±9999 is no real one, and reads as 1970.
    fn timestamp(self) -> Timestamp {
        Timestamp::from_second(self.0).unwrap_or_default()
    }

    pub fn utc(self) -> DateTime {
        Offset::UTC.to_datetime(self.timestamp())
    }

    pub fn from_utc(utc: DateTime) -> Self {
        const EPOCH: DateTime = DateTime::constant(1970, 1, 1, 0, 0, 0, 0);
        Self(utc.duration_since(EPOCH).as_secs())
    }

    /// What the zone's clocks show at this instant.
    pub fn local(self, zone: Zone) -> DateTime {
        zone.rules().to_datetime(self.timestamp())
    }

    /// Seconds that the zone's clocks are ahead of UTC at this instant.
    pub fn offset_in(self, zone: Zone) -> i64 {
        zone.rules().to_offset(self.timestamp()).seconds().into()
    }

    /// RFC 3339 with the zone's offset.
    pub fn in_zone(self, zone: Zone) -> String {
        let timestamp = self.timestamp();
        timestamp
            .display_with_offset(zone.rules().to_offset(timestamp))
            .to_string()
    }

    /// As people read it, without an offset.
    pub fn on_the_wall(self, zone: Zone) -> String {
        self.local(zone).strftime("%F %T").to_string()
    }

    pub fn instants(local: DateTime, zone: Zone) -> Instants {
        let at = |offset: Offset| Self::from_utc(local) - i64::from(offset.seconds());
        match zone.rules().to_ambiguous_timestamp(local).offset() {
            AmbiguousOffset::Unambiguous { offset } => Instants::Once(at(offset)),
            AmbiguousOffset::Fold { before, after } => Instants::Twice(at(before), at(after)),
            AmbiguousOffset::Gap { before, .. } => Instants::Skipped(at(before)),
        }
    }

    /// The first instant at which the zone's clocks show this, or would have shown it.
    pub fn from_local(local: DateTime, zone: Zone) -> Self {
        match Self::instants(local, zone) {
            Instants::Once(time) | Instants::Twice(time, _) | Instants::Skipped(time) => time,
        }
    }

    pub fn start_of_day(date: Date, zone: Zone) -> Self {
        Self::from_local(date.into(), zone)
    }

    /// A date, or a date and time; in `zone` unless it has an offset.
    pub fn parse(text: &str, zone: Zone) -> Result<Self, String> {
        let time = iso8601::parse_date_time(text).map(|(local, offset)| match offset {
            Some(offset) => Self::from_utc(local) - offset,
            None => Self::from_local(local, zone),
        });
        time.filter(|time| (Self::EARLIEST - DAY..=Self::LATEST).contains(time))
            .ok_or_else(|| format!("{text:?} is not a date from 1970 to 2199; write 2026-10-01, 2026-10-01T08:30 or 2026-10-01T08:30:00+02:00"))
    }
}

pub fn first_of_next_month(date: Date) -> Date {
    date.last_of_month().tomorrow().unwrap_or(Date::MAX)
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
        write!(f, "{}", self.timestamp())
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
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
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

    /// From the earlier start to the later end.
    pub fn joined(self, other: Self) -> Self {
        Self {
            from: self.from.min(other.from),
            to: self.to.max(other.to),
        }
    }

    pub fn overlaps(self, other: Self) -> bool {
        !self.within(other).is_empty()
    }

    /// The quarter-hours that start in it.
    pub fn on_quarters(self) -> Self {
        Self {
            from: self.from.ceil(QUARTER),
            to: self.to.ceil(QUARTER),
        }
    }

    /// The number of the first of its quarter-hours that starts at `time` or later.
    pub fn quarter_at(self, time: Time) -> usize {
        let Self { from, to } = self.on_quarters();
        ((time.min(to).max(from).ceil(QUARTER) - from) / QUARTER) as usize
    }

    pub fn quarter_count(self) -> usize {
        self.quarter_at(self.to)
    }

    /// The numbers of its quarter-hours that start in `part`.
    pub fn quarters_in(self, part: Self) -> ops::Range<usize> {
        let start = self.quarter_at(part.from);
        start..self.quarter_at(part.to).max(start)
    }

    pub fn quarter_start(self, number: usize) -> Time {
        self.from.ceil(QUARTER) + number as i64 * QUARTER
    }

    /// The calendar month that `date` is in.
    pub fn month_of(date: Date, zone: Zone) -> Self {
        Self {
            from: Time::start_of_day(date.first_of_month(), zone),
            to: Time::start_of_day(first_of_next_month(date), zone),
        }
    }

    /// The whole calendar months that it touches.
    pub fn months(self, zone: Zone) -> impl Iterator<Item = Self> {
        let month_at = move |time: Time| Self::month_of(time.local(zone).date(), zone);
        std::iter::successors(Some(month_at(self.from)), move |month| {
            Some(month_at(month.to))
        })
        .take_while(move |month| month.from < self.to)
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
    fn a_wall_time_has_no_instant_one_or_two() {
        for (zone, wall, offsets) in [
            ("europe/rome", "2026-03-29T02:30:00", &[][..]),
            ("Europe/Rome", "2026-03-29T03:00:00", &["+02:00"]),
            ("Europe/Rome", "2150-07-01T00:00:00", &["+02:00"]),
            ("Europe/Rome", "2026-10-25T02:30:00", &["+02:00", "+01:00"]),
            (
                "Australia/Lord_Howe",
                "2026-04-05T01:45:00",
                &["+11:00", "+10:30"],
            ),
            ("Pacific/Apia", "2011-12-30T12:00:00", &[]),
        ] {
            let zone = zone.parse().unwrap();
            let found = match Time::instants(wall.parse().unwrap(), zone) {
                Instants::Skipped(_) => vec![],
                Instants::Once(time) => vec![time.in_zone(zone)],
                Instants::Twice(first, second) => vec![first.in_zone(zone), second.in_zone(zone)],
            };
            let expected: Vec<_> = offsets
                .iter()
                .map(|offset| format!("{wall}{offset}"))
                .collect();
            assert_eq!(found, expected, "{zone}");
        }
    }

    #[test]
    fn extreme_values_do_not_panic() {
        for time in [
            i64::MIN,
            Timestamp::MIN.as_second(),
            Timestamp::MAX.as_second(),
            i64::MAX,
        ]
        .map(Time)
        {
            assert!(time.to_string().ends_with('Z'));
            assert!(time.in_zone(rome()).contains('+'));
            assert!(time.on_the_wall(rome()).contains(' '));
        }
        for date in [Date::MIN, Date::MAX] {
            assert!(!Span::ALWAYS.contains(Time::start_of_day(first_of_next_month(date), rome())));
        }
        for text in ["9999-12-31T23:59:59-23:59", "-9999-01-01", "+262142-01-01"] {
            assert!(Time::parse(text, rome()).is_err(), "{text}");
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
