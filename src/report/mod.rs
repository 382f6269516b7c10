//! Whether all is well, for `status`, the dashboard and the alarms.

mod problems;
mod status;

pub use problems::{HEARTBEAT, ROUTE, unreadable};
pub use status::{MeterState, MeterStatus, Running, Status, UplinkReport};
