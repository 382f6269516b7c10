//! Opens the database for a command that needs it in the present format.

use super::progress;
use crate::{
    config::Config,
    model::{Failure, Result},
    recording::repair,
    schedule::{SystemClock, WallClock},
    store::{Database, FORMAT, is_writable},
    upkeep,
};

fn caught_up(database: Database, config: &Config) -> Result<Database> {
    upkeep::catch_up(
        &database,
        config,
        SystemClock.now(),
        &mut progress::of_upkeep(),
    )?;
    Ok(database)
}

/// Creates nothing. A backup in an earlier format is someone's way back to that release, so like a
/// file that cannot be written, it is read through a copy.
pub fn open_for_intervals(config: &Config) -> Result<Database> {
    let path = &config.storage.path;
    let database = Database::open_to_read(path)?;
    if database.format()? == FORMAT || (is_writable(path) && !database.is_backup()?) {
        return caught_up(database, config);
    }
    let in_copy = |failure: Failure| {
        failure.context("in a temporary copy of the database, which TMPDIR can move")
    };
    // The connection keeps the copy once its folder is gone.
    let folder = tempfile::tempdir().map_err(|error| in_copy(error.into()))?;
    let mut of_copy = config.clone();
    of_copy.storage.path = folder.path().join("copy.db");
    database
        .back_up(&of_copy.storage.path)
        .and_then(|()| open_to_write(&of_copy))
        .map_err(in_copy)
}

pub fn open_to_write(config: &Config) -> Result<Database> {
    caught_up(
        repair::open(&config.storage.path, SystemClock.now())?,
        config,
    )
}
