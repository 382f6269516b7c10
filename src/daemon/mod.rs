//! The logger: it starts the pollers, the recorder and the uplinks, and sees them through reloads and clock steps.

mod backups;
mod buses;
pub mod control;
mod couriers;
mod dashboard;
mod event_log;
mod process;
mod recorder;
mod service;
mod supervisor;
mod uplinks;
mod watchman;
mod world;
mod writer_thread;

pub use process::{check_files, run, runtime, signals};
pub use service::serve;
pub use supervisor::{Handle, Logger, Signal};
pub use world::World;
