//! Where a ledger differs from one that was derived again.

use std::collections::{BTreeMap, BTreeSet};

use crate::{
    ledger::Quarter,
    model::{Result, Time, channel::ELECTRICAL},
    store::{
        Database,
        ledger::{
            Day, EMPTY_DAY, LedgerId, QUARTERS_PER_DAY, StoredCounter, Version, counters, ledgers,
            quarters, start_of,
        },
    },
};

struct Side<'a> {
    database: &'a Database,
    counters: BTreeMap<String, StoredCounter>,
}

impl<'a> Side<'a> {
    fn of((database, ledger): (&'a Database, LedgerId), version: Version) -> Result<Self> {
        let counters = counters::of_ledger(database, ledger, version)?
            .into_iter()
            .collect();
        Ok(Self { database, counters })
    }

    fn days(&self, channel: &str) -> Result<Vec<i64>> {
        self.counters
            .get(channel)
            .map_or(Ok(Vec::new()), |counter| {
                quarters::days(self.database, *counter)
            })
    }

    fn day(&self, channel: &str, day: i64) -> Result<Option<Day>> {
        self.counters
            .get(channel)
            .map_or(Ok(Some(EMPTY_DAY)), |counter| {
                quarters::read_day(self.database, *counter, day)
            })
    }
}

/// Visits each counter's days in a current ledger and in a draft. A day whose row is damaged is None.
pub fn each_day_of_both(
    current: (&Database, LedgerId),
    draft: (&Database, LedgerId),
    mut visit: impl FnMut(&str, i64, Option<&Day>, Option<&Day>),
) -> Result<()> {
    let old = Side::of(current, Version::Current)?;
    let new = Side::of(draft, Version::Draft)?;
    for channel in BTreeSet::from_iter(old.counters.keys().chain(new.counters.keys())) {
        for day in BTreeSet::from_iter([old.days(channel)?, new.days(channel)?].concat()) {
            visit(
                channel,
                day,
                old.day(channel, day)?.as_ref(),
                new.day(channel, day)?.as_ref(),
            );
        }
    }
    Ok(())
}

/// The first and the last quarter-hour of each day in which a current ledger and a draft differ.
/// Earlier rules kept less, so there only the use of the electrical counters is compared.
pub fn differences(
    current: (&Database, LedgerId),
    draft: (&Database, LedgerId),
) -> Result<BTreeSet<Time>> {
    let compares_all = ledgers::has_present_rules(current.0, current.1)?;
    let usage = |quarter: Option<Quarter>| quarter.map(|quarter| quarter.usage);
    let is_same = |a, b| {
        if compares_all {
            a == b
        } else {
            usage(a) == usage(b)
        }
    };
    let mut found = BTreeSet::new();
    each_day_of_both(current, draft, |channel, day, old, new| {
        if compares_all || ELECTRICAL.contains(&channel) {
            let differs = |position: &usize| {
                old.zip(new)
                    .is_none_or(|(a, b)| !is_same(a[*position], b[*position]))
            };
            let mut positions = (0..QUARTERS_PER_DAY).filter(differs);
            let ends = [positions.next(), positions.next_back()];
            found.extend(
                ends.into_iter()
                    .flatten()
                    .map(|position| start_of(day, position)),
            );
        }
    })?;
    Ok(found)
}
