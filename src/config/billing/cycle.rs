//! `cycle`: where a tenant's periods begin and end.

use jiff::civil::{Date, date};

use crate::{document::Entry, model::Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cycle {
    /// One period begins on `from`, and the others every so many months before and after it.
    Months { months: i32, from: Date },
    /// From one reading of the tenant's first meter to the next.
    Readings,
}

const NEW_YEAR: Date = date(2000, 1, 1);

impl Cycle {
    pub const CALENDAR: Self = Self::Months {
        months: 1,
        from: NEW_YEAR,
    };

    pub(super) fn read(entry: Entry<'_>) -> Result<Self> {
        if !entry.is_table() {
            return match entry.text() {
                Ok("readings") => Ok(Self::Readings),
                _ => Err(entry.error(
                    "give \"readings\", or a table such as { months = 3, from = 2026-01-15 }",
                )),
            };
        }
        let section = entry.section(&["months", "from"])?;
        Ok(Self::Months {
            months: section.or("months", 1, |entry| entry.integer(1..=24))?,
            from: section.or("from", NEW_YEAR, Entry::date)?,
        })
    }

    /// A day on which one of the months begins by which monthly charges are counted.
    pub fn first_day(self) -> Date {
        match self {
            Self::Months { from, .. } => from,
            Self::Readings => NEW_YEAR,
        }
    }
}
