//! `meterlog run`: the logger until it is told to stop.

use std::time::Duration;

use super::{World, run, runtime, signals};
use crate::{config::Config, model::Result};

pub fn serve(load: impl Fn() -> Result<Config>) -> Result<()> {
    keep_heap_small();
    let runtime = runtime()?;
    let stop = runtime.block_on(async { signals() })?;
    let outcome = runtime.block_on(run(load()?, World::real(), async |_| stop.await));
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_timeout(Duration::from_millis(500));
    outcome
}

/// Left to itself, glibc keeps a heap for each thread that reads a backlog, and stops giving large
/// buffers back. Draining then takes three times the memory of logging.
fn keep_heap_small() {
    #[cfg(target_env = "gnu")]
    // SAFETY: these only set limits in the allocator, before there is a second thread.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 * 1024);
    }
}
