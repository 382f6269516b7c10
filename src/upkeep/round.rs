//! One round of upkeep, a step at a time, so that sweeps are committed in between.

use super::{
    derivation,
    retention::{Retention, is_too_large},
    sealing::Sealing,
    upgrade,
};
use crate::{
    config::Config,
    model::{Event, Result, Time, time::DAY},
    schedule::ClockReading,
    store::{
        Database,
        format::{self, Stage},
        records::Journal,
    },
};

/// In the order that they are done. Retention waits for the upgrade, during which the file is larger
/// than it will stay.
enum Phase {
    Upgrading,
    Sealing(Sealing),
    Trimming(Retention),
    Deriving,
}

pub struct Upkeep {
    clock: ClockReading,
    phase: Phase,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Step {
    pub is_last: bool,
    /// The meters whose ledgers it replaced.
    pub derived: Vec<String>,
    /// It has stored them.
    pub events: Vec<Event>,
}

impl Step {
    fn last() -> Self {
        Self {
            is_last: true,
            ..Self::default()
        }
    }
}

impl Upkeep {
    pub fn new(clock: ClockReading) -> Self {
        Self {
            clock,
            phase: Phase::Upgrading,
        }
    }

    /// Goes through the phases until one has something to do.
    pub fn step(&mut self, database: &Database, config: &Config) -> Result<Step> {
        let now = self.clock.now;
        loop {
            self.phase = match &mut self.phase {
                Phase::Upgrading => match format::stage(database)? {
                    Stage::NotBegun => return Ok(Step::last()),
                    Stage::Done => {
                        let before = if is_too_large(database, config)? {
                            now
                        } else {
                            now.floor(DAY)
                        };
                        let mut sealing = Sealing::new(database, before)?;
                        sealing.step(database)?;
                        Phase::Sealing(sealing)
                    }
                    _ => {
                        break database
                            .transact(|| upgrade::step(database, upgrade::ROWS_PER_STEP))?;
                    }
                },
                Phase::Sealing(sealing) if !sealing.is_done() => break sealing.step(database)?,
                Phase::Sealing(_) => {
                    Phase::Trimming(Retention::plan(database, config, &self.clock)?)
                }
                Phase::Trimming(retention) if !retention.is_done() => {
                    break retention.step(database, config)?;
                }
                Phase::Trimming(_) => Phase::Deriving,
                Phase::Deriving => {
                    database.keep_journal_index(true);
                    let step = derive(database, config, now);
                    database.keep_journal_index(step.as_ref().is_ok_and(|step| !step.is_last));
                    return step;
                }
            };
        }
        Ok(Step::default())
    }
}

/// One transaction of the derivations that wait.
pub(super) fn derive(database: &Database, config: &Config, now: Time) -> Result<Step> {
    if derivation::waiting(database, config)?.is_empty() {
        return Ok(Step::last());
    }
    database.transact(|| {
        let derived = derivation::step(database, config, now, derivation::READINGS_PER_STEP)?;
        let mut journal = Journal::load(database)?;
        for event in &derived.events {
            journal.add_event(database, event)?;
        }
        Ok(Step {
            is_last: false,
            derived: derived.meters,
            events: derived.events,
        })
    })
}
