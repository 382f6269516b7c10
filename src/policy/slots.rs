//! Accounting for slots: each is in exactly one reading or one gap.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{Action, Progress, TaskName};
use crate::{
    config::Task,
    model::{Cause, Time, Zone},
    schedule::{Correction, Schedule, Slots},
};

/// One task's progress while it changes, with the gaps that this closes.
struct Account {
    progress: Progress,
    closed: Vec<(Slots, Cause)>,
}

impl Account {
    fn close_gap(&mut self) {
        self.closed.extend(self.progress.open_gap.take());
    }

    fn miss(&mut self, slots: Slots, cause: Cause) {
        match &mut self.progress.open_gap {
            Some((open, open_cause)) if *open_cause == cause => {
                open.last = slots.last;
                open.count += slots.count;
            }
            _ => {
                self.close_gap();
                self.progress.open_gap = Some((slots, cause));
            }
        }
    }

    /// Puts every slot up to `until` that has no record yet into a gap.
    fn skip(&mut self, schedule: &Schedule, until: Time, cause: Cause) {
        if until < self.progress.accounted_until {
            // The clock went back, so what follows is not consecutive.
            self.close_gap();
        } else if let Some(slots) = schedule.slots(self.progress.accounted_until, until) {
            self.miss(slots, cause);
        }
        self.progress.accounted_until = until;
    }
}

#[derive(Default)]
pub struct SlotAccounts {
    tasks: BTreeMap<TaskName, Progress>,
}

impl SlotAccounts {
    pub fn new(tasks: BTreeMap<TaskName, Progress>) -> Self {
        Self { tasks }
    }

    pub fn accounted_until(&self, task: &Task) -> Option<Time> {
        Some(self.tasks.get(&TaskName::of(task))?.accounted_until)
    }

    /// From `now` on, these are the tasks. One whose schedule has changed is first settled by its old one.
    pub fn assign(&mut self, tasks: &[Arc<Task>], zone: Zone, now: Time) -> Vec<Action> {
        let assigned: BTreeSet<TaskName> = tasks.iter().map(|task| TaskName::of(task)).collect();
        let mut actions = Vec::new();
        for (name, progress) in self
            .tasks
            .extract_if(.., |name, _| !assigned.contains(name))
        {
            actions.extend(
                progress
                    .open_gap
                    .map(|(slots, cause)| name.gap(slots, cause)),
            );
            actions.push(Action::ForgetTask(name));
        }
        for task in tasks {
            let schedule = &task.job.schedule;
            actions.extend(self.update(task, now, |account| {
                let old =
                    std::mem::replace(&mut account.progress.schedule, schedule.text().to_owned());
                if old != schedule.text() {
                    let old = Schedule::parse(&old, zone);
                    account.skip(old.as_ref().unwrap_or(schedule), now, Cause::Stopped);
                    account.close_gap();
                }
            }));
        }
        actions
    }

    pub fn skip(&mut self, task: &Task, until: Time, cause: Cause) -> Vec<Action> {
        self.update(task, until, |account| {
            account.skip(&task.job.schedule, until, cause)
        })
    }

    /// Accounts for everything up to `now`, and closes the gap.
    pub fn settle(&mut self, task: &Task, now: Time, cause: Cause) -> Vec<Action> {
        self.update(task, now, |account| {
            account.skip(&task.job.schedule, now, cause);
            account.close_gap();
        })
    }

    /// Moves the task's progress as its records were moved.
    pub fn correct(&mut self, task: &Task, correction: &Correction) -> Vec<Action> {
        let moved = |slot| correction.slot(&task.job.name, slot);
        self.update(task, Time::EARLIEST, |Account { progress, .. }| {
            let last_slot = task.job.schedule.at_or_before(progress.accounted_until);
            progress.accounted_until = moved(last_slot.unwrap_or(progress.accounted_until));
            progress.last_reading = progress.last_reading.map(moved);
            if let Some((slots, _)) = &mut progress.open_gap {
                slots.first = moved(slots.first);
                slots.last = moved(slots.last);
            }
        })
    }

    /// Accounts for one slot, which was read unless it has a `cause`. Slots that were passed over on
    /// the way to it are overruns.
    pub fn record(&mut self, task: &Task, slot: Time, cause: Option<Cause>) -> Vec<Action> {
        self.update(task, slot - 1, |account| {
            account.skip(&task.job.schedule, slot - 1, Cause::Overrun);
            account.progress.accounted_until = slot;
            match cause {
                Some(cause) => account.miss(Slots::one(slot), cause),
                None => {
                    account.close_gap();
                    account.progress.last_reading = Some(slot);
                }
            }
        })
    }

    /// A task that is not known yet begins at `start`.
    fn update(
        &mut self,
        task: &Task,
        start: Time,
        change: impl FnOnce(&mut Account),
    ) -> Vec<Action> {
        let name = TaskName::of(task);
        let fresh = || Progress {
            schedule: task.job.schedule.text().to_owned(),
            accounted_until: start,
            last_reading: None,
            open_gap: None,
        };
        let mut account = Account {
            progress: self.tasks.remove(&name).unwrap_or_else(fresh),
            closed: Vec::new(),
        };
        change(&mut account);
        let mut actions = Vec::from_iter(
            account
                .closed
                .into_iter()
                .map(|(slots, cause)| name.gap(slots, cause)),
        );
        actions.push(Action::SaveProgress(name.clone(), account.progress.clone()));
        self.tasks.insert(name, account.progress);
        actions
    }
}
