//! The task that owns a bus: it waits for slots, sweeps, and serves requests for single meters in between.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep};

use super::{
    BusLoad, BusPlan, MeterRequest, PollerContext, RunState,
    sweep::{Due, PolledMeter, Sweep},
};
use crate::{config::Job, modbus::Master, model::Time};

/// The longest that a poller sleeps, so that a clock that moved a little is followed.
const LONGEST_SLEEP: Duration = Duration::from_secs(600);

pub struct Poller {
    master: Master,
    meters: Vec<PolledMeter>,
    retries: u8,
    overloaded: bool,
    /// Each job with its next slot.
    timetable: Vec<(Arc<Job>, Option<Time>)>,
    /// More than any one meter can take.
    longest_turn: Duration,
    context: PollerContext,
}

impl Poller {
    /// Polls the slots that come after `after`.
    pub fn new(plan: &BusPlan, master: Master, after: Time, context: PollerContext) -> Self {
        let mut timetable: Vec<(Arc<Job>, Option<Time>)> = Vec::new();
        for task in plan.tasks() {
            if timetable.iter().all(|(job, _)| job.name != task.job.name) {
                timetable.push((task.job.clone(), task.job.schedule.next_after(after)));
            }
        }
        let load = BusLoad::of(plan, timetable.iter().map(|(job, _)| &**job), after);
        if let Some(warning) = load.warning(plan) {
            tracing::warn!("{warning}");
        }
        let longest_timeout = plan
            .meters
            .iter()
            .map(|meter| meter.wiring.target.timeout + meter.wiring.target.pause)
            .max()
            .unwrap_or_default();
        Self {
            master,
            meters: plan
                .meters
                .iter()
                .map(|meter| PolledMeter::new(meter.device(), meter.tasks.clone()))
                .collect(),
            retries: plan.bus.retries,
            overloaded: load.is_too_high(),
            timetable,
            longest_turn: Duration::from_secs(60) + 100 * longest_timeout,
            context,
        }
    }

    /// Gives the master back, since it knows which replies may still come.
    pub async fn run(mut self) -> Master {
        loop {
            let state = *self.context.run_state.borrow_and_update();
            let now = self.context.clock.now();
            if self.context.clock.step_ms().is_some() {
                self.context.stepped.notify_one();
            }
            let due = match state {
                RunState::Halt => break,
                RunState::Run => self.take_due(now),
                RunState::Finish(last) => self.take_due(last),
            };
            let request = match state {
                _ if !due.is_empty() => {
                    self.sweep(&due).await;
                    self.context.requests.try_recv().ok()
                }
                RunState::Run => self.wait().await,
                _ => break,
            };
            if let Some(MeterRequest { meter, work }) = request
                && let Some(polled) = self
                    .meters
                    .iter_mut()
                    .find(|polled| polled.device.name == meter)
            {
                self.context
                    .alive_until
                    .send_replace(Instant::now() + self.longest_turn);
                work(&mut self.master, &mut polled.device).await;
            }
        }
        self.master
    }

    /// Each job's latest slot up to `now`. Earlier ones are past saving, and catching up would be a burst.
    fn take_due(&mut self, now: Time) -> Vec<Due> {
        let due = self.timetable.iter_mut().filter_map(|(job, next)| {
            let slot = job.schedule.slots((*next)? - 1, now)?.last;
            *next = job.schedule.next_after(slot);
            Some(Due {
                job: job.clone(),
                slot,
                next: next.unwrap_or(Time::LATEST),
            })
        });
        due.collect()
    }

    fn next_slot(&self) -> Time {
        self.timetable
            .iter()
            .filter_map(|(_, next)| *next)
            .min()
            .unwrap_or(Time::LATEST)
    }

    async fn wait(&mut self) -> Option<MeterRequest> {
        let wait = self
            .context
            .clock
            .until(self.next_slot())
            .min(LONGEST_SLEEP);
        self.context
            .alive_until
            .send_replace(Instant::now() + wait + self.longest_turn);
        tokio::select! {
            biased;
            Ok(()) = self.context.run_state.changed() => None,
            () = sleep(wait) => None,
            Some(request) = self.context.requests.recv() => Some(request),
        }
    }

    async fn sweep(&mut self, due: &[Due]) {
        let next_slot = self.next_slot();
        let mut run_state = self.context.run_state.clone();
        let mut sweep = Sweep {
            master: &mut self.master,
            meters: &mut self.meters,
            context: &self.context,
            retries: self.retries,
            longest_turn: self.longest_turn,
            next_slot,
            results: Vec::new(),
        };
        tokio::select! {
            biased;
            Ok(_) = run_state.wait_for(|state| *state == RunState::Halt) => {}
            () = sweep.run(due, self.overloaded) => {}
        }
        sweep.flush();
    }
}
