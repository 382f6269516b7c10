//! What a decision asks the writer to store.

use super::KnownMeter;
use crate::{
    config::Task,
    model::{Cause, Event, Gap, Miss, Time},
    schedule::Slots,
};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TaskName {
    pub meter: String,
    pub job: String,
}

impl TaskName {
    pub fn of(task: &Task) -> Self {
        Self {
            meter: task.meter.clone(),
            job: task.job.name.clone(),
        }
    }

    pub fn gap(&self, slots: Slots, cause: Cause) -> Action {
        Action::AddGap(Gap {
            meter: self.meter.clone(),
            job: self.job.clone(),
            from: slots.first,
            to: slots.last,
            slots: slots.count,
            cause,
        })
    }
}

/// How far a task's slots are accounted for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Progress {
    pub schedule: String,
    pub accounted_until: Time,
    pub last_reading: Option<Time>,
    pub open_gap: Option<(Slots, Cause)>,
}

/// A channel that a meter gave no value for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Absence {
    pub meter: String,
    pub channel: String,
    /// The time of the latest event about it.
    pub told: Time,
    pub is_over: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    AddGap(Gap),
    AddEvent(Event),
    SaveProgress(TaskName, Progress),
    /// The task has left the configuration.
    ForgetTask(TaskName),
    SaveProblem(TaskName, Miss),
    ClearProblem(TaskName),
    SaveKnownMeter(String, KnownMeter),
    SaveAbsence(Absence),
}
