//! Accounting for slots: each is in exactly one reading or one gap.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use super::{Action, Claims, Progress, TaskName};
use crate::{
    config::Task,
    model::{Cause, Time, Zone},
    schedule::{Schedule, Slots},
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
        if let Some(slots) = schedule.slots(self.progress.accounted_until, until) {
            self.miss(slots, cause);
        }
        self.progress.accounted_until = self.progress.accounted_until.max(until);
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

    /// After the clock was set back, a slot may come round that has its record.
    pub fn has(&self, task: &Task, slot: Time) -> bool {
        let progress = self.tasks.get(&TaskName::of(task));
        progress.is_some_and(|progress| slot <= progress.accounted_until)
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

    pub fn close_gaps(&mut self) -> Vec<Action> {
        let mut actions = Vec::new();
        for (name, progress) in &mut self.tasks {
            if let Some((slots, cause)) = progress.open_gap.take() {
                actions.push(name.gap(slots, cause));
                actions.push(Action::SaveProgress(name.clone(), progress.clone()));
            }
        }
        actions
    }

    /// After the records from `from` on have moved, and all slots up to `until` have one again.
    pub fn follow_claims(
        &mut self,
        claims: &BTreeMap<TaskName, Claims>,
        from: Time,
        until: Time,
    ) -> Vec<Action> {
        let follow = |(name, progress): (&TaskName, &mut Progress)| {
            let claims = claims.get(name);
            progress.accounted_until = claims
                .and_then(Claims::last_claimed)
                .unwrap_or(until)
                .max(until);
            let unmoved = progress.last_reading.filter(|time| *time < from);
            progress.last_reading = claims.and_then(|it| it.last_reading).or(unmoved);
            Action::SaveProgress(name.clone(), progress.clone())
        };
        self.tasks.iter_mut().map(follow).collect()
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
