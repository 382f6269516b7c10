//! Days and months, as monthly charges and pools count them.

use jiff::{ToSpan, civil::Date};
use rust_decimal::Decimal;

use crate::{
    config::billing::Cycle,
    model::{Span, Time, Zone, iso8601, time::QUARTER},
    tree::Quarters,
};

/// Gives the month's first day.
pub fn parse_month(text: &str) -> Result<Date, String> {
    let first = iso8601::parse_date(&format!("{text}-01"))
        .filter(|date| (1971..2199).contains(&date.year()));
    first.ok_or_else(|| "give a year and a month, such as 2026-10".to_owned())
}

fn day_start(date: Date, zone: Zone) -> Time {
    Time::start_of_day(date, zone).ceil(QUARTER)
}

/// The whole days that `span` touches.
fn whole_days(span: Span, zone: Zone) -> impl Iterator<Item = (Date, Span)> {
    let mut date = span.from.local(zone).date();
    let mut from = day_start(date, zone);
    std::iter::from_fn(move || {
        let next = date.tomorrow().ok()?;
        let day = Span {
            from,
            to: day_start(next, zone),
        };
        from = day.to;
        (day.from < span.to).then_some((std::mem::replace(&mut date, next), day))
    })
}

/// Each with its quarter-hours within `span`.
pub fn days(span: Span, zone: Zone) -> Vec<(Date, Quarters)> {
    whole_days(span, zone)
        .map(|(date, day)| (date, span.quarters_in(day)))
        .collect()
}

/// A day of 23 or 25 hours is one day, and part of a day is that part of it.
pub fn days_in(span: Span, zone: Zone) -> Decimal {
    whole_days(span, zone)
        .map(|(_, day)| part_of(day, span))
        .sum()
}

fn part_of(day: Span, span: Span) -> Decimal {
    match day.quarters_in(span).len() {
        0 => Decimal::ZERO,
        covered => Decimal::from(covered) / Decimal::from(day.quarter_count()),
    }
}

/// The whole periods of so many `months` that touch `span`. A day that a month lacks is its last.
pub fn cycles(months: i32, first_day: Date, span: Span, zone: Zone) -> impl Iterator<Item = Span> {
    let number = |date: Date| i32::from(date.year()) * 12 + i32::from(date.month());
    let edge =
        move |count: i32| day_start(first_day.saturating_add((count * months).months()), zone);
    let near = (number(span.from.local(zone).date()) - number(first_day)).div_euclid(months);
    (near - 1..)
        .map(move |count| Span {
            from: edge(count),
            to: edge(count + 1),
        })
        .skip_while(move |it| it.to <= span.from)
        .take_while(move |it| it.from < span.to)
}

/// For each of the cycle's months that `span` touches, the days that it covers and the days that there are.
/// Only the days for which `counts` holds are covered.
pub fn months_in(
    cycle: Cycle,
    span: Span,
    zone: Zone,
    counts: &dyn Fn(Date) -> bool,
) -> Vec<(Decimal, usize)> {
    let part = |month: Span| {
        let days = Vec::from_iter(whole_days(month, zone));
        let counted = days.iter().filter(|(date, _)| counts(*date));
        (
            counted.map(|(_, day)| part_of(*day, span)).sum(),
            days.len(),
        )
    };
    months_of(cycle, span, zone).map(part).collect()
}

/// The whole months of a cycle that `span` touches.
pub fn months_of(cycle: Cycle, span: Span, zone: Zone) -> impl Iterator<Item = Span> {
    cycles(1, cycle.first_day(), span, zone)
}
