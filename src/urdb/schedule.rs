//! The database's tables of months by hours, as the rules of a `when`.

use rust_decimal::prelude::ToPrimitive;
use serde_json::Value;

use super::record::{Record, malformed, number};
use crate::model::Result;

const MONTHS: [&str; 12] = [
    "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec",
];
const HOURS: usize = 24;

/// The days, unless it is all of them, and a flag for each hour.
type Times = (Option<&'static str>, Vec<bool>);

/// The period of each hour of each month, on weekdays and at weekends.
pub struct Schedule([Vec<Vec<usize>>; 2]);

fn periods_in(key: &str, items: &[Value], length: usize, periods: usize) -> Result<Vec<usize>> {
    if items.len() != length {
        return Err(malformed(
            key,
            format!(
                "has a list of {} periods where {length} are needed",
                items.len()
            ),
        ));
    }
    let period = |item| {
        let found = number(key, Some(item))?
            .filter(|it| it.is_integer())
            .and_then(|it| it.to_usize());
        found
            .filter(|it| *it < periods)
            .ok_or_else(|| malformed(key, "names a period that has no prices"))
    };
    items.iter().map(period).collect()
}

/// Each with its first, and one past its last.
fn runs(chosen: &[bool]) -> impl Iterator<Item = (usize, usize)> {
    let starts = (0..chosen.len()).filter(|it| chosen[*it] && (*it == 0 || !chosen[it - 1]));
    starts.map(|start| {
        (
            start,
            start + chosen[start..].iter().take_while(|it| **it).count(),
        )
    })
}

/// None for all of them.
fn key(name: &str, chosen: &[bool], range: impl Fn((usize, usize)) -> String) -> Option<String> {
    chosen.contains(&false).then(|| {
        format!(
            "{name} = \"{}\"",
            Vec::from_iter(runs(chosen).map(range)).join(", ")
        )
    })
}

impl Schedule {
    /// `kind` is `energy` or `demand`. With one period it may be absent.
    pub fn by_hour(record: &Record, kind: &str, periods: usize) -> Result<Self> {
        let table = |days: &str| {
            let key = format!("{kind}{days}schedule");
            match record.list(&key)? {
                [] if periods == 1 => Ok(vec![vec![0; HOURS]; MONTHS.len()]),
                months if months.len() == MONTHS.len() => months
                    .iter()
                    .map(|hours| {
                        periods_in(
                            &key,
                            hours.as_array().map_or(&[], Vec::as_slice),
                            HOURS,
                            periods,
                        )
                    })
                    .collect(),
                _ => Err(malformed(&key, "does not have twelve months")),
            }
        };
        Ok(Self([table("weekday")?, table("weekend")?]))
    }

    pub fn by_month(record: &Record, periods: usize) -> Result<Self> {
        let key = "flatdemandmonths";
        let months = match record.list(key)? {
            [] if periods == 1 => vec![0; MONTHS.len()],
            items => periods_in(key, items, MONTHS.len(), periods)?,
        };
        let table = Vec::from_iter(months.into_iter().map(|period| vec![period; HOURS]));
        Ok(Self([table.clone(), table]))
    }

    /// The line `when = ...` for these periods; empty for all times, and None if they never hold.
    pub fn when(&self, is_chosen: impl Fn(usize) -> bool) -> Option<String> {
        let mut found: Vec<(Times, [bool; 12])> = Vec::new();
        for month in 0..MONTHS.len() {
            let [weekday, weekend] = self
                .0
                .each_ref()
                .map(|table| Vec::from_iter(table[month].iter().map(|it| is_chosen(*it))));
            let parts = if weekday == weekend {
                vec![(None, weekday)]
            } else {
                vec![(Some("mon-fri"), weekday), (Some("sat-sun"), weekend)]
            };
            for times in parts.into_iter().filter(|(_, hours)| hours.contains(&true)) {
                let place = found
                    .iter()
                    .position(|(known, _)| *known == times)
                    .unwrap_or_else(|| {
                        found.push((times, [false; 12]));
                        found.len() - 1
                    });
                found[place].1[month] = true;
            }
        }
        let rules = Vec::from_iter(
            found
                .iter()
                .map(|((days, hours), months)| rule(*days, hours, months)),
        );
        match &rules[..] {
            [] => None,
            [only] if only.is_empty() => Some(String::new()),
            [only] => Some(format!("when = {{ {only} }}\n")),
            _ => Some(format!(
                "when = [\n{}]\n",
                String::from_iter(rules.iter().map(|it| format!("    {{ {it} }},\n")))
            )),
        }
    }
}

fn rule(days: Option<&str>, hours: &[bool], months: &[bool]) -> String {
    let of_months = |(first, end): (usize, usize)| match end - first {
        1 => MONTHS[first].to_owned(),
        _ => format!("{}-{}", MONTHS[first], MONTHS[end - 1]),
    };
    let keys = [
        key("months", months, of_months),
        days.map(|days| format!("days = \"{days}\"")),
        key("hours", hours, |(first, end)| {
            format!("{first:02}:00-{end:02}:00")
        }),
    ];
    Vec::from_iter(keys.into_iter().flatten()).join(", ")
}
