//! Which meters fail and why, with an event when that begins and when it ends.

use std::collections::{BTreeMap, HashMap};

use super::{Action, TaskName};
use crate::{
    config::Task,
    model::{Cause, Event, EventKind, Miss, Time},
};

#[derive(Default)]
pub struct Health {
    /// By meter, then by job.
    problems: HashMap<String, BTreeMap<String, Miss>>,
}

impl Health {
    pub fn new(problems: Vec<(TaskName, Miss)>) -> Self {
        let mut health = Self::default();
        for (TaskName { meter, job }, miss) in problems {
            health.problems.entry(meter).or_default().insert(job, miss);
        }
        health
    }

    pub fn failed(&mut self, task: &Task, slot: Time, miss: &Miss) -> Vec<Action> {
        let jobs = self.problems.entry(task.meter.clone()).or_default();
        let mut actions = Vec::new();
        if jobs.is_empty() {
            let event = Event::new(
                EventKind::MeterOffline,
                Some(&task.meter),
                slot,
                &miss.message,
            );
            actions.push(Action::AddEvent(event.with("cause", miss.cause)));
        }
        if jobs.get(&task.job.name) != Some(miss) {
            jobs.insert(task.job.name.clone(), miss.clone());
            actions.push(Action::SaveProblem(TaskName::of(task), miss.clone()));
        }
        actions
    }

    /// An answer to one job ends the timeouts of all, since the line works. But if the meter refuses
    /// the registers of the job `harmonics`, only an answer to that job ends it.
    pub fn answered(&mut self, task: &Task, slot: Time) -> Vec<Action> {
        let is_mended = |job: &String, miss: &mut Miss| {
            *job == task.job.name || !matches!(miss.cause, Cause::Exception | Cause::BadValue)
        };
        self.end(&task.meter, slot, is_mended, "the meter answers again")
    }

    /// A swap was acknowledged, so the readings that were refused for it will be taken.
    pub fn accepted(&mut self, meter: &str, now: Time) -> Vec<Action> {
        let is_refusal = |_: &String, miss: &mut Miss| miss.cause == Cause::BadValue;
        self.end(meter, now, is_refusal, "the meter is accepted as it is now")
    }

    fn end(
        &mut self,
        meter: &str,
        time: Time,
        is_mended: impl FnMut(&String, &mut Miss) -> bool,
        message: &str,
    ) -> Vec<Action> {
        let Some(jobs) = self.problems.get_mut(meter) else {
            return Vec::new();
        };
        let clear = |(job, _)| {
            Action::ClearProblem(TaskName {
                meter: meter.to_owned(),
                job,
            })
        };
        let mut actions = Vec::from_iter(jobs.extract_if(.., is_mended).map(clear));
        if jobs.is_empty() {
            self.problems.remove(meter);
            let event = Event::new(EventKind::MeterOnline, Some(meter), time, message);
            actions.push(Action::AddEvent(event));
        }
        actions
    }
}
