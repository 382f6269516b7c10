//! The calendar of one month's quarter-hours, worked out once for all tenants.

use std::ops::Range;

use jiff::{
    ToSpan,
    civil::{Date, DateTime},
};
use rust_decimal::Decimal;

use super::statement::Local;
use crate::{
    config::billing::{Prices, Tariff},
    model::{
        Span, Time, Zone, iso8601,
        time::{QUARTER, first_of_next_month},
    },
};

/// The calendar month that `date` is in.
pub fn month_span(date: Date, zone: Zone) -> Span {
    let [from, to] =
        [date.first_of_month(), first_of_next_month(date)].map(|day| Time::start_of_day(day, zone));
    Span { from, to }
}

/// Gives the month's first day.
pub fn parse_month(text: &str) -> Result<Date, String> {
    let first = iso8601::parse_date(&format!("{text}-01"))
        .filter(|date| (1971..2199).contains(&date.year()));
    first.ok_or_else(|| "give a year and a month, such as 2026-10".to_owned())
}

/// Quarter-hours by their number within a month.
pub type Quarters = Range<usize>;

pub fn overlap(a: &Quarters, b: &Quarters) -> Quarters {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}

pub struct Month {
    /// Starts and ends on a quarter-hour.
    pub span: Span,
    pub days: Vec<(Date, Quarters)>,
    zone: Zone,
    wall_clock: Vec<DateTime>,
}

/// The part of a month in which one set of prices holds.
pub struct Period<'a> {
    pub prices: &'a Prices,
    pub quarters: Quarters,
    bands: Vec<usize>,
}

impl Period<'_> {
    pub fn band(&self, quarter: usize) -> usize {
        self.bands[quarter - self.quarters.start]
    }
}

impl Month {
    pub fn of(date: Date, zone: Zone) -> Self {
        let Span { from, to } = month_span(date, zone);
        let span = Span {
            from: from.ceil(QUARTER),
            to: to.ceil(QUARTER),
        };
        let starts = (span.from.0..span.to.0).step_by(QUARTER as usize);
        let wall_clock = starts.map(|start| Time(start).local(zone)).collect();
        let mut month = Self {
            span,
            days: Vec::new(),
            zone,
            wall_clock,
        };
        let dates = date
            .first_of_month()
            .series(1.day())
            .take_while(|&day| day < first_of_next_month(date));
        month.days = dates
            .map(|day| (day, month.between(Some(day), day.tomorrow().ok())))
            .collect();
        month
    }

    /// The first quarter-hour that starts at `time` or later, kept within the month.
    pub fn index(&self, time: Time) -> usize {
        ((time.clamp(self.span.from, self.span.to).ceil(QUARTER) - self.span.from) / QUARTER)
            as usize
    }

    pub fn start(&self, quarter: usize) -> Time {
        self.span.from + quarter as i64 * QUARTER
    }

    pub fn local(&self, time: Time) -> Local {
        Local {
            time,
            zone: self.zone,
        }
    }

    pub fn edge(&self, quarter: usize) -> Local {
        self.local(self.start(quarter))
    }

    /// From the start of one day to the start of another; an open end is the month's.
    pub fn between(&self, from: Option<Date>, to: Option<Date>) -> Quarters {
        let index = |day| self.index(Time::start_of_day(day, self.zone));
        from.map_or(0, index)..to.map_or(self.wall_clock.len(), index)
    }

    /// A day of 23 or 25 hours is one day, and part of a day is that part of it.
    pub fn days_in(&self, quarters: &Quarters) -> Decimal {
        let part = |day: &Quarters| {
            Decimal::from(overlap(day, quarters).len()) / Decimal::from(day.len().max(1))
        };
        self.days.iter().map(|(_, day)| part(day)).sum()
    }

    pub fn periods<'a>(&self, tariff: &'a Tariff) -> Vec<Period<'a>> {
        let ends = tariff
            .periods
            .iter()
            .skip(1)
            .map(|next| next.from)
            .chain([None]);
        let period = |(prices, end): (&'a Prices, _)| {
            let quarters = self.between(prices.from, end);
            let bands = quarters
                .clone()
                .map(|quarter| prices.bands.at(self.wall_clock[quarter]))
                .collect();
            Period {
                prices,
                quarters,
                bands,
            }
        };
        tariff.periods.iter().zip(ends).map(period).collect()
    }
}
