//! The consumer for a fleet: from a broker into PostgreSQL, each record once, confirmed after the commit.

mod batch;
mod connect;
mod insert;
mod received;
mod service;
mod topics;

pub use connect::Address;
pub use service::{Collector, run};
pub use topics::Topics;
