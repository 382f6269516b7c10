//! Accounting for slots: each is in exactly one reading or one gap.

use std::{collections::BTreeMap, sync::Arc};

use super::{Database, era::Shift, journal::Journal};
use crate::{
    config::Task,
    model::{Cause, Gap, Result, Time, Zone},
    schedule::{Schedule, Slots},
};

/// Where one task stands.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Progress {
    schedule: String,
    accounted_until: Time,
    last_reading: Option<Time>,
    open: Option<(Slots, Cause)>,
}

/// A meter and a job.
type Name = (String, String);

fn name_of(task: &Task) -> Name {
    (task.meter.clone(), task.job.name.clone())
}

/// One task's progress, with the gaps that its changes close.
struct Account {
    progress: Progress,
    closed: Vec<(Slots, Cause)>,
}

impl Account {
    fn close(&mut self) {
        self.closed.extend(self.progress.open.take());
    }

    fn miss(&mut self, slots: Slots, cause: Cause) {
        match &mut self.progress.open {
            Some((open, open_cause)) if *open_cause == cause => {
                (open.last, open.count) = (slots.last, open.count + slots.count)
            }
            _ => {
                self.close();
                self.progress.open = Some((slots, cause));
            }
        }
    }

    /// Puts every slot up to `until` that has no record yet into a gap.
    fn skip(&mut self, schedule: &Schedule, until: Time, cause: Cause) {
        if until < self.progress.accounted_until {
            // The clock went back, so what follows is not consecutive.
            self.close();
        } else if let Some(slots) = schedule.slots(self.progress.accounted_until, until) {
            self.miss(slots, cause);
        }
        self.progress.accounted_until = until;
    }
}

pub struct Accounts {
    tasks: BTreeMap<Name, Progress>,
}

impl Accounts {
    pub fn load(database: &Database) -> Result<Self> {
        let tasks = database.rows("SELECT * FROM progress", [], |row| {
            let cause: Option<Cause> = row.get("cause")?;
            let open = cause.map(|cause| {
                Ok::<_, rusqlite::Error>((
                    Slots {
                        first: row.get("first_slot")?,
                        last: row.get("last_slot")?,
                        count: row.get("slots")?,
                    },
                    cause,
                ))
            });
            let progress = Progress {
                schedule: row.get("schedule")?,
                accounted_until: row.get("accounted_until")?,
                last_reading: row.get("last_reading")?,
                open: open.transpose()?,
            };
            Ok(((row.get("meter")?, row.get("job")?), progress))
        })?;
        Ok(Self {
            tasks: tasks.into_iter().collect(),
        })
    }

    /// From `now` on, these are the tasks. One whose schedule has changed is first settled by its old one.
    pub fn assign(
        &mut self,
        database: &Database,
        journal: &mut Journal,
        tasks: &[Arc<Task>],
        zone: Zone,
        now: Time,
    ) -> Result<()> {
        let assigned: BTreeMap<Name, &Task> =
            tasks.iter().map(|task| (name_of(task), &**task)).collect();
        let (kept, dropped) = std::mem::take(&mut self.tasks)
            .into_iter()
            .partition(|(name, _)| assigned.contains_key(name));
        self.tasks = kept;
        for (name, progress) in dropped {
            add_gaps(database, journal, &name, progress.open)?;
            database.execute(
                "DELETE FROM progress WHERE meter = ? AND job = ?",
                (&name.0, &name.1),
            )?;
            database.execute(
                "DELETE FROM problem WHERE meter = ? AND job = ?",
                (&name.0, &name.1),
            )?;
        }
        for task in tasks {
            self.update(database, journal, task, now, |account| {
                let old = std::mem::replace(
                    &mut account.progress.schedule,
                    task.job.schedule.text().to_owned(),
                );
                if old != account.progress.schedule {
                    account.skip(
                        Schedule::parse(&old, zone)
                            .as_ref()
                            .unwrap_or(&task.job.schedule),
                        now,
                        Cause::Stopped,
                    );
                    account.close();
                }
            })?;
        }
        Ok(())
    }

    pub fn skip(
        &mut self,
        database: &Database,
        journal: &mut Journal,
        task: &Task,
        until: Time,
        cause: Cause,
    ) -> Result<()> {
        self.update(database, journal, task, until, |account| {
            account.skip(&task.job.schedule, until, cause)
        })
    }

    /// Accounts for everything up to `now` and closes the gap. Gives the latest time ever accounted for, which is
    /// later than `now` if the clock is behind.
    pub fn settle(
        &mut self,
        database: &Database,
        journal: &mut Journal,
        task: &Task,
        now: Time,
        cause: Cause,
    ) -> Result<Time> {
        let mut latest = now;
        self.update(database, journal, task, now, |account| {
            latest = latest.max(account.progress.accounted_until);
            account.skip(&task.job.schedule, now, cause);
            account.close();
        })?;
        Ok(latest)
    }

    pub fn shift(
        &mut self,
        database: &Database,
        journal: &mut Journal,
        tasks: &[Arc<Task>],
        shift: &Shift<'_>,
    ) -> Result<()> {
        tasks.iter().try_for_each(|task| {
            let (job, moved) = (&task.job, |slot| shift.slot(&task.job.name, slot));
            self.update(
                database,
                journal,
                task,
                Time::EARLIEST,
                |Account { progress, .. }| {
                    progress.accounted_until = moved(
                        job.schedule
                            .at_or_before(progress.accounted_until)
                            .unwrap_or(progress.accounted_until),
                    );
                    progress.last_reading = progress.last_reading.map(moved);
                    progress.open.iter_mut().for_each(|(slots, _)| {
                        (slots.first, slots.last) = (moved(slots.first), moved(slots.last))
                    });
                },
            )
        })
    }

    /// Accounts for one slot, which was read unless it has a `cause`. Slots that were passed over on the way to it are overruns.
    pub fn record(
        &mut self,
        database: &Database,
        journal: &mut Journal,
        task: &Task,
        slot: Time,
        cause: Option<Cause>,
    ) -> Result<()> {
        self.update(database, journal, task, slot - 1, |account| {
            account.skip(&task.job.schedule, slot - 1, Cause::Overrun);
            account.progress.accounted_until = slot;
            match cause {
                Some(cause) => account.miss(Slots::one(slot), cause),
                None => {
                    account.close();
                    account.progress.last_reading = Some(slot);
                }
            }
        })
    }

    /// A task that is not known yet starts at `start`.
    fn update(
        &mut self,
        database: &Database,
        journal: &mut Journal,
        task: &Task,
        start: Time,
        change: impl FnOnce(&mut Account),
    ) -> Result<()> {
        let name = name_of(task);
        let fresh = || Progress {
            schedule: task.job.schedule.text().to_owned(),
            accounted_until: start,
            last_reading: None,
            open: None,
        };
        let mut account = Account {
            progress: self.tasks.remove(&name).unwrap_or_else(fresh),
            closed: Vec::new(),
        };
        change(&mut account);
        add_gaps(database, journal, &name, account.closed)?;
        let Progress {
            schedule,
            accounted_until,
            last_reading,
            open,
        } = &account.progress;
        let (slots, cause) = open.unzip();
        let (first, last, count) = (
            slots.map(|slots| slots.first),
            slots.map(|slots| slots.last),
            slots.map(|slots| slots.count),
        );
        database.execute(
            "INSERT OR REPLACE INTO progress VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                &name.0,
                &name.1,
                schedule,
                accounted_until,
                last_reading,
                first,
                last,
                count,
                cause,
            ),
        )?;
        self.tasks.insert(name, account.progress);
        Ok(())
    }
}

fn add_gaps(
    database: &Database,
    journal: &mut Journal,
    (meter, job): &Name,
    gaps: impl IntoIterator<Item = (Slots, Cause)>,
) -> Result<()> {
    gaps.into_iter()
        .try_for_each(|(Slots { first, last, count }, cause)| {
            journal.add_gap(
                database,
                &Gap {
                    meter: meter.clone(),
                    job: job.clone(),
                    from: first,
                    to: last,
                    slots: count,
                    cause,
                },
            )
        })
}
