//! What passes between a poller and the rest of the logger.

use std::{future::Future, pin::Pin, sync::Arc};

use tokio::{
    sync::{Notify, mpsc, watch},
    time::Instant,
};

use crate::{meter::Device, modbus::Master, model::Time, recording::Change, schedule::Clock};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunState {
    Run,
    /// Take the slots up to this time, and then stop.
    Finish(Time),
    /// Stop now, keeping what has been read.
    Halt,
}

pub type Work = Box<
    dyn for<'a> FnOnce(
            &'a mut Master,
            &'a mut Device,
        ) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>>
        + Send,
>;

/// Something to do with one meter, between slots.
pub struct MeterRequest {
    pub meter: String,
    pub work: Work,
}

/// A poller's connections to the rest of the logger.
pub struct PollerContext {
    pub clock: Clock,
    pub changes: mpsc::UnboundedSender<Vec<Change>>,
    pub run_state: watch::Receiver<RunState>,
    pub requests: mpsc::Receiver<MeterRequest>,
    /// Told when the wall clock has stepped.
    pub stepped: Arc<Notify>,
    /// The time by which the poller will have moved on, unless it is stuck.
    pub alive_until: watch::Sender<Instant>,
}
