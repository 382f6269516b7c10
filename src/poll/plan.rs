//! A bus with its meters and their tasks: all that one poller needs from the configuration.

use std::sync::Arc;

use crate::{
    config::{Bus, Config, Task, Wiring},
    meter::Device,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BusPlan {
    pub bus: Bus,
    pub meters: Vec<MeterPlan>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MeterPlan {
    pub name: String,
    pub wiring: Wiring,
    pub tasks: Vec<Arc<Task>>,
}

impl MeterPlan {
    pub fn device(&self) -> Device {
        Device::new(
            self.name.clone(),
            self.wiring.profile.clone(),
            self.wiring.target.clone(),
        )
    }
}

impl BusPlan {
    pub fn all(config: &Config) -> Vec<Self> {
        config
            .buses
            .iter()
            .map(|bus| Self::of(config, bus))
            .filter(|plan| !plan.meters.is_empty())
            .collect()
    }

    pub fn of(config: &Config, bus: &Bus) -> Self {
        let meters = config.meters.iter().filter_map(|meter| {
            let wiring = meter
                .wiring
                .as_ref()
                .filter(|wiring| wiring.bus == bus.name)?
                .clone();
            let tasks = config
                .tasks
                .iter()
                .filter(|task| task.meter == meter.name)
                .cloned()
                .collect();
            Some(MeterPlan {
                name: meter.name.clone(),
                wiring,
                tasks,
            })
        });
        Self {
            bus: bus.clone(),
            meters: meters.collect(),
        }
    }

    pub fn tasks(&self) -> impl Iterator<Item = &Arc<Task>> {
        self.meters.iter().flat_map(|meter| &meter.tasks)
    }
}
