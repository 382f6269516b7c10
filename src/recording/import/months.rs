//! What a meter used in each month, before a change and after it.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use crate::{
    ledger::{Micro, to_exact},
    model::{Exact, Result, Span, Time, Zone, channel::ACTIVE_IMPORT, time::QUARTER},
    policy::Pace,
    store::{
        Database,
        ledger::{Version, counters, ledgers, quarters, start_of},
    },
};

#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct Month {
    pub meter: String,
    pub month: String,
    /// Of active import.
    pub before_kwh: Exact,
    pub after_kwh: Exact,
    /// The other counters that change.
    pub counters: Vec<CounterMonth>,
}

#[derive(Debug, PartialEq, Eq, Serialize)]
pub struct CounterMonth {
    pub counter: String,
    pub before: Exact,
    pub after: Exact,
}

/// What is known of each counter's use, by the start of the month.
pub struct Monthly {
    sums: BTreeMap<String, BTreeMap<Time, Micro>>,
    /// Over the quarter-hours in which it counted.
    pub paces: BTreeMap<String, Pace>,
}

impl Monthly {
    pub fn of(database: &Database, meter: &str, zone: Zone) -> Result<Self> {
        let mut sums = BTreeMap::new();
        let mut paces = BTreeMap::new();
        let Some(ledger) = ledgers::find(database, meter)? else {
            return Ok(Self { sums, paces });
        };
        for (channel, counter) in counters::of_ledger(database, ledger, Version::Current)? {
            let pace: &mut Pace = paces.entry(channel.clone()).or_default();
            let own: &mut BTreeMap<Time, Micro> = sums.entry(channel).or_default();
            let mut month = Span::month_of(Time::EARLIEST.local(zone).date(), zone);
            for day in quarters::days(database, counter)? {
                // A damaged day is about to be derived again.
                let found = quarters::read_day(database, counter, day)?;
                for (position, quarter) in found.iter().flatten().enumerate() {
                    let Some(quarter) = quarter else { continue };
                    let start = start_of(day, position);
                    if !month.contains(start) {
                        month = Span::month_of(start.local(zone).date(), zone);
                    }
                    if quarter.usage.energy > 0 {
                        pace.add(quarter.usage.energy, QUARTER);
                    }
                    let sum = own.entry(month.from).or_default();
                    *sum = sum.saturating_add(quarter.usage.energy);
                }
            }
        }
        Ok(Self { sums, paces })
    }

    fn used(&self, channel: &str, month: Time) -> Exact {
        to_exact(
            self.sums
                .get(channel)
                .and_then(|sums| sums.get(&month))
                .copied()
                .unwrap_or(0),
        )
    }

    /// The months that change, and those of `span` that have any quarter-hour.
    pub fn until(&self, after: &Self, meter: &str, span: Option<Span>, zone: Zone) -> Vec<Month> {
        let both = || self.sums.iter().chain(&after.sums);
        let others = BTreeSet::from_iter(
            both()
                .map(|(name, _)| name)
                .filter(|name| *name != ACTIVE_IMPORT),
        );
        let month = |start: Time| {
            let change = |counter: &&String| CounterMonth {
                counter: (*counter).clone(),
                before: self.used(counter, start),
                after: after.used(counter, start),
            };
            let month = Month {
                meter: meter.to_owned(),
                month: start.local(zone).strftime("%Y-%m").to_string(),
                before_kwh: self.used(ACTIVE_IMPORT, start),
                after_kwh: after.used(ACTIVE_IMPORT, start),
                counters: others
                    .iter()
                    .map(change)
                    .filter(|it| it.before != it.after)
                    .collect(),
            };
            let is_touched = span
                .is_some_and(|span| span.overlaps(Span::month_of(start.local(zone).date(), zone)));
            (is_touched || month.before_kwh != month.after_kwh || !month.counters.is_empty())
                .then_some(month)
        };
        let starts = BTreeSet::from_iter(both().flat_map(|(_, sums)| sums.keys().copied()));
        starts.into_iter().filter_map(month).collect()
    }
}
