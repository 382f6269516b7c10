//! The columns of a header that hold values: of which meter and channel, in which unit, and whether counters or intervals.

use super::{Candidate, Fault};
use crate::{
    import::{
        Unit, Values,
        job::{Job, Output},
        number, quoted,
        roles::{Role, normalised},
        table::{NET, Sum, ValueColumn, add_column},
    },
    model::{Result, channel, nearest},
};

/// A column of values, its meter if it names one, and its channel.
type Valued<'a, 'b> = (usize, Option<&'a str>, &'b str);

impl<'a> Candidate<'a, '_> {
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

    pub fn sums(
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

    pub fn check_meters(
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
