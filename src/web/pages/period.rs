//! The calendar of a load chart.

use chrono::{DateTime, Datelike, Days, Months, NaiveDate, Timelike, Weekday};

use crate::{
    export::intervals::Every,
    model::{Zone, named_enum, time::first_of_month},
};

named_enum! { Period { Day = "day", Week = "week", Month = "month", Year = "year" } }

impl Period {
    /// The first day of the period that holds `date`, and the first of the next.
    pub fn around(self, date: NaiveDate) -> (NaiveDate, NaiveDate) {
        let first = match self {
            Self::Day => date,
            Self::Week => date.week(Weekday::Mon).first_day(),
            Self::Month => first_of_month(date),
            Self::Year => date.with_ordinal(1).unwrap_or(date),
        };
        let next = match self {
            Self::Day => first + Days::new(1),
            Self::Week => first + Days::new(7),
            Self::Month => first + Months::new(1),
            Self::Year => first + Months::new(12),
        };
        (first, next)
    }

    pub fn bars(self) -> Every {
        match self {
            Self::Day => Every::Quarter,
            Self::Week => Every::Hour,
            Self::Month | Self::Year => Every::Day,
        }
    }

    pub fn title(self, first: NaiveDate) -> String {
        match self {
            Self::Day => first.format("%a %-d %b %Y").to_string(),
            Self::Week => format!(
                "{} – {}",
                first.format("%-d %b"),
                (first + Days::new(6)).format("%-d %b %Y")
            ),
            Self::Month => first.format("%B %Y").to_string(),
            Self::Year => first.year().to_string(),
        }
    }

    /// What the time axis says at the start of this hour, if anything.
    pub fn mark(self, time: DateTime<Zone>) -> Option<String> {
        let is_midnight = time.hour() == 0;
        let form = match self {
            Self::Day if time.hour().is_multiple_of(4) => "%H:00",
            Self::Week if is_midnight => "%a %-d",
            Self::Month if is_midnight && time.day() % 5 == 1 && time.day() < 31 => "%-d %b",
            Self::Year if is_midnight && time.day() == 1 => "%b",
            _ => return None,
        };
        Some(time.format(form).to_string())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_holds_its_date() {
        for (period, first, next) in [
            (Period::Day, "2027-01-02", "2027-01-03"),
            (Period::Week, "2026-12-28", "2027-01-04"),
            (Period::Month, "2027-01-01", "2027-02-01"),
            (Period::Year, "2027-01-01", "2028-01-01"),
        ] {
            assert_eq!(
                period.around("2027-01-02".parse().unwrap()),
                (first.parse().unwrap(), next.parse().unwrap())
            );
        }
    }
}
