//! Dates and times as people and spreadsheets spell them.

use jiff::civil;

use crate::model::{
    Named, Time, named_enum,
    time::{DAY, HOUR, MINUTE},
};

named_enum! {
    DateOrder { Dmy = "dmy", Mdy = "mdy", Ymd = "ymd" }
}

/// English, Italian, German, French and Spanish. Any start of three letters or more will do, if it fits one month.
const MONTHS: [&str; 12] = [
    "january gennaio januar janvier enero",
    "february febbraio februar février febrero",
    "march marzo märz mrz mars",
    "april aprile avril abril",
    "may maggio mai mayo",
    "june giugno juni juin junio",
    "july luglio juli juillet julio",
    "august agosto août",
    "september settembre septembre septiembre",
    "october ottobre oktober octobre octubre",
    "november novembre noviembre",
    "december dicembre dezember décembre diciembre",
];
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Date {
    Known(civil::Date),
    /// Three numbers that do not start with a full year, and the mark between them.
    Numbers([u32; 3], char),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub date: Date,
    /// Seconds since midnight, up to a whole day for 24:00.
    pub clock: Option<i64>,
    /// Seconds ahead of UTC.
    pub offset: Option<i64>,
}

impl Date {
    /// The orders that people write this spelling in; none if it leaves no doubt.
    pub fn usual_orders(self) -> &'static [DateOrder] {
        match self {
            Self::Known(_) | Self::Numbers(_, '.') => &[],
            Self::Numbers([_, _, ..100], '-') => DateOrder::ALL,
            Self::Numbers(..) => &[DateOrder::Dmy, DateOrder::Mdy],
        }
    }

    pub fn read(self, order: DateOrder) -> Option<civil::Date> {
        match (self, order) {
            (Self::Known(date), _) => Some(date),
            (Self::Numbers([day, month, year], _), DateOrder::Dmy)
            | (Self::Numbers([month, day, year], _), DateOrder::Mdy)
            | (Self::Numbers([year, month, day], _), DateOrder::Ymd) => calendar(year, month, day),
        }
    }
}

fn calendar(year: u32, month: u32, day: u32) -> Option<civil::Date> {
    let century = match year {
        ..70 => 2000,
        70..100 => 1900,
        _ => 0,
    };
    civil::Date::new(
        (century + year).try_into().ok()?,
        month.try_into().ok()?,
        day.try_into().ok()?,
    )
    .ok()
}

/// `clock` is the cell of a separate time column, or empty.
pub fn parse(when: &str, clock: &str) -> Option<Stamp> {
    let mut cursor = Cursor(when.strip_prefix('\'').unwrap_or(when));
    if let Some(stamp) = unix_time(cursor.0) {
        return clock.is_empty().then_some(stamp);
    }
    let date = cursor.date()?;
    let mut stamp = cursor.rest_of(date)?;
    // A sheet may hold the same moment in both columns, and show a part of it in each.
    if clock == when {
        return Some(stamp);
    }
    // A spreadsheet may add midnight to a column of dates.
    if !clock.is_empty() && stamp.clock.unwrap_or(0) == 0 && stamp.offset.is_none() {
        stamp = Cursor(clock.strip_prefix('\'').unwrap_or(clock)).rest_of(date)?;
    } else if !clock.is_empty() {
        return None;
    }
    Some(stamp)
}

/// A time of day alone, as a stamp on `date`.
pub fn on_day(date: Date, clock: &str) -> Option<Stamp> {
    Cursor(clock.strip_prefix('\'').unwrap_or(clock))
        .rest_of(date)
        .filter(|it| it.clock.is_some())
}

pub fn is_clock(cell: &str) -> bool {
    cell.contains(':') && on_day(Date::Known(civil::Date::ZERO), cell).is_some()
}

/// The two ends of `08:00-08:15` or `01.10.2026 08:00 - 01.10.2026 08:15`.
pub fn range(cell: &str) -> Option<(&str, &str)> {
    let ends = cell
        .split_once(" - ")
        .or_else(|| cell.split_once('–'))
        .or_else(|| cell.rsplit_once('-'));
    ends.filter(|(start, end)| start.contains(':') && end.contains(':'))
        .map(|(start, end)| (start.trim(), end.trim()))
}

/// Seconds or milliseconds, from 2001 to 2033: later ones look like `2026110208`.
fn unix_time(text: &str) -> Option<Stamp> {
    let number: i64 = Some(text)
        .filter(|text| text.starts_with('1'))?
        .parse()
        .ok()?;
    let seconds = match text.len() {
        10 => number,
        13 => (number + 500) / 1000,
        _ => return None,
    };

    Some(Stamp {
        date: Date::Known(Time(seconds).utc().date()),
        clock: Some(seconds % DAY),
        offset: Some(0),
    })
}

fn abbreviates(word: &str, names: &str) -> bool {
    let word = word.to_lowercase();
    word.chars().count() >= 3 && names.split(' ').any(|name| name.starts_with(&word))
}

fn month_named(word: &str) -> Option<u32> {
    let mut fitting = (1..)
        .zip(MONTHS)
        .filter(|(_, names)| abbreviates(word, names));
    fitting
        .next()
        .filter(|_| fitting.next().is_none())
        .map(|(month, _)| month)
}

enum Part {
    Short(u32),
    Year(u32),
    Month(u32),
}

#[derive(Clone, Copy)]
struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.0.split_at(
            self.0
                .find(|letter| !wanted(letter))
                .unwrap_or(self.0.len()),
        );
        self.0 = rest;
        taken
    }

    fn digits(&mut self) -> &'a str {
        self.take(|letter| letter.is_ascii_digit())
    }

    /// Passes over the first of these that comes next, in any case.
    fn eat(&mut self, choices: &[&str]) -> bool {
        let after = |choice: &&str| {
            self.0
                .split_at_checked(choice.len())
                .filter(|(start, _)| start.eq_ignore_ascii_case(choice))
        };
        let found = choices.iter().find_map(after);
        self.0 = found.map_or(self.0, |(_, rest)| rest);
        found.is_some()
    }

    fn marks(&mut self) -> &'a str {
        self.take(|letter| matches!(letter, '-' | '/' | '.' | ',') || letter.is_whitespace())
    }

    fn part(&mut self) -> Option<Part> {
        let digits = self.digits();
        match digits.len() {
            0 => month_named(self.take(char::is_alphabetic)).map(Part::Month),
            1 | 2 => {
                if self.0.starts_with(char::is_lowercase) {
                    self.eat(&["st", "nd", "rd", "th"]);
                }
                digits.parse().ok().map(Part::Short)
            }
            4 => digits
                .parse()
                .ok()
                .filter(|year| *year >= 1000)
                .map(Part::Year),
            _ => None,
        }
    }

    fn date(&mut self) -> Option<Date> {
        use Part::{Month, Short, Year};
        let mut ahead = *self;
        if self.0.starts_with(char::is_alphabetic)
            && abbreviates(ahead.take(char::is_alphabetic), WEEKDAYS)
        {
            ahead.marks();
            *self = ahead;
        } else if matches!({ *self }.digits().len(), 8 | 12 | 14) {
            let (date, rest) = self.0.split_at_checked(8)?;
            let date = date
                .parse::<u32>()
                .ok()
                .filter(|date| *date >= 10_000_000)?;
            self.0 = rest;
            return calendar(date / 10_000, date / 100 % 100, date % 100).map(Date::Known);
        }
        let first = self.part()?;
        let mark = self.marks();
        let second = self.part()?;
        let _ = self.marks();
        let third = self.part()?;
        match (first, second, third) {
            (Year(year), Short(month) | Month(month), Short(day))
            | (Short(day), Month(month), Short(year) | Year(year))
            | (Month(month), Short(day), Short(year) | Year(year)) => {
                calendar(year, month, day).map(Date::Known)
            }
            (Short(a), Short(b), Short(c) | Year(c)) => {
                Some(Date::Numbers([a, b, c], mark.chars().next()?))
            }
            _ => None,
        }
    }

    fn rest_of(&mut self, date: Date) -> Option<Stamp> {
        self.take(|letter| matches!(letter, ',' | '.' | '_' | 'T' | 't') || letter.is_whitespace());
        if self.0.is_empty() {
            return Some(Stamp {
                date,
                clock: None,
                offset: None,
            });
        }
        self.eat(&["at ", "- "]);
        let clock = Some(self.clock()?);
        self.take(char::is_whitespace);
        let offset = if self.0.is_empty() {
            None
        } else {
            Some(self.offset()?)
        };
        self.0.is_empty().then_some(Stamp {
            date,
            clock,
            offset,
        })
    }

    fn two_digits(&mut self) -> Option<i64> {
        Some(self.digits())
            .filter(|digits| digits.len() == 2)?
            .parse()
            .ok()
    }

    fn clock(&mut self) -> Option<i64> {
        let digits = self.digits();
        let first: i64 = digits.parse().ok()?;
        let (hour, minute, second) = match digits.len() {
            1 | 2 if self.eat(&[":", ".", "h"]) => (
                first,
                Some(self.two_digits()?),
                if self.eat(&[":", "."]) {
                    Some(self.two_digits()?)
                } else {
                    None
                },
            ),
            1 | 2 => (first, None, None),
            4 => (first / 100, Some(first % 100), None),
            6 => (first / 10_000, Some(first / 100 % 100), Some(first % 100)),
            _ => return None,
        };
        // Spreadsheets turn 10:15 into 10:14:59.999.
        let rounds_up =
            second.is_some() && self.eat(&[".", ","]) && self.digits().bytes().next()? >= b'5';
        self.take(char::is_whitespace);
        let hour = if self.eat(&["am", "a.m."]) {
            (hour <= 12).then_some(hour % 12)?
        } else if self.eat(&["pm", "p.m."]) {
            (1..=12).contains(&hour).then_some(hour % 12 + 12)?
        } else {
            minute.and(Some(hour))?
        };
        let minute = minute.unwrap_or(0);
        let second = second.unwrap_or(0);
        let clock = hour * HOUR + minute * MINUTE + second + i64::from(rounds_up);
        (minute < 60 && second < 60 && clock <= DAY).then_some(clock)
    }

    fn offset(&mut self) -> Option<i64> {
        // Most other abbreviations stand for several zones.
        for (name, hours) in [("cest", 2), ("cet", 1), ("z", 0)] {
            if self.eat(&[name]) {
                return Some(hours * HOUR);
            }
        }
        if self.eat(&["utc", "gmt"]) && self.0.is_empty() {
            return Some(0);
        }
        let sign = if self.eat(&["+"]) {
            1
        } else {
            self.eat(&["-", "\u{2212}"]).then_some(-1)?
        };
        let digits = self.digits();
        let number: i64 = digits.parse().ok()?;
        let (hours, minutes) = match digits.len() {
            1 | 2 => (
                number,
                if self.eat(&[":"]) {
                    self.two_digits()?
                } else {
                    0
                },
            ),
            4 => (number / 100, number % 100),
            _ => return None,
        };
        (hours <= 14 && minutes < 60).then_some(sign * (hours * HOUR + minutes * MINUTE))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(when: &str, clock: &str) -> Option<(String, Option<i64>, Option<i64>)> {
        let stamp = parse(when, clock)?;
        Some((
            stamp.date.read(DateOrder::Dmy)?.to_string(),
            stamp.clock,
            stamp.offset,
        ))
    }

    #[test]
    fn local_spellings_give_the_same_moment() {
        for (when, clock) in [
            ("2026-11-02T13:15:00", ""),
            ("2026/11/2 13:15", ""),
            ("20261102T131500", ""),
            ("02.11.26, 13.15.00", ""),
            ("2-Nov-26 1:15 pm", ""),
            ("Monday, November 2nd, 2026 at 1:15\u{202f}PM", ""),
            ("2 novembre 2026 13h15", ""),
            ("02/11/2026 13:14:59.999", ""),
            ("02/11/2026 00:00:00", "13:15"),
        ] {
            assert_eq!(
                read(when, clock),
                Some(("2026-11-02".into(), Some(13 * HOUR + 900), None)),
                "{when}"
            );
        }
    }

    #[test]
    fn midnight_noon_and_offsets() {
        for (text, clock, offset) in [
            ("2026-11-02", None, None),
            ("2026-11-02 12 AM", Some(0), None),
            ("2026-11-02 12:00 PM UTC", Some(12 * HOUR), Some(0)),
            ("2026-11-02 24:00 -0330", Some(DAY), Some(-210 * MINUTE)),
            ("2026-11-02t00:00:00.000+01:00", Some(0), Some(HOUR)),
            ("1793577600", Some(0), Some(0)),
        ] {
            assert_eq!(
                read(text, ""),
                Some(("2026-11-02".into(), clock, offset)),
                "{text}"
            );
        }
    }

    #[test]
    fn near_misses_are_refused() {
        for text in [
            "",
            "46328",
            "2026-02-30",
            "2026-11",
            "2 jui 2026",
            "Nov 2 13:15",
            "2026-11-02 24:01",
            "2026-11-02 13:15 PM",
            "2026-11-02 13:15 IST",
            "2026-11-02 13:5",
        ] {
            assert_eq!(read(text, ""), None, "{text}");
        }
    }
}
