//! How much of a bus's time the jobs take, worked out from the profiles.

use std::time::Duration;

use super::BusPlan;
use crate::{config::Job, meter::duration_of, modbus::Block, model::Time};

/// One job on one bus.
pub struct JobLoad {
    /// Each meter with its reads.
    pub reads: Vec<(String, Vec<Block>)>,
    pub time: Duration,
}

impl JobLoad {
    pub fn of(plan: &BusPlan, job: &Job) -> Self {
        let mut load = Self {
            reads: Vec::new(),
            time: Duration::ZERO,
        };
        for meter in plan
            .meters
            .iter()
            .filter(|meter| meter.tasks.iter().any(|task| task.job.name == job.name))
        {
            let reads = meter.device().usual_reads(job.groups, &plan.bus.line);
            load.time += reads
                .iter()
                .map(|read| {
                    duration_of(
                        *read,
                        &meter.wiring.profile,
                        &meter.wiring.target,
                        &plan.bus.line,
                    )
                })
                .sum();
            load.reads.push((meter.name.clone(), reads.to_vec()));
        }
        load
    }

    pub fn requests(&self) -> usize {
        self.reads.iter().map(|(_, reads)| reads.len()).sum()
    }
}

/// The share of the time for which a bus is busy, if no reads are shared.
pub struct BusLoad(pub f64);

impl BusLoad {
    pub fn of<'a>(plan: &BusPlan, jobs: impl Iterator<Item = &'a Job>, now: Time) -> Self {
        Self(
            jobs.map(|job| {
                JobLoad::of(plan, job).time.as_secs_f64() / job.schedule.shortest_period(now) as f64
            })
            .sum(),
        )
    }

    pub fn is_too_high(&self) -> bool {
        self.0 > 1.0
    }

    pub fn warning(&self, plan: &BusPlan) -> Option<String> {
        self.is_too_high().then(|| {
            format!(
                "bus {:?} cannot meet its schedule: the jobs need {:.0} % of its time, so some slots will be `overrun` gaps (energy is read first); \
                 poll less often, read fewer groups, or raise `baud`",
                plan.bus.name,
                100.0 * self.0
            )
        })
    }
}
