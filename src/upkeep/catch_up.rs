//! Upkeep for a command, which runs it to its end.

use std::time::{Duration, Instant};

use super::{
    derivation,
    round::{self, Upkeep},
    upgrade,
};
use crate::{
    config::Config,
    model::{Blame, Failure, Result, Time},
    schedule::ClockReading,
    store::{
        Database, LoggerLock,
        format::{self, Stage},
        ledger::derivations::{self, Reason},
        records::meters_with_readings,
    },
};

/// Between two steps, a logger can take the lock or commit a sweep.
const PAUSE: Duration = Duration::from_millis(25);
/// A logger of this release begins the upgrade with its first commit.
const LONGEST_START: Duration = Duration::from_secs(3);
const LONGEST_STANDSTILL: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Doing {
    Upgrading,
    Deriving,
}

/// Hears what is being done, and how many percent of it are.
pub type Progress<'a> = &'a mut dyn FnMut(Doing, u8);

/// Brings the database to where its intervals can be read and records can be added. While a logger
/// runs, that is its work, and this only waits for it.
pub fn catch_up(
    database: &Database,
    config: &Config,
    now: Time,
    progress: Progress<'_>,
) -> Result<()> {
    upgrade(database, config, progress)?;
    if format::stage(database)? == Stage::Done && derivation::waiting(database, config)?.is_empty()
    {
        return Ok(());
    }
    let path = &config.storage.path;
    let mut finish = || {
        while format::stage(database)? == Stage::Tidying
            && let Some(lock) = LoggerLock::share(path)?
        {
            database.transact(|| upgrade::step(database, upgrade::ROWS_PER_STEP))?;
            drop(lock);
            std::thread::sleep(PAUSE);
        }
        if LoggerLock::is_held(path) {
            return Ok(());
        }
        database.transact(|| derivation::follow_settings(database, config))?;
        derive_all(database, config, now, progress, || {
            !LoggerLock::is_held(path)
        })
    };
    // The intervals can be read as they are, and a bill says if its meters are still waiting.
    match finish() {
        Err(failure) if failure.blame != Blame::Damage => {
            tracing::warn!("cannot bring the intervals up to date: {failure}");
            Ok(())
        }
        outcome => outcome,
    }
}

fn upgrade(database: &Database, config: &Config, progress: Progress<'_>) -> Result<()> {
    let path = &config.storage.path;
    let mut seen = (Stage::NotBegun, Instant::now());
    loop {
        let stage = format::stage(database)?;
        if matches!(stage, Stage::Tidying | Stage::Done) {
            return Ok(());
        } else if stage != seen.0 {
            seen = (stage, Instant::now());
        }
        if let Some(percent) = upgrade::percent(database)? {
            progress(Doing::Upgrading, percent);
        }
        match (LoggerLock::share(path)?, stage) {
            (Some(_lock), Stage::NotBegun) => upgrade::begin(database, path)?,
            (Some(_lock), _) => {
                database.transact(|| upgrade::step(database, upgrade::ROWS_PER_STEP))?
            }
            (None, Stage::NotBegun) if seen.1.elapsed() > LONGEST_START => {
                upgrade::require_room(database, path)?;
                return Err(Failure::runtime(upgrade::OLDER_LOGGER));
            }
            (None, _) if seen.1.elapsed() > LONGEST_STANDSTILL => {
                return Err(Failure::runtime(
                    "the logger is upgrading the database, and that does not advance; see `meterlog status`",
                ));
            }
            (None, _) => {}
        }
        std::thread::sleep(PAUSE);
    }
}

fn derive_all(
    database: &Database,
    config: &Config,
    now: Time,
    progress: Progress<'_>,
    goes_on: impl Fn() -> bool,
) -> Result<()> {
    let total = derivation::waiting(database, config)?.len();
    let mut done = 0;
    database.with_journal_index(|| {
        while goes_on() {
            let step = round::derive(database, config, now)?;
            if step.is_last {
                break;
            }
            for event in &step.events {
                tracing::warn!(
                    "meter {}: {}",
                    event.meter.as_deref().unwrap_or_default(),
                    event.message
                );
            }
            done += step.derived.len();
            progress(Doing::Deriving, (100 * done / total.max(1)).min(100) as u8);
            std::thread::sleep(PAUSE);
        }
        Ok(())
    })
}

pub fn derive_waiting(
    database: &Database,
    config: &Config,
    now: Time,
    progress: Progress<'_>,
) -> Result<()> {
    derive_all(database, config, now, progress, || true)
}

/// Derives the ledger of one meter, or of all that are configured, again. Gives their names.
pub fn rebuild(
    database: &Database,
    config: &Config,
    only: Option<&str>,
    now: Time,
    progress: Progress<'_>,
) -> Result<Vec<String>> {
    let mut meters = meters_with_readings(database)?;
    meters.retain(|meter| only.map_or(config.has_meter(meter), |only| only == meter));
    let request = |meter: &String| {
        derivations::request(database, meter, Reason::Rebuild, config.limits(meter))
    };
    database.transact(|| meters.iter().try_for_each(request))?;
    derive_waiting(database, config, now, progress)?;
    let mut failed = Vec::from_iter(
        derivations::given_up(database)?
            .into_iter()
            .map(|(meter, _)| meter),
    );
    failed.retain(|meter| meters.contains(meter));
    if !failed.is_empty() {
        return Err(Failure::runtime(format!(
            "some readings of {} are damaged, so the intervals there stay as they were; the other meters are done",
            failed.join(", ")
        )));
    }
    Ok(meters)
}

pub fn compact(database: &Database, config: &Config, clock: ClockReading) -> Result<()> {
    let mut upkeep = Upkeep::new(clock);
    while !upkeep.step(database, config)?.is_last {}
    database.shrink()
}
