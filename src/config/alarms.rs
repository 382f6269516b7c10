//! `[[alarm]]`: limits on what the meters show.

use std::{sync::Arc, time::Duration};

use super::{Meter, Task, Tree, billing::Times, names, values::one_or_more};
use crate::{
    document::{Entry, Section},
    model::{
        Exact, Result,
        channel::{self, ACTIVE_IMPORT, ACTIVE_POWER},
        did_you_mean,
    },
};

const KEYS: &[&str] = &[
    "name", "meters", "channel", "above", "below", "clear_at", "for", "when",
];
pub const PROJECTED_DEMAND: &str = "projected_demand_kw";
pub const UNACCOUNTED: &str = "unaccounted_percent";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limit {
    pub name: String,
    pub meters: Vec<String>,
    pub channel: String,
    /// Otherwise it is raised below `level`.
    pub is_upper: bool,
    pub level: Exact,
    pub clear_at: Exact,
    pub lasting: Duration,
    pub when: Times,
}

impl Limit {
    pub fn side(&self) -> &'static str {
        if self.is_upper { "above" } else { "below" }
    }

    pub fn is_passed_by(&self, value: Exact) -> bool {
        if self.is_upper {
            value > self.level
        } else {
            value < self.level
        }
    }

    pub fn is_cleared_by(&self, value: Exact) -> bool {
        if self.is_upper {
            value <= self.clear_at
        } else {
            value >= self.clear_at
        }
    }
}

/// What the jobs read.
pub struct Readable<'a> {
    pub meters: &'a [Meter],
    pub tasks: &'a [Arc<Task>],
    pub tree: &'a Tree,
}

impl Readable<'_> {
    fn polled_channels<'a>(&'a self, meter: &'a str) -> impl Iterator<Item = &'a str> {
        let wiring = self
            .meters
            .iter()
            .find(|it| it.name == meter)
            .and_then(|it| it.wiring.as_ref());
        let tasks = move || self.tasks.iter().filter(move |task| task.meter == meter);
        let channels = wiring.into_iter().flat_map(|it| &it.profile.channels);
        channels
            .filter(move |it| {
                it.groups()
                    .any(|group| tasks().any(|task| task.job.groups.contains(group)))
            })
            .map(|it| it.name.as_str())
    }

    /// A virtual meter has the power of its parts, and nothing else that they show.
    fn has(&self, meter: &Meter, name: &str) -> bool {
        let position = self.tree.position(&meter.name);
        let all_have = |wanted: &str| {
            position
                .parts
                .iter()
                .all(|(part, _)| self.polled_channels(part).any(|it| it == wanted))
        };
        match name {
            UNACCOUNTED => !position.children.is_empty(),
            PROJECTED_DEMAND => all_have(ACTIVE_POWER) && all_have(ACTIVE_IMPORT),
            _ => (!meter.is_virtual || name == ACTIVE_POWER) && all_have(name),
        }
    }

    fn why_not(&self, name: &str) -> String {
        let polled = self
            .meters
            .iter()
            .flat_map(|meter| self.polled_channels(&meter.name));
        let is_offered = self
            .meters
            .iter()
            .filter_map(|it| it.wiring.as_ref())
            .any(|it| it.profile.channel(name).is_some());
        match name {
            UNACCOUNTED => "that needs a meter which is the `parent` of others".to_owned(),
            PROJECTED_DEMAND => {
                "that needs jobs which read the groups `energy` and `live`".to_owned()
            }
            _ if is_offered => format!(
                "a [[job]] must read its group, `{}`, from a meter that has it",
                channel::group(name)
            ),
            _ => did_you_mean(
                name,
                std::collections::BTreeSet::from_iter(
                    polled.chain([PROJECTED_DEMAND, UNACCOUNTED]),
                ),
            ),
        }
    }
}

pub fn read(root: &Section<'_>, readable: &Readable<'_>) -> Result<Vec<Limit>> {
    let sections = root.each("alarm", KEYS)?;
    names::require_unique(&sections)?;
    sections
        .iter()
        .map(|section| limit(section, readable))
        .collect()
}

fn meters(
    section: &Section<'_>,
    readable: &Readable<'_>,
    channel: Entry<'_>,
) -> Result<Vec<String>> {
    let name = channel.text()?;
    let mut chosen = Vec::new();
    let Some(list) = section.get("meters") else {
        chosen.extend(
            readable
                .meters
                .iter()
                .filter(|it| readable.has(it, name))
                .map(|it| it.name.clone()),
        );
        return match chosen.is_empty() {
            true => Err(channel.error(format!(
                "no meter gives {name:?}; {}",
                readable.why_not(name)
            ))),
            false => Ok(chosen),
        };
    };
    for entry in one_or_more(list) {
        let meter = names::resolve(entry, entry.text()?, "meter", readable.meters, |it| {
            &it.name
        })?;
        if !readable.has(meter, name) {
            return Err(entry.error(format!(
                "meter {:?} does not give {name:?}; {}",
                meter.name,
                readable.why_not(name)
            )));
        }
        chosen.push(meter.name.clone());
    }
    match chosen.is_empty() {
        true => {
            Err(list.error("the list is empty; remove it for all meters that have the channel"))
        }
        false => Ok(chosen),
    }
}

fn limit(section: &Section<'_>, readable: &Readable<'_>) -> Result<Limit> {
    let channel = section.need("channel")?;
    if channel::is_judged(channel.text()?) {
        return Err(channel.error(
            "a counter only rises, so this would never clear; use a power, or projected_demand_kw",
        ));
    }
    let (entry, is_upper) = match (section.get("above"), section.get("below")) {
        (Some(above), None) => (above, true),
        (None, Some(below)) => (below, false),
        (Some(_), Some(below)) => {
            return Err(below.error("give either this or `above`; a range takes two alarms"));
        }
        (None, None) => {
            return Err(section
                .place()
                .error("alarm lacks its limit; add `above` or `below`"));
        }
    };
    let level = entry.decimal()?;
    let limit = Limit {
        name: names::label(section.need("name")?)?,
        meters: meters(section, readable, channel)?,
        channel: channel.string()?,
        is_upper,
        level,
        clear_at: section.or("clear_at", level, Entry::decimal)?,
        lasting: section.or("for", Duration::ZERO, |it| {
            it.duration(Duration::ZERO..=Duration::from_secs(31 * 24 * 3600))
        })?,
        when: section.or("when", Times::default(), Times::read)?,
    };
    let is_never_negative =
        limit.channel == PROJECTED_DEMAND || ["V", "Hz"].contains(&channel::unit(&limit.channel));
    if limit.is_passed_by(limit.clear_at) {
        let side = if is_upper {
            "at or below `above`"
        } else {
            "at or above `below`"
        };
        return Err(section.need("clear_at")?.error(format!(
            "it must be {side}, or the alarm would clear while it is still raised"
        )));
    } else if is_never_negative
        && if is_upper {
            limit.clear_at.is_negative()
        } else {
            level <= Exact::ZERO
        }
    {
        return Err(entry.error(format!(
            "{} is never below 0, so this alarm could not be both raised and cleared",
            limit.channel
        )));
    }
    if limit.channel.starts_with("power_factor")
        && !(Exact::from(-1)..=Exact::from(1)).contains(&level)
    {
        return Err(entry.error("a power factor lies between -1 and 1; write 90 % as 0.9"));
    } else if !limit.when.can_outlast(limit.lasting) {
        return Err(section
            .need("for")?
            .error("`when` never holds for so long; shorten this, or widen that"));
    }
    Ok(limit)
}
