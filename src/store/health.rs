//! Which meters fail and why, with an event when that begins and when it ends.

use std::collections::{BTreeMap, HashMap};

use super::{Database, Miss};
use crate::{
    config::Task,
    model::{Cause, Event, EventKind, Result, Time},
};

pub struct Health {
    /// By meter, then by job.
    problems: HashMap<String, BTreeMap<String, Miss>>,
}

impl Health {
    pub fn load(database: &Database) -> Result<Self> {
        let mut problems: HashMap<String, BTreeMap<String, Miss>> = HashMap::new();
        for (meter, job, cause, message) in database.rows(
            "SELECT meter, job, cause, message FROM problem",
            [],
            |row| row.try_into(),
        )? {
            problems
                .entry(meter)
                .or_default()
                .insert(job, Miss { cause, message });
        }
        Ok(Self { problems })
    }

    pub fn failed(
        &mut self,
        database: &Database,
        task: &Task,
        slot: Time,
        miss: &Miss,
    ) -> Result<Option<Event>> {
        let jobs = self.problems.entry(task.meter.clone()).or_default();
        let was_well = jobs.is_empty();
        if jobs.get(&task.job.name) != Some(miss) {
            database.execute(
                "INSERT OR REPLACE INTO problem VALUES (?, ?, ?, ?)",
                (&task.meter, &task.job.name, miss.cause, &miss.message),
            )?;
            jobs.insert(task.job.name.clone(), miss.clone());
        }
        Ok(was_well.then(|| {
            Event::new(
                EventKind::MeterOffline,
                Some(&task.meter),
                slot,
                &miss.message,
            )
            .with("cause", miss.cause)
        }))
    }

    /// Any answer shows that the line works; a refusal or a bad value is mended only when its own job succeeds.
    pub fn answered(
        &mut self,
        database: &Database,
        task: &Task,
        slot: Time,
    ) -> Result<Option<Event>> {
        let Some(jobs) = self.problems.get_mut(&task.meter) else {
            return Ok(None);
        };
        for (job, _) in jobs.extract_if(.., |job, miss| {
            *job == task.job.name || !matches!(miss.cause, Cause::Exception | Cause::BadValue)
        }) {
            database.execute(
                "DELETE FROM problem WHERE meter = ? AND job = ?",
                (&task.meter, job),
            )?;
        }
        if !jobs.is_empty() {
            return Ok(None);
        }
        self.problems.remove(&task.meter);
        Ok(Some(Event::new(
            EventKind::MeterOnline,
            Some(&task.meter),
            slot,
            "the meter answers again",
        )))
    }
}
