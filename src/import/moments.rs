//! When a row of a table was, and for how long.

use std::cell::RefCell;

use jiff::{SignedDuration, civil};

use super::{
    DateOrder, Stamps, Values,
    date::{self, Date, Stamp},
    number, quoted,
    rows::Row,
    table::{Extent, Table, TimeColumns},
};
use crate::model::{
    Instants, Time, Zone,
    time::{DAY, HOUR, MINUTE},
};

const EXAMPLES: &str = "2026-10-31, 31/10/2026 08:30 or 2026-10-31T08:30:00+01:00";

#[derive(Clone, Copy)]
pub enum Moment {
    Certain(Time),
    Repeated(Repeated),
    Skipped,
}

#[derive(Clone, Copy)]
pub struct Repeated {
    pub night: civil::Date,
    pub first: Time,
    pub second: Time,
    /// It ends the repeated hour, as 03:00 does. Some files write that twice, and others 02:00.
    pub is_closing: bool,
}

fn cells<'a>(columns: TimeColumns, row: &'a Row<'_>) -> (&'a str, &'a str) {
    (
        row.cell(columns.when),
        columns.clock.map_or("", |column| row.cell(column)),
    )
}

fn joined((when, clock): (&str, &str)) -> String {
    quoted(format!("{when} {clock}").trim())
}

pub fn quoted_time(table: &Table<'_>, row: &Row<'_>) -> String {
    joined(cells(table.time, row))
}

/// The cells of its time, and the end that a range has.
fn written<'a>(table: &Table<'_>, row: &'a Row<'_>) -> ((&'a str, &'a str), &'a str) {
    let (when, clock) = cells(table.time, row);
    let split = |cell| date::range(cell).unwrap_or((cell, ""));
    match table.extent {
        Extent::Range if clock.is_empty() => ((split(when).0, ""), split(when).1),
        Extent::Range => ((when, split(clock).0), split(clock).1),
        _ => ((when, clock), ""),
    }
}

/// A table of many meters has each time in many rows, so the last one is remembered.
#[derive(Default)]
pub struct StampReader(RefCell<(String, String, Option<Stamp>)>);

impl StampReader {
    pub fn of(&self, table: &Table<'_>, row: &Row<'_>) -> Result<Stamp, String> {
        let ((when, clock), _) = written(table, row);
        let (last_when, last_clock, last) = &mut *self.0.borrow_mut();
        if last_when != when || last_clock != clock {
            when.clone_into(last_when);
            clock.clone_into(last_clock);
            *last = date::parse(when, clock);
        }
        last.ok_or_else(|| unreadable(when, table, row))
    }
}

fn unreadable(when: &str, table: &Table<'_>, row: &Row<'_>) -> String {
    if when.is_empty() {
        format!("the date is missing; give every row one, such as {EXAMPLES}")
    } else if number::is_number(when) {
        format!(
            "{} is a number, not a date; format the column as dates, and save it again",
            quoted(when)
        )
    } else {
        format!(
            "{} is not a date and time such as {EXAMPLES}; correct or remove the row",
            quoted_time(table, row)
        )
    }
}

/// A date and time as a clock shows it.
#[derive(Clone, Copy)]
pub struct Wall {
    pub date: civil::Date,
    pub clock: Option<i64>,
    pub offset: Option<i64>,
}

impl Wall {
    fn local(self) -> civil::DateTime {
        civil::DateTime::from(self.date)
            .saturating_add(SignedDuration::from_secs(self.clock.unwrap_or(0)))
    }

    pub fn instants(self, zone: Zone) -> Instants {
        match (self.clock, self.offset) {
            (None, _) => Instants::Once(Time::start_of_day(self.date, zone)),
            (Some(clock), Some(offset)) => {
                Instants::Once(Time::from_utc(self.date.into()) + clock - offset)
            }
            (Some(_), None) => Time::instants(self.local(), zone),
        }
    }

    fn next_day(self) -> Self {
        Self {
            date: self.date.tomorrow().unwrap_or(self.date),
            ..self
        }
    }

    fn earlier(self, seconds: i64) -> Self {
        Self {
            clock: self.clock.map(|clock| clock - seconds),
            ..self
        }
    }
}

pub struct Moments<'a> {
    pub table: &'a Table<'a>,
    pub stamps: StampReader,
    pub zone: Zone,
    pub date_order: DateOrder,
    /// For dates with dots.
    pub dotted_order: DateOrder,
    /// Its rows are stamped at their ends, with the last days of months.
    pub ends_with_its_day: bool,
}

impl Moments<'_> {
    fn on_the_wall(
        &self,
        Stamp {
            date,
            clock,
            offset,
        }: Stamp,
        text: impl Fn() -> String,
    ) -> Result<Wall, String> {
        let order = if matches!(date, Date::Numbers(_, '.')) {
            self.dotted_order
        } else {
            self.date_order
        };
        let date = date.read(order).ok_or_else(|| {
            format!("{} is not a date in the order {order}; correct it, or name another order with --date-order", text())
        })?;
        Ok(Wall {
            date,
            clock,
            offset,
        })
    }

    pub fn wall(&self, row: &Row<'_>) -> Result<Wall, String> {
        self.on_the_wall(self.stamps.of(self.table, row)?, || {
            quoted_time(self.table, row)
        })
    }

    /// Its time, and its length if it tells that.
    pub fn of(&self, row: &Row<'_>) -> Result<(Moment, Option<i64>), String> {
        let mut start = self.wall(row)?;
        if self.ends_with_its_day {
            start = start.next_day();
        }
        let length = match self.table.extent {
            Extent::Unstated | Extent::DayInColumns(_) => None,
            Extent::End(columns) => Some(self.length_to(start, cells(columns, row))?),
            Extent::Range => Some(self.length_to(start, (written(self.table, row).1, ""))?),
            Extent::Minutes(column) => {
                let minutes = row.cell(column).parse::<u32>();
                Some(
                    MINUTE
                        * i64::from(minutes.map_err(|_| {
                            format!(
                                "{} is no number of minutes; correct it",
                                quoted(row.cell(column))
                            )
                        })?),
                )
            }
            Extent::HourNumber(column) => {
                return Ok((
                    Moment::Certain(self.hour_of(start.date, row.cell(column))?),
                    Some(HOUR),
                ));
            }
        };
        Ok((self.moment(start), length))
    }

    fn moment(&self, wall: Wall) -> Moment {
        let is_end = self.table.stamps == Stamps::End && self.table.kind != Values::Counter;
        let repeated = |first, second, is_closing| {
            Moment::Repeated(Repeated {
                night: wall.local().date(),
                first,
                second,
                is_closing,
            })
        };
        let just_before = is_end.then(|| wall.earlier(1).instants(self.zone));
        let is_next = || {
            self.table
                .known
                .as_ref()
                .is_some_and(|it| it.layout.skipped_hour_is_next)
        };
        match (wall.instants(self.zone), just_before) {
            (Instants::Once(time), Some(Instants::Twice(first, _))) => {
                repeated(first + 1, time, true)
            }
            (Instants::Once(time), _) | (Instants::Skipped(time), Some(Instants::Once(_))) => {
                Moment::Certain(time)
            }
            (Instants::Twice(first, second), _) => repeated(first, second, false),
            (Instants::Skipped(time), _) if is_next() => Moment::Certain(time),
            (Instants::Skipped(_), _) => Moment::Skipped,
        }
    }

    /// The shortest time that fits both clocks: on the nights of change, 01:45 ends at 03:00 and 02:45 at 02:00.
    fn length_to(&self, start: Wall, (when, clock): (&str, &str)) -> Result<i64, String> {
        let text = || joined((when, clock));
        let ends = match (
            date::parse(when, clock),
            date::on_day(Date::Known(start.date), when),
        ) {
            (Some(stamp), _) => {
                let end = self.on_the_wall(stamp, text)?;
                // From the 1st to the 31st is a whole month, and to the 1st itself a whole day.
                let is_last_day =
                    end.date == start.date || end.next_day().date.day() == start.date.day();
                [if is_last_day && start.clock.or(end.clock).is_none() {
                    end.next_day()
                } else {
                    end
                }; 2]
            }
            (None, Some(stamp)) => {
                let end = Wall {
                    offset: stamp.offset.or(start.offset),
                    ..self.on_the_wall(stamp, text)?
                };
                [end, end.earlier(-DAY)]
            }
            (None, None) => {
                return Err(format!(
                    "its end {} is not a time such as 08:30 or 2026-10-31 08:30; correct it",
                    text()
                ));
            }
        };
        let instants = |wall: Wall| match wall.instants(self.zone) {
            Instants::Once(time) | Instants::Skipped(time) => [time; 2],
            Instants::Twice(first, second) => [first, second],
        };
        let starts = instants(start);
        let elapsed = ends
            .into_iter()
            .flat_map(instants)
            .flat_map(|end| starts.map(|start| end - start));
        let by_the_clock =
            ends.map(|end| Time::from_utc(end.local()) - Time::from_utc(start.local()));
        let by_the_clock = by_the_clock
            .into_iter()
            .filter(|it| *it <= HOUR && start.offset.is_none());
        let length = elapsed.chain(by_the_clock).filter(|it| *it > 0).min();
        let length = length
            .ok_or_else(|| format!("its end {} is not after its start; correct it", text()))?;
        // Some files name the last minute or second, as in 00:00 to 00:14.
        Ok(match length {
            _ if length % MINUTE == MINUTE - 1 => length + 1,
            _ if length > 5 * MINUTE && length % (5 * MINUTE) == 4 * MINUTE => length + MINUTE,
            _ => length,
        })
    }

    /// `1` and `01:00` are the first hour of the day, and a day has up to 25.
    fn hour_of(&self, day: civil::Date, cell: &str) -> Result<Time, String> {
        let midnight = Time::start_of_day(day, self.zone);
        let hours =
            (Time::start_of_day(day.tomorrow().unwrap_or(day), self.zone) - midnight) / HOUR;
        let number = cell
            .trim_end_matches(":00")
            .parse::<i64>()
            .ok()
            .filter(|it| (1..=hours).contains(it));
        number.map(|number| midnight + (number - 1) * HOUR).ok_or_else(|| {
            format!("{} is not the number of an hour from 1 to {hours}, which that day has in {}; correct it, or name the file's zone with --timezone", quoted(cell), self.zone)
        })
    }

    pub fn skipped(&self, time: &str) -> String {
        format!(
            "{time} does not exist in {}, where the clocks went forward; correct it, or name the file's zone with --timezone (Etc/GMT-1 is UTC+1 all year)",
            self.zone
        )
    }

    pub fn ambiguous(&self, row: &Row<'_>, Repeated { first, second, .. }: Repeated) -> String {
        format!(
            "{} is ambiguous: it happens twice in {}, where the clocks went back; add --repeated-hour first for {} or --repeated-hour second for {}, or write the offset in the file",
            quoted_time(self.table, row),
            self.zone,
            first.in_zone(self.zone),
            second.in_zone(self.zone)
        )
    }
}
