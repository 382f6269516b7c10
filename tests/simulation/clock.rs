use std::sync::Mutex;

use meterlog::{
    model::Time,
    schedule::{Boot, WallClock},
};
use tokio::time::Instant;

/// True time, and a machine's clock that may be off.
pub struct SimClock {
    origin: (Instant, Time),
    pub state: Mutex<State>,
}

#[derive(Clone, Copy)]
pub struct State {
    pub error_s: i64,
    pub synchronised: bool,
    /// In true time, which also names the boot.
    pub booted_ms: i64,
}

impl SimClock {
    pub fn new(now: Time) -> Self {
        Self {
            origin: (Instant::now(), now),
            state: Mutex::new(State {
                error_s: 0,
                synchronised: true,
                booted_ms: now.millis(),
            }),
        }
    }

    pub fn true_ms(&self) -> i64 {
        self.origin.1.millis() + self.origin.0.elapsed().as_millis() as i64
    }

    pub fn true_s(&self) -> i64 {
        self.true_ms().div_euclid(1000)
    }

    pub fn state(&self) -> State {
        *self.state.lock().unwrap()
    }
}

impl WallClock for SimClock {
    fn now_ms(&self) -> i64 {
        self.true_ms() + 1000 * self.state().error_s
    }

    fn is_synchronised(&self) -> bool {
        self.state().synchronised
    }

    fn boot(&self) -> Boot {
        Boot {
            id: self.state().booted_ms.to_string(),
            began_ms: self.state().booted_ms + 1000 * self.state().error_s,
        }
    }
}
