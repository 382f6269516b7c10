//! One task for each bus, which turns due slots into readings or misses.

mod context;
mod load;
mod plan;
mod poller;
mod sweep;

pub use context::{MeterRequest, PollerContext, RunState};
pub use load::{BusLoad, JobLoad};
pub use plan::BusPlan;
pub use poller::Poller;
