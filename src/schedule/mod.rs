//! When things are due: cron schedules, and the wall clock with its steps.

mod clock;
mod correction;
mod crontab;

pub use clock::{Boot, Clock, ClockReading, SystemClock, WallClock};
pub use correction::{Corrected, Correction, Corrections};
pub use crontab::{Schedule, Slots};
