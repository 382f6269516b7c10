//! What a step of the clock means for the records before it.
//!
//! A Pi boots at what it takes for 08:00 and logs until 08:10, when a time server steps the clock to
//! 11:10. Nobody had vouched for the clock, so it was wrong all along: those ten minutes' records
//! move by three hours, and the time before them becomes a `clock` gap.

use std::{sync::Arc, time::Duration};

use serde::{Deserialize, Serialize};

use super::{Action, SlotAccounts, TaskName};
use crate::{
    config::{Config, Task},
    model::{Cause, Event, EventKind, Time, time::MINUTE},
    schedule::{Boot, Correction},
};

/// A crystal is good to this many parts in a million. A step of 10 seconds after a day mends drift,
/// not a wrong start.
const DRIFT_PPM: i64 = 200;

/// The clock showed `from`, and stepped by `seconds`.
#[derive(Clone, Debug)]
pub struct ClockStep {
    pub from: Time,
    pub seconds: i64,
    /// As the clock has it after the step.
    pub boot: Boot,
}

impl ClockStep {
    pub fn to(&self) -> Time {
        self.from + self.seconds
    }

    /// If it corrects nothing, the ledger must know that more time has passed than the stamps show.
    pub fn is_setback(&self) -> bool {
        self.seconds < -MINUTE
    }

    pub fn event(&self, correction: Option<&Correction>) -> Event {
        let direction = if self.seconds < 0 { "back" } else { "forward" };
        let size = humantime::format_duration(Duration::from_secs(self.seconds.unsigned_abs()));
        let outcome = correction.map_or("", |_| {
            "; it had not been synchronised, so the times of the records since it was last set are corrected"
        });
        let message = format!("the clock stepped {direction} by {size}{outcome}");
        let event = Event::new(EventKind::ClockStep, None, self.to(), message)
            .with("step_s", self.seconds)
            .with("from", self.from)
            .with("corrected", correction.is_some());
        match correction {
            Some(correction) => event
                .with("first_seq", correction.first_seq)
                .with("last_seq", correction.last_seq),
            None => event,
        }
    }
}

/// The time from a boot, or from a step that corrected nothing, until a time service vouches for
/// the clock. It is stored as JSON.
#[derive(Debug, Serialize, Deserialize)]
pub struct UnvouchedRun {
    boot: Boot,
    began: Time,
    /// Set by the writer, once it has stored the gaps that come before the run.
    pub first_seq: i64,
    tasks: Vec<TaskStart>,
}

#[derive(Debug, Serialize, Deserialize)]
struct TaskStart {
    meter: String,
    job: String,
    /// How far the task was accounted for before the run.
    floor: Time,
    first_slot: Time,
}

impl UnvouchedRun {
    /// The slots up to `now` that have no record become gaps of this `cause`.
    pub fn begin(
        accounts: &mut SlotAccounts,
        tasks: &[Arc<Task>],
        boot: &Boot,
        now: Time,
        cause: Cause,
    ) -> (Self, Vec<Action>) {
        let mut actions = Vec::new();
        let mut starts = Vec::new();
        for task in tasks {
            starts.push(TaskStart {
                meter: task.meter.clone(),
                job: task.job.name.clone(),
                floor: accounts
                    .accounted_until(task)
                    .map_or(now, |until| until.max(now)),
                first_slot: task.job.schedule.next_after(now).unwrap_or(now),
            });
            actions.extend(accounts.settle(task, now, cause));
        }
        (
            Self {
                boot: boot.clone(),
                began: now,
                first_seq: 0,
                tasks: starts,
            },
            actions,
        )
    }

    /// After a mere restart of the logger, the run goes on.
    pub fn goes_on_in(&self, boot: &Boot) -> bool {
        self.boot.is_same(boot)
    }

    /// None if the step only mends drift. `head` is the newest `seq`.
    pub fn correction(&self, step: &ClockStep, config: &Config, head: i64) -> Option<Correction> {
        let drift = (step.from - self.began) * DRIFT_PPM / 1_000_000;
        let schedules = config
            .jobs
            .iter()
            .map(|job| (job.name.clone(), job.schedule.clone()));
        (step.seconds.abs() > drift).then(|| Correction {
            first_seq: self.first_seq,
            last_seq: head,
            step: step.seconds,
            schedules: schedules.collect(),
        })
    }

    /// Moves the run with its records. Gives the gaps that open up before it.
    pub fn follow(&mut self, correction: &Correction, boot: &Boot) -> Vec<Action> {
        self.boot = boot.clone();
        self.began = self.began + correction.step;
        let gap_before = |task: &mut TaskStart| {
            task.first_slot = correction.slot(&task.job, task.first_slot);
            let slots = correction
                .schedules
                .get(&task.job)?
                .slots(task.floor, task.first_slot - 1)?;
            task.floor = slots.last;
            let name = TaskName {
                meter: task.meter.clone(),
                job: task.job.clone(),
            };
            Some(name.gap(slots, Cause::Clock))
        };
        self.tasks.iter_mut().filter_map(gap_before).collect()
    }
}
