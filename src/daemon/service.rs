//! `meterlog run`: the logger until it is told to stop.

use std::time::Duration;

use super::{World, run, runtime, signals};
use crate::{config::Config, model::Result};

pub fn serve(load: impl Fn() -> Result<Config>) -> Result<()> {
    // Each thread that reads a backlog would keep a heap of its own, which doubles the logger's memory.
    #[cfg(target_env = "gnu")]
    // SAFETY: it only sets a limit in the allocator, before there is a second thread.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
    let runtime = runtime()?;
    let stop = runtime.block_on(async { signals() })?;
    let outcome = runtime.block_on(run(load()?, World::real(), async |_| stop.await));
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_timeout(Duration::from_millis(500));
    outcome
}
