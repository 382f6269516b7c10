//! Days that a tariff treats apart from their weekday.

use jiff::{
    ToSpan,
    civil::{Date, Weekday},
};

use crate::{
    document::Entry,
    model::{Result, iso8601},
};

const LEAP_YEAR: i16 = 2000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Holiday {
    Once(Date),
    /// A month and a day.
    Yearly(i8, i8),
    /// Days after Western Easter Sunday.
    Easter(i8),
}

pub const ITALIAN: [Holiday; 11] = [
    Holiday::Yearly(1, 1),
    Holiday::Yearly(1, 6),
    Holiday::Easter(1),
    Holiday::Yearly(4, 25),
    Holiday::Yearly(5, 1),
    Holiday::Yearly(6, 2),
    Holiday::Yearly(8, 15),
    Holiday::Yearly(11, 1),
    Holiday::Yearly(12, 8),
    Holiday::Yearly(12, 25),
    Holiday::Yearly(12, 26),
];

impl Holiday {
    pub fn read(entry: Entry<'_>) -> Result<Self> {
        if !entry.is_text() || entry.date().is_ok() {
            return entry.date().map(Self::Once);
        }
        let text = entry.text()?;
        let holiday = match text.to_lowercase().replace(' ', "").strip_prefix("easter") {
            Some("") => Some(Self::Easter(0)),
            Some(days) => days.parse().ok().map(Self::Easter),
            None => {
                let date = iso8601::parse_date(&format!("{LEAP_YEAR}-{text}"));
                date.map(|date| Self::Yearly(date.month(), date.day()))
            }
        };
        holiday.ok_or_else(|| {
            entry.error(format!(
                "{text:?} is not a day; write \"2026-06-24\" for one date, \"12-07\" (month first) for every year, or \"easter+1\""
            ))
        })
    }

    pub fn falls_on(self, date: Date) -> bool {
        match self {
            Self::Once(day) => day == date,
            Self::Yearly(month, day) => (month, day) == (date.month(), date.day()),
            Self::Easter(days) => easter(date.year())
                .is_some_and(|sunday| date.day_of_year() - sunday.day_of_year() == i16::from(days)),
        }
    }
}

impl std::fmt::Display for Holiday {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Once(date) => write!(f, "{date}"),
            Self::Yearly(month, day) => write!(
                f,
                "every {}",
                Date::constant(LEAP_YEAR, month, day).strftime("%-d %B")
            ),
            Self::Easter(0) => f.write_str("Easter"),
            Self::Easter(days) => write!(f, "Easter {days:+}"),
        }
    }
}

/// The Sunday after the church's first full moon of spring, by the Gregorian rule.
fn easter(year: i16) -> Option<Date> {
    let lunar_year = year % 19;
    let century = year / 100;
    let drift = century - century / 4 - (8 * century + 13) / 25;
    let moon = (19 * lunar_year + 15 + drift) % 30;
    let moon = moon - i16::from(moon == 29 || (moon == 28 && lunar_year > 10));
    let full_moon = Date::new(year, 3, 21).ok()?.checked_add(moon.days()).ok()?;
    full_moon.nth_weekday(1, Weekday::Sunday).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn easter_is_right_in_early_late_and_exceptional_years() {
        for date in [
            "1981-04-19",
            "2008-03-23",
            "2026-04-05",
            "2027-03-28",
            "2038-04-25",
            "2049-04-18",
        ] {
            let date: Date = date.parse().unwrap();
            assert_eq!(easter(date.year()), Some(date));
        }
    }
}
