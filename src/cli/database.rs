//! Opens the database for a command that needs it in the present format.

use super::progress;
use crate::{
    config::Config,
    model::Result,
    schedule::{SystemClock, WallClock},
    store::Database,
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

/// Creates nothing.
pub fn open_for_intervals(config: &Config) -> Result<Database> {
    caught_up(Database::open_to_read(&config.storage.path)?, config)
}

pub fn open_to_write(config: &Config) -> Result<Database> {
    caught_up(Database::open(&config.storage.path)?, config)
}
