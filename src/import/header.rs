//! Finds the header of a table of no known layout, and with it the separator and what each column holds.

use std::cmp::Reverse;

use super::{
    Stamps, Unit, Values, advice, date, in_row,
    job::{Job, Output},
    number, quoted,
    roles::{Role, Roles, normalised},
    table::{Extent, NET, Sum, Table, TimeColumns, ValueColumn, add_column},
    top::{Top, TopRow},
};
use crate::model::{Failure, Result, channel, nearest};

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

/// A column of values, its meter if it names one, and its channel.
type Valued<'a, 'b> = (usize, Option<&'a str>, &'b str);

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

    /// Once the user says which columns hold values, the others are passed over.
    fn values(
        &self,
        job: &Job<'a>,
        has_meter: bool,
        out: &mut Output<'_>,
    ) -> Result<Vec<Valued<'a, '_>>, Fault> {
        let is_chosen = self
            .mapped
            .iter()
            .any(|(_, role)| matches!(role, Role::Value(..)));
        let is_by_the_book = job.settings.values.is_none_or(|it| it == Values::Counter);
        let has_mapped_time = !self.mapped_as(&Role::Time).is_empty();
        let own = self
            .roles
            .iter()
            .enumerate()
            .filter(|(index, _)| !self.is_mapped(*index));
        let mut values = Vec::new();
        let mut passed_over = Vec::new();
        for (index, role) in self
            .mapped
            .iter()
            .map(|(index, role)| (*index, role))
            .chain(own)
        {
            let title = quoted(&self.titles[index]);
            let is_first = self.is_mapped(index) || self.titled(role) == Some(index);
            let is_wanted = |meter: &Option<&str>, name: &String| match meter {
                _ if self.is_mapped(index) || !is_chosen => true,
                _ if self.mapped.iter().any(|(_, other)| other == role) => false,
                Some(_) => !has_meter,
                None => is_by_the_book && job.channels.contains(name),
            };
            match role {
                Role::Value(meter, name) if !is_wanted(meter, name) => passed_over.push(title),
                Role::Time | Role::Date if has_mapped_time => {}
                Role::Value(..) | Role::Time | Role::Date | Role::Meter if !is_first => {
                    return Err(format!(
                        "column {title} repeats an earlier one; remove one of them"
                    )
                    .into());
                }
                Role::Value(meter, name) => values.push((index, *meter, name.as_str())),
                Role::Refused(_) | Role::Unknown if is_chosen && !self.is_mapped(index) => {
                    passed_over.push(title)
                }
                Role::Refused(why) => {
                    return Err(format!("{why}. --ignore-column {title} skips it").into());
                }
                Role::Unknown => {
                    return Err(Fault::Unclear(unknown_column(&self.titles[index], job)));
                }
                _ => {}
            }
        }
        if !passed_over.is_empty() {
            out.note(format!(
                "these columns are passed over: {}",
                passed_over[..passed_over.len().min(20)].join(", ")
            ));
        }
        Ok(values)
    }

    /// What its title says, or the row below that, or the first cell.
    fn told_unit(&self, column: usize) -> Option<Unit> {
        let in_title = Unit::in_title(&self.titles[column]).map(|(unit, _)| unit);
        let in_cell = || {
            self.sample(column)
                .rsplit_once(' ')
                .filter(|(number, _)| number::is_number(number))
                .and_then(|(_, unit)| Unit::named(unit))
        };
        in_title
            .or_else(|| Unit::named(self.below?.cell(column)))
            .or_else(in_cell)
    }

    fn unit(&self, job: &Job<'a>, column: usize, name: &str) -> Result<Option<Unit>, Fault> {
        let name = if name == NET {
            channel::ACTIVE_IMPORT
        } else {
            name
        };
        let Some(own) = Unit::of_channel(name) else {
            return Ok(None);
        };
        let title = quoted(&self.titles[column]);
        let flag = job
            .settings
            .unit
            .filter(|it| channel::is_counter(name) || it.is_power);
        let flag = flag
            .and_then(|it| {
                it.like_for(if own.is_power {
                    channel::ACTIVE_IMPORT
                } else {
                    name
                })
            })
            .filter(|it| it.counted_in == own.counted_in);
        // A column that is called `active_import_kwh` may hold Wh all the same.
        let is_only_its_name = normalised(&self.titles[column]) == name;
        let unit = match (self.told_unit(column).filter(|_| !is_only_its_name), flag) {
            (Some(told), Some(flag))
                if told.convert(1.into()) != flag.convert(1.into())
                    || told.is_power != flag.is_power =>
            {
                return Err(format!("column {title} is in {}, but --unit says {}; leave that out, or correct the header", told.name, flag.name).into());
            }
            (Some(unit), _) | (None, Some(unit)) => unit,
            (None, None)
                if self.is_mapped(column)
                    && !is_only_its_name
                    && own.counted_in != "m³"
                    && !matches!(self.roles[column], Role::Value(Some(_), _)) =>
            {
                return Err(format!("nothing tells the unit of column {} ({title}); look it up, and add --unit kWh, Wh, MWh, kW or W", column + 1).into());
            }
            (None, None) => own,
        };
        if unit.counted_in != own.counted_in || (own.is_power && !unit.is_power) {
            return Err(format!(
                "column {title} is in {}, and {name} in {}; give it another channel with --column",
                unit.name, own.name
            )
            .into());
        }
        Ok(Some(unit))
    }

    fn kind(
        &self,
        job: &Job<'a>,
        counters: &[(usize, Option<Unit>)],
        has_end: bool,
    ) -> Result<Values, Fault> {
        let is_power = |(_, unit): &(usize, Option<Unit>)| unit.is_some_and(|it| it.is_power);
        let is_open = |(column, _): &(usize, Option<Unit>)| {
            self.is_mapped(*column) && !matches!(self.roles[*column], Role::Value(..))
        };
        let kind = match job.settings.values {
            Some(kind) => kind,
            None if counters.iter().any(is_power) => Values::Power,
            None if has_end => Values::Interval,
            // Among columns that are named for their meters, one more is of the same kind.
            None if counters.iter().all(is_open) && !counters.is_empty() => {
                let why = "nothing tells what its values are; add --values counter if they are what the counter showed, or \
                           --values interval if they are what was used in each row's interval";
                return Err(why.to_owned().into());
            }
            None => Values::Counter,
        };
        match counters.iter().find(|it| is_power(it) != (kind == Values::Power)) {
            Some((column, unit)) => Err(format!(
                "column {} is in {}, which does not fit --values {kind}: W and kW are power, and Wh and kWh are not. Check --values and --unit",
                quoted(&self.titles[*column]),
                unit.map_or("", |it| it.name)
            )
            .into()),
            None => Ok(kind),
        }
    }

    fn sums(
        &self,
        job: &Job<'a>,
        has_meter: bool,
        has_end: bool,
        out: &mut Output<'_>,
    ) -> Result<(Values, Vec<Sum<'a>>), Fault> {
        let values = self.values(job, has_meter, out)?;
        let units = values
            .iter()
            .map(|(column, _, name)| self.unit(job, *column, name))
            .collect::<Result<Vec<_>, _>>()?;
        let is_counter = |name: &str| name == NET || channel::is_counter(name);
        let counters = values
            .iter()
            .zip(&units)
            .filter(|((.., name), _)| is_counter(name));
        let kind = self.kind(
            job,
            &Vec::from_iter(counters.map(|((column, ..), unit)| (*column, *unit))),
            has_end,
        )?;
        let mut sums = Vec::new();
        for ((column, meter, name), unit) in values.into_iter().zip(units) {
            let title = quoted(&self.titles[column]);
            if kind != Values::Counter && name != NET && !channel::is_judged(name) {
                return Err(format!(
                    "column {title} is no counter, so it has no intervals; count it as one with --column '{}=active_import_kwh', or skip it with --ignore-column {title}",
                    column + 1
                )
                .into());
            } else if kind == Values::Counter && name == NET {
                return Err("`net` is for --values interval and --values power; a counter never runs backwards".to_owned().into());
            } else if name != NET && !job.channels.contains(name) {
                let usual = if name.ends_with("_m3") {
                    "water_m3"
                } else {
                    channel::ACTIVE_IMPORT
                };
                out.note(format!("{name} is kept as a counter of its own, which only a tariff that names it bills; if it is {usual}, give --column '{}={usual}'", column + 1));
            }
            add_column(
                &mut sums,
                meter,
                name,
                ValueColumn::new(column, name, unit, kind),
            );
        }
        Ok((kind, sums))
    }

    fn check_meters(
        job: &Job<'a>,
        sums: &[Sum<'a>],
        meter: Option<usize>,
        is_mapped: bool,
    ) -> Result<(), String> {
        let is_other = |sum: &Sum<'_>| {
            sum.meter.is_some_and(|own| {
                meter.is_some() || job.only_meter.is_some_and(|only| only != own)
            })
        };
        if let Some(sum) = sums
            .iter()
            .find(|sum| sum.meter.is_none() && meter.is_none())
            && job.only_meter.is_none()
            && sums.iter().any(|other| other.meter.is_some())
        {
            let number = sum.columns[0].index + 1;
            return Err(format!(
                "column {number} does not name its meter, as the others do; name it with --column '{number}=NAME:{}'",
                sum.channel
            ));
        }
        let why = if sums.iter().any(is_other) {
            "its columns are named for their meters; leave out --meter, and any `meter` column with --ignore-column meter"
        } else if meter.is_none()
            && job.only_meter.is_none()
            && sums.iter().any(|sum| sum.meter.is_none())
        {
            "the header has no `meter` column; add one, or name the meter with --meter"
        } else if meter.is_some()
            && job.only_meter.is_some()
            && !is_mapped
            && job.settings.only.is_none()
        {
            "the file names its meters; leave out --meter, or add --ignore-column meter"
        } else {
            return Ok(());
        };
        Err(why.to_owned())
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

fn unknown_column(title: &str, job: &Job<'_>) -> String {
    let name = normalised(title);
    let unit = Unit::in_title(title).map(|(unit, _)| unit.name);
    // To rename `Active imprt (Wh)` to `active_import_kwh` would bill a thousand times as much.
    let channels = job
        .channels
        .iter()
        .map(String::as_str)
        .filter(|it| Some(channel::unit(it)) == unit || channel::unit(it).is_empty());
    let hint = match nearest(
        &name,
        channels
            .chain(["time", "date", "meter"])
            .chain(job.meters.names()),
    ) {
        Some(name) => format!("did you mean `{name}`? Otherwise say"),
        None => "say".to_owned(),
    };
    format!(
        "column {0} is not known; {hint} what it holds with --column, or skip it with --ignore-column {0}",
        quoted(title)
    )
}
