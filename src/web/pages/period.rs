//! The calendar of a load chart.

use jiff::{
    ToSpan,
    civil::{Date, DateTime},
};

use crate::{export::intervals::Every, model::named_enum};

named_enum! { Period { Day = "day", Week = "week", Month = "month", Year = "year" } }

impl Period {
    /// The first day of the period that holds `date`, and the first of the next.
    pub fn around(self, date: Date) -> (Date, Date) {
        let first = match self {
            Self::Day => date,
            Self::Week => date - date.weekday().to_monday_zero_offset().days(),
            Self::Month => date.first_of_month(),
            Self::Year => date.first_of_year(),
        };
        let next = match self {
            Self::Day => first + 1.day(),
            Self::Week => first + 1.week(),
            Self::Month => first + 1.month(),
            Self::Year => first + 1.year(),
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

    pub fn title(self, first: Date) -> String {
        match self {
            Self::Day => first.strftime("%a %-d %b %Y").to_string(),
            Self::Week => format!(
                "{} – {}",
                first.strftime("%-d %b"),
                (first + 6.days()).strftime("%-d %b %Y")
            ),
            Self::Month => first.strftime("%B %Y").to_string(),
            Self::Year => first.year().to_string(),
        }
    }

    /// What the time axis says at the start of this hour, if anything.
    pub fn mark(self, time: DateTime) -> Option<String> {
        let is_midnight = time.hour() == 0;
        let form = match self {
            Self::Day if time.hour() % 4 == 0 => "%H:00",
            Self::Week if is_midnight => "%a %-d",
            Self::Month if is_midnight && time.day() % 5 == 1 && time.day() < 31 => "%-d %b",
            Self::Year if is_midnight && time.day() == 1 => "%b",
            _ => return None,
        };
        Some(time.strftime(form).to_string())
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
