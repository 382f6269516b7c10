//! Opens the database for a command that needs it in the present format.

use super::progress;
use crate::{
    config::Config,
    invoicing::Watch,
    model::{Failure, Result},
    recording::repair,
    schedule::{SystemClock, WallClock},
    store::{
        Database, FORMAT,
        format::{self, Stage},
        is_writable,
    },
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
    open_copy(config, &database)
}

/// For a change that is only rehearsed. That must not upgrade the file, and needs no right to write it.
pub fn open_to_rehearse(config: &Config) -> Result<Database> {
    let path = &config.storage.path;
    let database = Database::open_to_read(path)?;
    match format::stage(&database)? {
        Stage::Tidying | Stage::Done if is_writable(path) || !path.exists() => Ok(database),
        _ => open_copy(config, &database),
    }
}

fn open_copy(config: &Config, database: &Database) -> Result<Database> {
    let in_copy = |failure: Failure| {
        failure.context("in a temporary copy of the database, which TMPDIR can move")
    };
    // The connection keeps the copy once its folder is gone.
    let folder = tempfile::tempdir().map_err(|error| in_copy(error.into()))?;
    let mut of_copy = config.clone();
    of_copy.storage.path = folder.path().join("copy.db");
    database
        .back_up(&of_copy.storage.path, &[])
        .and_then(|()| open_to_write(&of_copy))
        .map_err(in_copy)
}

pub fn open_to_write(config: &Config) -> Result<Database> {
    caught_up(
        repair::open(&config.storage.path, SystemClock.now())?,
        config,
    )
}

pub fn require_database(config: &Config) -> Result<()> {
    let path = &config.storage.path;
    if !path.exists() {
        return Err(Failure::runtime(format!(
            "there is no database at {} yet; `meterlog run` or `meterlog import` makes it",
            path.display()
        )));
    }
    Ok(())
}

/// For a command that writes, but has nothing to work on without a database.
pub fn open_existing(config: &Config) -> Result<Database> {
    require_database(config)?;
    open_to_write(config)
}

/// Runs `change`, and names each invoice whose period comes out differently after it.
pub fn naming_invoices<T>(config: &Config, change: impl FnOnce() -> Result<T>) -> Result<T> {
    let open = || Database::open_to_read(&config.storage.path);
    let now = SystemClock.now();
    // Whatever keeps it from being read, `change` will report or mend.
    let watch = open()
        .and_then(|database| Watch::begin(config, &database, now))
        .unwrap_or_default();
    let outcome = change()?;
    match open().and_then(|database| watch.touched(config, &database, now)) {
        Ok(touched) => touched
            .iter()
            .for_each(|invoice| tracing::warn!("{invoice}")),
        Err(failure) => tracing::warn!("cannot tell whether this affects an invoice: {failure}"),
    }
    Ok(outcome)
}
