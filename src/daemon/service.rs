//! `meterlog run`: the logger until it is told to stop, even if its database is damaged.

use std::time::{Duration, Instant};

use super::{World, run, runtime, signals};
use crate::{
    config::Config,
    model::{Blame, Result},
    recording::set_aside,
    store::LoggerLock,
};

/// A new database that is damaged this soon shows a failing card, which would only fill with copies.
const SHORTEST_LIFE: Duration = Duration::from_secs(60);

pub fn serve(load: impl Fn() -> Result<Config>) -> Result<()> {
    let mut replaced: Option<Instant> = None;
    loop {
        let runtime = runtime()?;
        let world = World::real();
        let stop = runtime.block_on(async { signals() })?;
        let config = load()?;
        let path = config.storage.path.clone();
        match runtime.block_on(run(config, world.clone(), async |_| stop.await)) {
            Err(failure)
                if failure.blame == Blame::Damage
                    && replaced.is_none_or(|when| when.elapsed() > SHORTEST_LIFE) =>
            {
                // Closes every connection.
                drop(runtime);
                let _lock = LoggerLock::acquire(&path)?;
                let aside = set_aside(&path, &failure, world.wall.now())?;
                tracing::error!(
                    "the database is damaged and was set aside as {}; logging goes on in a new stream",
                    aside.display()
                );
                replaced = Some(Instant::now());
            }
            outcome => {
                // A commit that hangs must not hold up the exit.
                runtime.shutdown_timeout(Duration::from_millis(500));
                return outcome;
            }
        }
    }
}
