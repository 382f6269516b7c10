//! Stores one reading that someone took by hand. It is an import of one row, and can be undone as one.

use serde::Serialize;

use super::Import;
use crate::{
    config::Config,
    ledger::{Entries, Ledger, to_exact},
    model::{Exact, Failure, Result, Time, channel},
    policy::{Neighbours, OnConflict},
    store::{Database, Staging},
    upkeep::History,
};

pub struct HandReading<'a> {
    pub meter: &'a str,
    pub counter: &'a str,
    pub time: Time,
    pub value: Exact,
    pub force: bool,
}

#[derive(Serialize)]
pub struct Entered {
    /// Of the import.
    pub id: i64,
    pub meter: String,
    pub counter: String,
    pub time: Time,
    pub value: Exact,
    /// The last trusted reading before it.
    pub since: Option<Time>,
    pub previous: Option<Exact>,
    pub used: Option<Exact>,
    /// It is stored, and the ledger does not count it.
    pub suspect: bool,
}

impl HandReading<'_> {
    /// In the caller's transaction, which must not be committed after an error.
    pub fn store(&self, database: &Database, config: &Config, now: Time) -> Result<Entered> {
        let Self {
            meter,
            counter,
            time,
            value,
            force,
        } = *self;
        let limits = config.limits(meter);
        let zone = config.site.zone;
        let mut neighbours = Neighbours::default();
        let mut same_time = None;
        let mut ledger = Ledger::default();
        // What was suspect when it was stored may be trusted by now, as after an undo.
        let earlier_names = config.tree.position(meter).was.iter().map(String::as_str);
        for name in earlier_names.chain([meter]) {
            let mut history = History::open(database, name, Default::default())?;
            while let Some(mut entry) = history.read()? {
                let reading = &mut entry.reading;
                ledger.follow_boots(entry.untimed_boot);
                ledger.post(reading, limits, &mut Entries::default());
                same_time = reading
                    .raw(counter)
                    .filter(|_| reading.time == time)
                    .or(same_time);
                if let Some(level) = reading.value(counter).and_then(|it| it.rounded_to(-6)) {
                    neighbours.see((reading.time, level), time);
                }
            }
        }
        let point = (time, value.rounded_to(-6).unwrap_or_default());
        let unit = channel::unit(counter);
        let objection = match same_time.filter(|other| *other != value) {
            Some(other) => Some(format!("{other} {unit} is stored for the same time")),
            None => neighbours.objection(point, ledger.most_per_hour(counter, limits), unit, zone),
        };
        let unless_forced = |objection: Option<String>| match objection.filter(|_| !force) {
            Some(why) => Err(Failure::input(format!(
                "{value} is likely a slip: {why}. Check the display and the meter's name. If the other value is the wrong one, undo \
                 it (`meterlog imports`); only if the meter was really swapped, run `meterlog meter replace`. Nothing was changed; \
                 --force stores it as it is"
            ))),
            None => Ok(()),
        };
        unless_forced(objection)?;
        let mut staging = Staging::new()?;
        staging.add(1, meter, time, &[(counter, value)])?;
        let import = Import {
            config,
            file: &format!("by hand: {value} {unit} at {}", time.on_the_wall(zone)),
            rows: 1,
            on_conflict: if force {
                OnConflict::Replace
            } else {
                OnConflict::Refuse
            },
            force,
            now,
        };
        let imported = import.store(staging, database, &mut |_, _| {})?;
        unless_forced(imported.grave_misfit)?;
        let suspect = imported.counts.suspect_values > 0;
        let last = neighbours.last();
        Ok(Entered {
            id: imported.id,
            meter: meter.to_owned(),
            counter: counter.to_owned(),
            time,
            value,
            since: last.map(|(time, _)| time),
            previous: last.map(|(_, level)| to_exact(level)),
            used: last
                .filter(|(_, level)| !suspect && *level <= point.1)
                .map(|(_, level)| to_exact(point.1 - level)),
            suspect,
        })
    }
}
