//! Finds a layout's header among a file's first rows, by the titles that are essential to it and in any order.

use super::{
    Stamps, Unit, Values, date, in_row,
    job::Job,
    layout::{Layout, Pattern, fold},
    quoted,
    roles::Role,
    table::{Extent, Known, Sum, Table, TimeColumns, ValueColumn, add_column},
    top::{Top, TopRow},
};
use crate::model::{Result, channel, time::DAY};

/// A row of a day has a column for each hour at least.
const FEWEST_TIMES: usize = 23;

struct Fit<'a, 't> {
    layout: &'a Layout,
    header: &'t TopRow,
    folded: &'t [String],
}

/// None if no layout fits any row.
pub fn table<'a>(job: &Job<'a>, tops: &[Top], layouts: &'a [Layout]) -> Result<Option<Table<'a>>> {
    let roles = job.roles();
    for top in tops {
        let mut above = Vec::new();
        for header in &top.rows[top.candidates()] {
            let folded = Vec::from_iter(header.cells.iter().map(|it| {
                if roles.is_ignored(it) {
                    String::new()
                } else {
                    fold(it)
                }
            }));
            for layout in layouts {
                let has_all =
                    |patterns: &[Pattern], cells| patterns.iter().all(|it| it.is_among(cells));
                if has_all(&layout.needs, &folded)
                    && has_all(&layout.above, &above)
                    && !layout.never_above.is_among(&above)
                    && !is_written_for_meterlog(job, header)
                {
                    let fit = Fit {
                        layout,
                        header,
                        folded: &folded,
                    };
                    if let Some(table) = fit
                        .table(job, top, &above)
                        .map_err(|why| in_row(header.number, why))?
                    {
                        return Ok(Some(table));
                    }
                }
            }
            above.extend(folded);
        }
    }
    Ok(None)
}

/// It has an electrical counter by name, or no title that needs a layout.
fn is_written_for_meterlog(job: &Job<'_>, header: &TopRow) -> bool {
    let roles = || header.cells.iter().map(|title| job.roles().of_title(title));
    let is_electrical = |role: Role<'_>| matches!(role, Role::Value(None, name) if channel::ELECTRICAL.contains(&&*name));
    job.settings.layout.is_none()
        && (roles().any(is_electrical) || roles().all(|role| role != Role::Unknown))
}

impl<'a> Fit<'a, '_> {
    fn all(&self, pattern: &Pattern) -> Vec<usize> {
        (0..self.folded.len())
            .filter(|it| pattern.fits(&self.folded[*it]))
            .collect()
    }

    fn columns(&self, key: &str) -> Vec<usize> {
        let pattern = self.layout.columns.iter().find(|(known, _)| known == key);
        pattern.map_or(Vec::new(), |(_, pattern)| self.all(pattern))
    }

    fn column(&self, key: &str) -> Option<usize> {
        self.columns(key).first().copied()
    }

    fn timing(&self) -> Option<(TimeColumns, Stamps, Extent)> {
        let pair = |date: Option<usize>, time: usize| TimeColumns {
            when: date.unwrap_or(time),
            clock: date.and(Some(time)),
        };
        let [date, end_date, end] = ["date", "end_date", "end"].map(|key| self.column(key));
        if let Some(time) = self.column("time") {
            let stated = end
                .map(|end| Extent::End(pair(end_date, end)))
                .or(self.column("minutes").map(Extent::Minutes));
            return Some((
                pair(date, time),
                Stamps::Start,
                stated.unwrap_or(Extent::Unstated),
            ));
        } else if let Some(end) = end {
            return Some((pair(end_date.or(date), end), Stamps::End, Extent::Unstated));
        }
        let extent = match self.layout.titles_are_times {
            true => Extent::DayInColumns(
                Some(self.times_of_day()).filter(|it| it.len() >= FEWEST_TIMES)?,
            ),
            false => self
                .column("hour_number")
                .map_or(Extent::Unstated, Extent::HourNumber),
        };
        Some((pair(None, date?), Stamps::Start, extent))
    }

    fn times_of_day(&self) -> Vec<(usize, i64, i64)> {
        let clock = |text: &str| date::parse("2000-01-01", text)?.clock;
        let read = |(column, title): (usize, &'_ String)| {
            let (start, end) = date::range(title)?;
            let start = clock(start)?;
            Some((column, start, (clock(end)? - start).rem_euclid(DAY)))
        };
        self.header
            .cells
            .iter()
            .enumerate()
            .filter_map(read)
            .collect()
    }

    /// Each column of values, with its channel. That is empty where the rows name it.
    fn values(&self, extent: &Extent) -> Result<Vec<(usize, &'a str)>, String> {
        let mut values = Vec::new();
        for (name, patterns) in &self.layout.channels {
            let Some(pattern) = patterns.iter().find(|it| it.is_among(self.folded)) else {
                continue;
            };
            let columns = self.all(pattern);
            let choice = |column: &usize| pattern.choice(&self.folded[*column]);
            if let Some(twin) = columns.iter().find(|it| {
                columns
                    .iter()
                    .any(|other| other < it && choice(other) == choice(it))
            }) {
                return Err(format!(
                    "several columns hold {name}, and meters are never added up; skip all but one, as with --ignore-column {}",
                    quoted(self.header.cell(*twin))
                ));
            }
            values.extend(columns.into_iter().map(|it| (it, name.as_str())));
        }
        if let Extent::DayInColumns(times) = extent {
            values = times
                .iter()
                .map(|(column, ..)| (*column, channel::ACTIVE_IMPORT))
                .collect();
        }
        Ok(if values.is_empty() {
            Vec::from_iter(self.column("value").map(|it| (it, "")))
        } else {
            values
        })
    }

    /// `--column` may give one of its columns another channel, or all those of one channel.
    fn remapped(
        &self,
        job: &Job<'a>,
        values: Vec<(usize, &'a str)>,
    ) -> Result<Vec<(usize, &'a str)>, String> {
        let redirect =
            |(column, name)| Ok((column, job.redirected(name).map_err(|it| it.message)?));
        let mut values = values
            .into_iter()
            .map(redirect)
            .collect::<Result<Vec<_>, String>>()?;
        for mapping in job
            .settings
            .columns
            .iter()
            .filter(|it| !channel::is_judged(&it.header))
        {
            let column = mapping.column_in(&self.header.cells)?;
            let is_counter = matches!(job.roles().of_meaning(&mapping.meaning)?, Role::Value(None, name) if channel::is_judged(&name));
            if !is_counter
                || values.iter().any(|(_, name)| name.is_empty())
                || self.layout.titles_are_times
            {
                return Err(format!(
                    "this is the layout {}, which says what its columns are; to count it otherwise, give --column \
                     active_import_kwh=active_export_kwh, or describe all of it with --layout none",
                    self.layout.name
                ));
            }
            values.retain(|(own, _)| *own != column);
            values.push((column, &mapping.meaning));
        }
        Ok(values)
    }

    fn sums(
        &self,
        job: &Job<'a>,
        values: Vec<(usize, &str)>,
        kind: Values,
    ) -> Result<Vec<Sum<'a>>, String> {
        let Layout {
            name: layout,
            unit: own,
            ..
        } = self.layout;
        let flag = job.settings.unit;
        let mut sums = Vec::new();
        for (column, name) in values {
            let told = Unit::in_title(self.header.cell(column)).map(|(unit, _)| unit);
            let unit = own
                .or(flag)
                .and_then(|it| it.like_for(name))
                .or(Unit::of_channel(name));
            if flag.is_some() && (name.is_empty() || own.is_some()) && flag != *own {
                return Err(format!(
                    "this is the layout {layout}, which says what its unit is; leave out --unit. If the file is really in another, correct its header"
                ));
            } else if name.is_empty() && kind != self.layout.values {
                return Err(format!(
                    "this is the layout {layout}, which says what its values are; leave out --values"
                ));
            } else if let Some(unit) = unit.filter(|it| {
                it.is_power != (kind == Values::Power) || told.is_some_and(|told| told != *it)
            }) {
                return Err(format!(
                    "the layout {layout} would read column {} as {kind} values in {}; check --values, --unit and --column, or describe all of it with --layout none",
                    quoted(self.header.cell(column)),
                    unit.name
                ));
            }
            add_column(
                &mut sums,
                None,
                name,
                ValueColumn::new(column, name, unit, kind),
            );
        }
        Ok(sums)
    }

    fn table(
        &self,
        job: &Job<'a>,
        top: &Top,
        above: &[String],
    ) -> Result<Option<Table<'a>>, String> {
        let Some((time, stamps, mut extent)) = self.timing() else {
            return Ok(None);
        };
        let values = self.values(&extent)?;
        if values.is_empty() {
            return Ok(None);
        }
        let by_unit = job
            .settings
            .unit
            .filter(|it| it.is_power)
            .map(|_| Values::Power);
        let kind = job
            .settings
            .values
            .or(by_unit)
            .unwrap_or(self.layout.values);
        let is_open = self.layout.values == Values::Counter && kind != Values::Counter;
        let stamps = match job.settings.stamps {
            Some(flag) if is_open || flag == stamps || kind == Values::Counter => flag,
            None if !is_open => stamps,
            Some(_) => return Err(format!("the layout {} says which end a row's time names; leave out --stamps", self.layout.name)),
            None => return Err("nothing tells which end of its interval a row's time names; add --stamps start or --stamps end".to_owned()),
        };
        if kind == Values::Counter
            && std::mem::replace(&mut extent, Extent::Unstated) != Extent::Unstated
        {
            return Err(format!(
                "the layout {} holds intervals; leave out --values",
                self.layout.name
            ));
        }
        let has_ids = self.layout.columns.iter().any(|(key, _)| key == "id");
        let named_meter = || {
            self.header
                .cells
                .iter()
                .position(|title| !has_ids && job.roles().of_title(title) == Role::Meter)
        };
        Ok(Some(Table {
            separator: top.separator,
            row: self.header.number,
            titles: self.header.cells.clone(),
            time,
            stamps,
            extent,
            says_utc: false,
            meter: self.column("id").or_else(named_meter),
            kind,
            sums: self.sums(job, self.remapped(job, values)?, kind)?,
            unnamed: Vec::new(),
            known: Some(Known {
                layout: self.layout,
                quality: self.column("quality"),
                substitute: self.column("substitute"),
                register: self.columns("register"),
                above: above.to_vec(),
                preamble: top
                    .rows
                    .iter()
                    .take_while(|row| row.number < self.header.number)
                    .map(|row| row.cells.clone())
                    .collect(),
            }),
        }))
    }
}
