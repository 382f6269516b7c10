//! Tells a counter that is stuck from one that is idle, by the meter's own power.

use serde::{Deserialize, Serialize};

use super::{Micro, trail::Mark};
use crate::model::{
    Reading,
    channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, ACTIVE_POWER, DEMAND},
    time::{DAY, HOUR},
};

const SHORTEST_STALL: i64 = 2 * HOUR;
const LEAST_UNCOUNTED: Micro = 1_000_000;
const LEAST_COUNTS: Micro = 100;
/// Demand is a mean over up to an hour, so it shows a load for that long after it has gone.
const DEMAND_LAGS: i64 = HOUR;

/// The least that flowed between two readings of the power.
#[derive(Clone, Copy, Debug)]
pub struct Flow {
    pub counter: &'static str,
    from: i64,
    to: i64,
    per_hour: Micro,
    lag: i64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PowerReadings {
    /// The time and value of the latest.
    power: Option<(i64, Micro)>,
    demand: Option<(i64, Micro)>,
    /// When a reading last had a column for the power. That outlasts retention, unlike its value.
    power_read_at: Option<i64>,
}

impl PowerReadings {
    pub fn see(&mut self, reading: &Reading, at: i64) -> Option<Flow> {
        let mut power = None;
        let mut demand = None;
        for (column, cell) in reading.columns() {
            let value = || Some((at, cell.trusted()?.rounded_to(-6)?));
            if column.channel == ACTIVE_POWER {
                self.power_read_at = Some(at);
                power = value();
            } else if column.channel == DEMAND {
                demand = value();
            }
        }
        let by_power = power.and_then(|now| flow(self.power.replace(now)?, now, 0));
        let by_demand = demand.and_then(|now| flow(self.demand.replace(now)?, now, DEMAND_LAGS));
        match self.power_read_at {
            Some(read_at) if at - read_at <= DAY => by_power,
            _ => by_demand.filter(|flow| flow.counter == ACTIVE_IMPORT),
        }
    }
}

fn flow((from, before): (i64, Micro), (to, after): (i64, Micro), lag: i64) -> Option<Flow> {
    (before.signum() == after.signum()).then_some(Flow {
        counter: if after < 0 {
            ACTIVE_EXPORT
        } else {
            ACTIVE_IMPORT
        },
        from,
        to,
        per_hour: before.saturating_abs().min(after.saturating_abs()),
        lag,
    })
}

/// A counter since its last move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    pub since: Mark,
    /// What the power has added up to, and from when on.
    pub watched_from: i64,
    pub uncounted: Micro,
    pub is_stalled: bool,
}

impl Standing {
    pub fn since(since: Mark) -> Self {
        Self {
            since,
            watched_from: since.sample.at,
            uncounted: 0,
            is_stalled: false,
        }
    }

    /// A stall in October does not reach back into a September that was idle.
    pub fn is_over(&self, newest: &Mark) -> bool {
        let is_idle = self.uncounted == 0
            && !self.is_stalled
            && newest.sample.at - self.since.sample.at > DAY;
        is_idle || newest.sample.value != self.since.sample.value
    }

    pub fn add(&mut self, flow: Flow) {
        let seconds = (flow.to - flow.from.max(self.watched_from + flow.lag)).max(0);
        let amount = i128::from(flow.per_hour) * i128::from(seconds) / i128::from(HOUR);
        self.uncounted = self
            .uncounted
            .saturating_add(amount.try_into().unwrap_or(Micro::MAX));
    }

    /// A counter of whole tens of kWh stands for seven hours at 1.5 kW, and is sound.
    pub fn shows_a_stall(&self, at: i64, count: Micro) -> bool {
        at - self.watched_from >= SHORTEST_STALL
            && self.uncounted >= LEAST_UNCOUNTED.max(count.saturating_mul(LEAST_COUNTS))
    }
}
