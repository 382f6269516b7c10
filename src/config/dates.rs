//! `from` and `to`: the days on which something holds.

use jiff::civil::Date;

use crate::{
    document::{Entry, Section},
    model::{Result, Span, Time, Zone, time::QUARTER},
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dates {
    pub from: Option<Date>,
    /// Exclusive.
    pub to: Option<Date>,
}

impl Dates {
    pub(super) fn read(section: &Section<'_>) -> Result<Self> {
        let dates = Self {
            from: section.maybe("from", Entry::date)?,
            to: section.maybe("to", Entry::date)?,
        };
        if dates.is_empty() {
            let to = section.need("to")?;
            return Err(to.error("it must be later than `from`, since it is exclusive"));
        }
        Ok(dates)
    }

    /// The days that `span` touches.
    pub fn of(span: Span, zone: Zone) -> Self {
        Self {
            from: (span.from > Time::EARLIEST).then(|| span.from.local(zone).date()),
            to: (span.to - 1).local(zone).date().tomorrow().ok(),
        }
    }

    pub fn is_empty(self) -> bool {
        self.to.is_some() && self.from >= self.to
    }

    /// None is the time before every date.
    pub fn contains(self, day: Option<Date>) -> bool {
        self.from <= day && (self.to.is_none() || day < self.to)
    }

    pub fn overlaps(self, other: Self) -> bool {
        let later = self.from.max(other.from);
        self.contains(later) && other.contains(later)
    }

    /// Starts and ends on a quarter-hour.
    pub fn span(self, zone: Zone) -> Span {
        let edge = |day| Time::start_of_day(day, zone).ceil(QUARTER);
        Span {
            from: self.from.map_or(Time::EARLIEST, edge),
            to: self.to.map_or(Time::LATEST, edge),
        }
    }
}
