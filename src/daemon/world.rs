//! The clock, the ports and the broker, as the logger reaches them.

use std::{sync::Arc, time::Duration};

use crate::{
    modbus::{Opener, SystemOpener},
    schedule::{SystemClock, WallClock},
    uplink::{Connector, MqttConnector},
};

const TICK: Duration = Duration::from_secs(30);

/// Everything outside the logger that a simulation replaces.
#[derive(Clone)]
pub struct World {
    pub wall: Arc<dyn WallClock>,
    pub opener: Arc<dyn Opener>,
    pub connector: Arc<dyn Connector>,
    /// How often the clock and the tasks are checked, and the watchdog fed.
    pub tick: Duration,
    /// False where time is paused, since that would leap ahead while another thread works.
    pub has_threads: bool,
}

impl World {
    pub fn real() -> Self {
        let tick = sd_notify::watchdog_enabled().map_or(TICK, |limit| {
            (limit / 3).clamp(Duration::from_millis(10), TICK)
        });
        Self {
            wall: Arc::new(SystemClock),
            opener: Arc::new(SystemOpener),
            connector: Arc::new(MqttConnector),
            tick,
            has_threads: true,
        }
    }
}
