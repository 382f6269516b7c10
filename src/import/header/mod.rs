//! Finds the header of a table of no known layout, and with it the separator and what each column holds.

mod values;

use std::cmp::Reverse;

use super::{
    Stamps, Unit, Values, advice, date, in_row,
    job::{Job, Output},
    roles::{Role, Roles, normalised},
    table::{Extent, Table, TimeColumns},
    top::{Top, TopRow},
};
use crate::model::{Failure, Result};

/// A row that may be the header.
struct Candidate<'a, 't> {
    separator: u8,
    row: u64,
    titles: Vec<String>,
    roles: Vec<Role<'a>>,
    /// The columns that `--column` names, each with its role.
    mapped: Vec<(usize, Role<'a>)>,
    /// The row right below it, which may hold units, and the first with values.
    below: Option<&'t TopRow>,
    first: Option<&'t TopRow>,
}

/// Why a table cannot be read. For an `Unclear` one, the error goes on to advise a command.
enum Fault {
    Unclear(String),
    Plain(String),
}

impl From<String> for Fault {
    fn from(why: String) -> Self {
        Self::Plain(why)
    }
}

pub fn find<'a>(job: &Job<'a>, tops: &[Top], out: &mut Output<'_>) -> Result<Table<'a>> {
    let roles = job.roles();
    let meanings = job
        .settings
        .columns
        .iter()
        .map(|it| roles.of_meaning(&it.meaning));
    let meanings = meanings
        .collect::<Result<Vec<_>, _>>()
        .map_err(Failure::input)?;
    let by_number =
        job.settings.columns.iter().all(|it| it.place().is_some()) && !meanings.is_empty();
    let candidates = tops.iter().flat_map(|top| match by_number {
        true => Vec::from_iter(Candidate::above_values(top, &roles, &meanings)),
        false => top
            .candidates()
            .map(|place| Candidate::at(top, place, &roles))
            .collect(),
    });
    let rank = |it: &Candidate<'_, '_>| {
        let named = job
            .settings
            .columns
            .iter()
            .filter(|mapping| mapping.column_in(&it.titles).is_ok());
        (named.count(), it.likeness(), Reverse(it.row))
    };
    let ranked = candidates
        .map(|it| (rank(&it), it))
        .filter(|((named, likeness, _), _)| named + likeness > 0);
    let Some((_, mut best)) = ranked.reduce(|best, next| if next.0 > best.0 { next } else { best })
    else {
        let trouble = tops.iter().rev().find_map(|top| top.trouble.clone());
        return Err(trouble.unwrap_or_else(|| {
            match tops[0].rows.iter().all(|row| row.cells.is_empty()) {
                true => Failure::input("it is empty; check the download"),
                false => Failure::input(format!(
                    "found no header that is known in its first rows{}",
                    advice::on(job, tops)
                )),
            }
        }));
    };
    for (mapping, role) in job.settings.columns.iter().zip(meanings) {
        best.mapped.push((
            mapping.column_in(&best.titles).map_err(Failure::input)?,
            role,
        ));
    }
    let row = best.row.max(1);
    best.into_table(job, out).map_err(|fault| match fault {
        Fault::Plain(why) => in_row(row, why),
        Fault::Unclear(why) => in_row(row, why + &advice::on(job, tops)),
    })
}

impl<'a, 't> Candidate<'a, 't> {
    fn at(top: &'t Top, place: usize, roles: &Roles<'a, '_>) -> Self {
        let own = &top.rows[place];
        let mut candidate = Self {
            separator: top.separator,
            row: own.number,
            titles: own.cells.clone(),
            roles: own
                .cells
                .iter()
                .map(|title| roles.of_title(title))
                .collect(),
            mapped: Vec::new(),
            below: top.rows.get(place + 1),
            first: top.first_data(place),
        };
        // A sheet with a column for each meter calls its first one anything, or nothing.
        let is_named = |role: &Role<'_>| matches!(role, Role::Value(Some(_), _) | Role::Refused(_));
        let has_meters = candidate.has(is_named);
        let is_over_dates = !own.has_date(0) && candidate.first.is_some_and(|row| row.has_date(0));
        if has_meters && !candidate.has(|role| matches!(role, Role::Time | Role::Date)) {
            match &mut candidate.roles[..] {
                [first @ (Role::Unknown | Role::Unnamed), ..] if is_over_dates => {
                    *first = Role::Date
                }
                all if roles.settings.columns.is_empty() => all
                    .iter_mut()
                    .filter(|it| is_named(it))
                    .for_each(|it| *it = Role::Unknown),
                _ => {}
            }
        }
        candidate
    }

    /// Where all columns are named by number, there may be no header.
    fn above_values(top: &'t Top, roles: &Roles<'a, '_>, meanings: &[Role<'a>]) -> Option<Self> {
        let places = || {
            roles
                .settings
                .columns
                .iter()
                .filter_map(|it| it.place())
                .zip(meanings)
        };
        let time = places()
            .find(|(_, role)| **role == Role::Time)
            .map(|(place, _)| place);
        let least_width = places().map(|(place, _)| place + 1).max()?.max(2);
        let time_in = |row: &TopRow| {
            time.filter(|it| row.has_date(*it))
                .or_else(|| (0..row.cells.len()).find(|it| row.has_date(*it)))
        };
        let mut first = top
            .rows
            .iter()
            .position(|row| row.cells.len() >= least_width && time_in(row).is_some())?;
        let time = time_in(&top.rows[first])?;
        // A row whose date is misspelt, or whose value is empty, is no header.
        let is_data = |row: &TopRow| row.cell(time).starts_with(|it: char| it.is_ascii_digit());
        first -= top.rows[..first]
            .iter()
            .rev()
            .take_while(|row| is_data(row))
            .count();
        let is_units = |row: &TopRow| {
            row.cells.iter().any(|cell| Unit::named(cell).is_some()) && row.cell(time).is_empty()
        };
        let header = top.rows[..first]
            .iter()
            .rposition(|row| !row.cells.is_empty() && !is_units(row));
        let width = top.rows[first..].iter().map(|row| row.cells.len()).max()?;
        let mut candidate = match header.filter(|it| top.rows[*it].cells.len() >= least_width) {
            Some(place) => Self::at(top, place, roles),
            None => Self {
                separator: top.separator,
                row: top.rows[first].number - 1,
                titles: vec![String::new(); width],
                roles: vec![Role::Unnamed; width],
                mapped: Vec::new(),
                below: None,
                first: top.rows.get(first),
            },
        };
        if !candidate.has(|role| matches!(role, Role::Time | Role::Date))
            && time < candidate.roles.len()
        {
            candidate.roles[time] = Role::Date;
            if let Some(next) = candidate
                .roles
                .get_mut(time + 1)
                .filter(|_| date::is_clock(top.rows[first].cell(time + 1)))
            {
                *next = Role::Time;
            }
        }
        Some(candidate)
    }

    fn has(&self, wanted: impl Fn(&Role<'a>) -> bool) -> bool {
        self.roles.iter().any(wanted)
    }

    /// A title row such as `Date;1 May` has fewer kinds of known name than the header below it.
    fn likeness(&self) -> usize {
        2 * usize::from(self.has(|role| matches!(role, Role::Time | Role::Date)))
            + 2 * usize::from(self.has(|role| matches!(role, Role::Value(..) | Role::Refused(_))))
            + usize::from(self.has(|role| *role == Role::Meter))
    }

    fn is_mapped(&self, column: usize) -> bool {
        self.mapped.iter().any(|(place, _)| *place == column)
    }

    fn mapped_as(&self, wanted: &Role<'a>) -> Vec<usize> {
        self.mapped
            .iter()
            .filter(|(_, role)| role == wanted)
            .map(|(place, _)| *place)
            .collect()
    }

    fn titled(&self, wanted: &Role<'a>) -> Option<usize> {
        (0..self.roles.len()).find(|it| self.roles[*it] == *wanted && !self.is_mapped(*it))
    }

    fn sample(&self, column: usize) -> &str {
        self.first.map_or("", |row| row.cell(column))
    }

    fn pair(&self, columns: &[usize]) -> Result<Option<TimeColumns>, String> {
        let holds_clock = |column: usize| date::is_clock(self.sample(column));
        Ok(match *columns {
            [] => None,
            [when] => Some(TimeColumns { when, clock: None }),
            [clock, when] if holds_clock(clock) && !holds_clock(when) => Some(TimeColumns { when, clock: Some(clock) }),
            [when, clock] => Some(TimeColumns { when, clock: Some(clock) }),
            _ => return Err("--column: a time is in one column, or in two for its date and its clock; name no more".to_owned()),
        })
    }

    fn time(&self) -> Result<Option<TimeColumns>, String> {
        let [date, time] = [Role::Date, Role::Time].map(|role| self.titled(&role));
        let mut columns = self.mapped_as(&Role::Time);
        match columns[..] {
            [] => columns.extend(date.into_iter().chain(time)),
            [only] if date::is_clock(self.sample(only)) => {
                columns.splice(..0, date.or(time)).for_each(drop)
            }
            [only] if !self.sample(only).contains(':') => {
                columns.extend(time.filter(|it| date::is_clock(self.sample(*it))))
            }
            _ => {}
        }
        self.pair(&columns)
    }

    fn into_table(self, job: &Job<'a>, out: &mut Output<'_>) -> Result<Table<'a>, Fault> {
        let mapped_meter = self.mapped_as(&Role::Meter).first().copied();
        let meter = mapped_meter.or(self.titled(&Role::Meter));
        let end = self.pair(&self.mapped_as(&Role::End))?;
        let (kind, sums) = self.sums(
            job,
            meter.is_some() || job.only_meter.is_some(),
            end.is_some(),
            out,
        )?;
        let (time, stamps, extent) = match (self.time()?, end) {
            (None, None) => {
                return Err(Fault::Unclear("the header has no `time` column".to_owned()));
            }
            _ if sums.is_empty() => {
                return Err(Fault::Unclear(
                    "the header names no channel, such as `active_import_kwh`".to_owned(),
                ));
            }
            (_, Some(_)) if kind == Values::Counter => {
                return Err("a counter is read at one time, so it has no `end`; give that column as `time`, or check --values".to_owned().into());
            }
            (None, Some(end)) => (end, Stamps::End, Extent::Unstated),
            (Some(time), Some(end))
                if end.clock.unwrap_or(end.when) == time.clock.unwrap_or(time.when) =>
            {
                (time, Stamps::Start, Extent::Range)
            }
            (Some(time), Some(end))
                if time.clock.is_none()
                    && !self.sample(time.when).contains(':')
                    && date::is_clock(self.sample(end.when)) =>
            {
                (
                    TimeColumns {
                        clock: Some(end.when),
                        ..time
                    },
                    Stamps::End,
                    Extent::Unstated,
                )
            }
            (Some(time), Some(end)) => (time, Stamps::Start, Extent::End(end)),
            (Some(time), None) => {
                let is_a_day = time.clock.is_none()
                    && date::parse(self.sample(time.when), "").is_some_and(|it| it.clock.is_none());
                let stamps = job
                    .settings
                    .stamps
                    .or((kind == Values::Counter || is_a_day).then_some(Stamps::Start));
                let why = "nothing tells which end of its interval a row's time names; add --stamps start or --stamps end. A day whose rows \
                           run from 00:15 to 24:00 is stamped at the ends";
                (time, stamps.ok_or(why.to_owned())?, Extent::Unstated)
            }
        };
        Self::check_meters(job, &sums, meter, mapped_meter.is_some())?;
        let is_strict = self
            .mapped
            .iter()
            .all(|(_, role)| !matches!(role, Role::Value(..)));
        Ok(Table {
            separator: self.separator,
            row: self.row,
            says_utc: time
                .clock
                .into_iter()
                .chain([time.when])
                .any(|it| normalised(&self.titles[it]).split('_').next_back() == Some("utc")),
            unnamed: (0..self.roles.len())
                .filter(|it| is_strict && self.roles[*it] == Role::Unnamed && !self.is_mapped(*it))
                .collect(),
            titles: self.titles,
            time,
            stamps,
            extent,
            meter,
            kind,
            sums,
            known: None,
        })
    }
}
