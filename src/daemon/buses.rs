//! The running pollers. A change of configuration restarts only the buses that it touches.

use std::sync::Arc;

use tokio::{
    sync::{Notify, mpsc, watch},
    task::JoinHandle,
    time::Instant,
};

use crate::{
    modbus::{Master, Opener},
    model::{Cause, Time},
    poll::{BusPlan, MeterRequest, Poller, PollerContext, RunState},
    recording::Change,
    schedule::Clock,
};

const MOST_REQUESTS_WAITING: usize = 8;

struct Running {
    plan: BusPlan,
    run_state: watch::Sender<RunState>,
    requests: mpsc::Sender<MeterRequest>,
    alive_until: watch::Receiver<Instant>,
    task: JoinHandle<Master>,
}

pub struct Buses {
    running: Vec<Running>,
    /// From pollers that have stopped, for those that take over their ports.
    masters: Vec<Master>,
    opener: Arc<dyn Opener>,
    changes: mpsc::UnboundedSender<Vec<Change>>,
    pub stepped: Arc<Notify>,
}

impl Buses {
    pub fn new(opener: Arc<dyn Opener>, changes: mpsc::UnboundedSender<Vec<Change>>) -> Self {
        Self {
            running: Vec::new(),
            masters: Vec::new(),
            opener,
            changes,
            stepped: Arc::default(),
        }
    }

    /// Starts those of `plans` that are not running, with the slots after `after`. Earlier ones were missed for `cause`.
    pub fn start(&mut self, plans: Vec<BusPlan>, clock: &Clock, after: Time, cause: Cause) {
        for plan in plans {
            if self.running.iter().any(|bus| bus.plan == plan) {
                continue;
            }
            self.skip(&plan, after, cause);
            let kept = self
                .masters
                .iter()
                .position(|master| *master.line() == plan.bus.line)
                .map(|at| self.masters.swap_remove(at));
            let master =
                kept.unwrap_or_else(|| Master::new(plan.bus.line.clone(), self.opener.clone()));
            let (run_state, watched) = watch::channel(RunState::Run);
            let (requests, asked) = mpsc::channel(MOST_REQUESTS_WAITING);
            let (heartbeat, alive_until) =
                watch::channel(Instant::now() + std::time::Duration::from_secs(60));
            let context = PollerContext {
                clock: clock.clone(),
                changes: self.changes.clone(),
                run_state: watched,
                requests: asked,
                stepped: self.stepped.clone(),
                alive_until: heartbeat,
            };
            let task = tokio::spawn(Poller::new(&plan, master, after, context).run());
            self.running.push(Running {
                plan,
                run_state,
                requests,
                alive_until,
                task,
            });
        }
        self.masters.clear();
    }

    /// Stops every bus that is not in `kept`. What it leaves unread up to `until` was missed for `cause`.
    /// If this is interrupted, it can be called again with `RunState::Halt`.
    pub async fn stop(&mut self, kept: &[BusPlan], state: RunState, until: Time, cause: Cause) {
        for bus in self.running.iter().filter(|bus| !kept.contains(&bus.plan)) {
            bus.run_state.send_replace(state);
        }
        while let Some(at) = self
            .running
            .iter()
            .position(|bus| !kept.contains(&bus.plan))
        {
            self.masters.extend((&mut self.running[at].task).await);
            let stopped = self.running.remove(at);
            self.skip(&stopped.plan, until, cause);
        }
    }

    fn skip(&self, plan: &BusPlan, until: Time, cause: Cause) {
        let _ = self.changes.send(
            plan.tasks()
                .map(|task| Change::Skip {
                    task: task.clone(),
                    until,
                    cause,
                })
                .collect(),
        );
    }

    /// Gives the request back if its bus is not running or has too many waiting.
    pub fn dispatch(&self, request: MeterRequest) -> Result<(), MeterRequest> {
        match self.running.iter().find(|bus| {
            bus.plan
                .meters
                .iter()
                .any(|meter| meter.name == request.meter)
        }) {
            Some(bus) => bus
                .requests
                .try_send(request)
                .map_err(|refused| refused.into_inner()),
            None => Err(request),
        }
    }

    /// The name of a bus whose poller has died or stopped advancing.
    pub fn stuck(&self) -> Option<&str> {
        let is_stuck =
            |bus: &&Running| bus.task.is_finished() || *bus.alive_until.borrow() < Instant::now();
        self.running
            .iter()
            .find(is_stuck)
            .map(|bus| bus.plan.bus.name.as_str())
    }
}

impl Drop for Buses {
    fn drop(&mut self) {
        self.running.iter().for_each(|bus| bus.task.abort());
    }
}
