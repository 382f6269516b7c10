//! One pass over a bus. Healthy meters go first; retries and silent meters get the time that is left.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{PollerContext, RunState};
use crate::{
    config::{Job, Task},
    meter::{Device, MeterError, Readout},
    modbus::{BusError, Master},
    model::{Groups, Miss, Time},
    recording::Change,
};

/// A shorter wait would tell nothing about a meter.
const SHORTEST_WAIT: Duration = Duration::from_millis(250);
/// A silent meter is tried this often even when there is no time for it.
const LONGEST_NEGLECT: Duration = Duration::from_secs(30);
const WAIT_WHEN_NEGLECTED: Duration = Duration::from_secs(1);
/// Kept clear before the next slot, for a request's time on the wire.
const MARGIN: Duration = Duration::from_millis(50);

pub struct Due {
    pub job: Arc<Job>,
    pub slot: Time,
    pub next: Time,
}

pub struct PolledMeter {
    pub device: Device,
    tasks: Vec<Arc<Task>>,
    /// Why it lost its last slot, if it gave no usable answer at all, and when it was last tried.
    silence: Option<(MeterError, Instant)>,
    warned: bool,
}

impl PolledMeter {
    pub fn new(device: Device, tasks: Vec<Arc<Task>>) -> Self {
        Self {
            device,
            tasks,
            silence: None,
            warned: false,
        }
    }
}

/// One meter's due tasks, which share their reads.
struct Turn {
    meter: usize,
    slots: Vec<(Arc<Task>, Time)>,
    readout: Readout,
    /// Of the request at which the readout stands.
    failures: u8,
    /// Retries end here.
    deadline: Time,
}

pub struct Sweep<'a> {
    pub master: &'a mut Master,
    pub meters: &'a mut [PolledMeter],
    pub context: &'a PollerContext,
    pub retries: u8,
    pub longest_turn: Duration,
    pub next_slot: Time,
    pub results: Vec<Change>,
}

impl Sweep<'_> {
    /// On an overloaded bus, every meter's billing reads come before any other.
    pub async fn run(&mut self, due: &[Due], overloaded: bool) {
        let (billing, others): (Vec<&Due>, Vec<&Due>) = due
            .iter()
            .partition(|due| !overloaded || due.job.is_for_billing());
        let turns = [billing, others].map(|due| self.turns(&due));
        let mut silent = Vec::new();
        let mut failed = VecDeque::new();
        for turn in turns.into_iter().flatten() {
            let PolledMeter {
                device, silence, ..
            } = &self.meters[turn.meter];
            match silence {
                Some(_) => silent.push(turn),
                None => failed.extend(self.attempt(turn, device.target.timeout).await),
            }
        }
        self.retry(failed).await;
        if !silent.is_empty() {
            // Probes are slow, and the readings should not wait for them.
            self.flush();
            self.probe(silent).await;
        }
    }

    pub fn flush(&mut self) {
        if !self.results.is_empty() {
            // The recorder outlives every poller.
            let _ = self.context.changes.send(std::mem::take(&mut self.results));
        }
    }

    fn turns(&self, due: &[&Due]) -> Vec<Turn> {
        let turn = |(index, polled): (usize, &PolledMeter)| {
            let own = || {
                polled.tasks.iter().filter_map(|task| {
                    Some((task, *due.iter().find(|due| due.job.name == task.job.name)?))
                })
            };
            let groups = own()
                .map(|(task, _)| task.job.groups)
                .reduce(Groups::union)?;
            // A billing read is worth the slots of quicker jobs.
            let deadline = own()
                .filter(|(task, _)| task.job.is_for_billing())
                .map(|(_, due)| due.next)
                .max()
                .unwrap_or(self.next_slot);
            let slots = own().map(|(task, due)| (task.clone(), due.slot)).collect();
            Some(Turn {
                meter: index,
                slots,
                readout: Readout::new(groups),
                failures: 0,
                deadline,
            })
        };
        self.meters.iter().enumerate().filter_map(turn).collect()
    }

    fn time_before(&self, deadline: Time) -> Duration {
        self.context.clock.until(deadline).saturating_sub(MARGIN)
    }

    /// Reads on until the turn is done or a request fails; gives the turn back if that is worth another try.
    async fn attempt(&mut self, mut turn: Turn, wait: Duration) -> Option<(Turn, MeterError)> {
        self.context
            .alive_until
            .send_replace(Instant::now() + self.longest_turn);
        let replies = turn.readout.replies();
        let outcome = self.meters[turn.meter]
            .device
            .advance(self.master, &mut turn.readout, wait)
            .await;
        turn.failures = if turn.readout.replies() > replies {
            1
        } else {
            turn.failures + 1
        };
        let was_silent = self.meters[turn.meter].silence.is_some() && turn.readout.replies() == 0;
        match outcome {
            Err(error)
                if error.is_worth_retrying() && turn.failures <= self.retries && !was_silent =>
            {
                return Some((turn, error));
            }
            outcome => self.finish(turn, outcome),
        }
        None
    }

    async fn retry(&mut self, mut failed: VecDeque<(Turn, MeterError)>) {
        while let Some((turn, error)) = failed.pop_front() {
            let left = self.time_before(turn.deadline);
            let timeout = self.meters[turn.meter].device.target.timeout;
            if left.is_zero() {
                self.finish(turn, Err(error));
            } else {
                failed.extend(
                    self.attempt(turn, timeout.min(left.max(SHORTEST_WAIT)))
                        .await,
                );
            }
        }
    }

    /// Whoever has waited longest goes first. A meter for which there is no time loses its slot as it lost the last.
    async fn probe(&mut self, mut silent: Vec<Turn>) {
        silent.sort_by_key(|turn| {
            self.meters[turn.meter]
                .silence
                .as_ref()
                .map(|(_, tried)| *tried)
        });
        for (place, turn) in silent.into_iter().enumerate() {
            let PolledMeter {
                device, silence, ..
            } = &self.meters[turn.meter];
            let is_stopping = *self.context.run_state.borrow() != RunState::Run;
            let timeout = device.target.timeout;
            let left = if is_stopping {
                Duration::ZERO
            } else {
                self.time_before(self.next_slot)
            };
            let wait = match silence {
                None => timeout,
                // Only the first makes do with a short wait: the others' turn will come.
                Some(_) if left >= timeout || (place == 0 && left >= SHORTEST_WAIT) => {
                    timeout.min(left)
                }
                Some((_, tried)) if place == 0 && tried.elapsed() >= LONGEST_NEGLECT => {
                    timeout.min(WAIT_WHEN_NEGLECTED)
                }
                Some((error, _)) => {
                    let miss = miss(error);
                    self.results
                        .extend(turn.slots.into_iter().map(|(task, slot)| Change::Slot {
                            task,
                            slot,
                            outcome: Err(miss.clone()),
                        }));
                    continue;
                }
            };
            let failed = self.attempt(turn, wait).await;
            self.retry(failed.into_iter().collect()).await;
        }
    }

    fn finish(&mut self, turn: Turn, outcome: Result<(), MeterError>) {
        let polled = &mut self.meters[turn.meter];
        let now_ms = self.context.clock.now_ms();
        for (task, slot) in turn.slots {
            let delay_ms = (now_ms - slot.millis()).try_into().unwrap_or(0);
            let reading = outcome.clone().and_then(|()| {
                polled.device.reading(
                    &turn.readout,
                    &task.job.name,
                    task.job.groups,
                    slot,
                    delay_ms,
                )
            });
            self.results.push(Change::Slot {
                task,
                slot,
                outcome: reading.map_err(|error| miss(&error)),
            });
        }
        if let Some(warning) = polled
            .device
            .basis()
            .and_then(|basis| polled.device.profile.warning(basis))
            && !std::mem::replace(&mut polled.warned, true)
        {
            tracing::warn!(meter = polled.device.name, "{warning}");
        }
        let unheard = outcome.err().filter(|error| {
            matches!(
                error,
                MeterError::Bus(
                    BusError::Timeout | BusError::Crc | BusError::Port(_) | BusError::Connection(_)
                )
            )
        });
        if unheard.is_some() {
            polled.device.forget_identity();
        }
        // A missing port is no fault of the meter's, and a meter that answered some requests is not silent.
        let is_silent = |error: &MeterError| {
            turn.readout.replies() == 0
                && !matches!(error, MeterError::Bus(error) if error.is_of_the_port())
        };
        polled.silence = unheard
            .filter(is_silent)
            .map(|error| (error, Instant::now()));
    }
}

fn miss(error: &MeterError) -> Miss {
    Miss {
        cause: error.cause(),
        message: error.to_string(),
    }
}
