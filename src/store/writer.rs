//! The logger's one writer: it turns what happened into records, a transaction at a time.

use std::sync::Arc;

use super::{
    Cursor, Database, Upkeep, accounts::Accounts, books::Books, era::Eras, health::Health,
    journal::Journal,
};
use crate::{
    config::{Config, Task},
    ledger::Totals,
    model::{Cause, Event, Failure, Reading, Result, Time},
    schedule::Boot,
};

/// Why a slot was not read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Miss {
    pub cause: Cause,
    pub message: String,
}

#[derive(Clone, Debug)]
pub enum Change {
    /// This configuration holds from `now` on.
    Configure {
        config: Arc<Config>,
        now: Time,
    },
    Slot {
        task: Arc<Task>,
        slot: Time,
        outcome: Result<Reading, Miss>,
    },
    /// The task's slots up to `until` that have no record will get none.
    Skip {
        task: Arc<Task>,
        until: Time,
        cause: Cause,
    },
    /// A reading outside any schedule.
    Reading(Reading),
    Event(Event),
    Cursor {
        uplink: String,
        cursor: Cursor,
    },
    /// Changes nothing, but has the writer look at what other processes added.
    Refresh,
    /// The logger has started, on a clock that may be wrong.
    Start {
        boot: Boot,
        now: Time,
    },
    /// A time service vouches for the clock.
    ClockTrusted,
    /// The clock showed `from` and stepped by `step` seconds.
    ClockStep {
        from: Time,
        step: i64,
        boot: Boot,
    },
    /// A reader has found the database damaged, so this commit fails.
    Damaged(Failure),
}

/// What a transaction added.
#[derive(Debug, Default)]
pub struct Committed {
    pub head: i64,
    /// Each with its meter's totals, which never fall.
    pub readings: Vec<(Reading, Totals)>,
    pub events: Vec<Event>,
}

pub struct Writer {
    database: Database,
    config: Arc<Config>,
    /// Dropped when a transaction fails, or another process has written, and loaded again.
    state: Option<State>,
}

/// What the database holds, kept in memory so that a sweep reads nothing.
struct State {
    data_version: Option<i64>,
    journal: Journal,
    accounts: Accounts,
    health: Health,
    books: Books,
    setbacks: Option<u32>,
}

impl Writer {
    pub fn new(database: Database, config: Arc<Config>) -> Self {
        Self {
            database,
            config,
            state: None,
        }
    }

    /// One step of upkeep; says whether there may be more.
    pub fn keep_up(&mut self, upkeep: &mut Upkeep) -> Result<bool> {
        let outcome = upkeep.step(&self.database, &self.config);
        // Retention may have added an event.
        if self
            .state
            .as_ref()
            .is_some_and(|state| self.database.head() != Ok(state.journal.head))
        {
            self.state = None;
        }
        outcome
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.config
    }

    /// All of `changes` are stored, or none.
    pub fn commit(&mut self, changes: &[Change]) -> Result<Committed> {
        let (database, cached) = (&self.database, self.state.take());
        let (state, config, committed) = database.transact(|| {
            let data_version = database.value("PRAGMA data_version", [])?;
            let mut state = match cached {
                Some(state) if state.data_version == data_version => state,
                _ => State {
                    data_version,
                    journal: Journal::load(database)?,
                    accounts: Accounts::load(database)?,
                    health: Health::load(database)?,
                    books: Books::default(),
                    setbacks: database.meta("setbacks")?,
                },
            };
            let mut work = Work {
                database,
                config: self.config.clone(),
                state: &mut state,
                committed: Committed::default(),
            };
            changes.iter().try_for_each(|change| work.apply(change))?;
            let Work {
                config, committed, ..
            } = work;
            let head = state.journal.head;
            Ok((state, config, Committed { head, ..committed }))
        })?;
        (self.state, self.config) = (Some(state), config);
        Ok(committed)
    }
}

/// One transaction in progress.
struct Work<'a> {
    database: &'a Database,
    config: Arc<Config>,
    state: &'a mut State,
    committed: Committed,
}

impl Work<'_> {
    fn apply(&mut self, change: &Change) -> Result<()> {
        let (
            database,
            State {
                journal,
                accounts,
                health,
                ..
            },
        ) = (self.database, &mut *self.state);
        match change {
            Change::Configure { config, now } => {
                accounts.assign(database, journal, &config.tasks, config.site.zone, *now)?;
                (*health, self.config) = (Health::load(database)?, config.clone());
                Ok(())
            }
            Change::Slot {
                task,
                slot,
                outcome: Ok(reading),
            } => {
                accounts.record(database, journal, task, *slot, None)?;
                let recovery = health.answered(database, task, *slot)?;
                self.add_events(recovery)?;
                self.add_reading(reading.clone())
            }
            Change::Slot {
                task,
                slot,
                outcome: Err(miss),
            } => {
                accounts.record(database, journal, task, *slot, Some(miss.cause))?;
                let failure = health.failed(database, task, *slot, miss)?;
                self.add_events(failure)
            }
            Change::Skip { task, until, cause } => {
                accounts.skip(database, journal, task, *until, *cause)
            }
            Change::Reading(reading) => self.add_reading(reading.clone()),
            Change::Refresh => Ok(()),
            Change::Damaged(failure) => Err(failure.clone()),
            Change::Start { boot, now } => self.eras().resume(boot, *now),
            Change::ClockTrusted => self.eras().end(),
            Change::ClockStep { from, step, boot } => {
                let event = self.eras().step(*from, *step, boot)?;
                (self.state.books, self.state.setbacks) =
                    (Books::default(), self.database.meta("setbacks")?);
                self.add_events([event])
            }
            Change::Event(event) => self.add_events([event.clone()]),
            Change::Cursor { uplink, cursor } => database
                .execute(
                    "INSERT OR REPLACE INTO cursor VALUES (?, ?, ?)",
                    (uplink, cursor.delivered, cursor.sent),
                )
                .map(drop),
        }
    }

    fn eras(&mut self) -> Eras<'_> {
        Eras {
            database: self.database,
            config: &self.config,
            journal: &mut self.state.journal,
            accounts: &mut self.state.accounts,
        }
    }

    fn add_reading(&mut self, mut reading: Reading) -> Result<()> {
        if self.state.setbacks.is_some() {
            Arc::make_mut(&mut reading.shape).basis.setbacks = self.state.setbacks;
        }
        let (State { journal, books, .. }, limits) =
            (&mut *self.state, self.config.limits(reading.meter()));
        let events = books.post(self.database, journal.head + 1, &mut reading, limits)?;
        journal.add_reading(self.database, &reading)?;
        let totals = books.totals(reading.meter());
        self.committed.readings.push((reading, totals));
        self.add_events(events)
    }

    fn add_events(&mut self, events: impl IntoIterator<Item = Event>) -> Result<()> {
        for event in events {
            self.state.journal.add_event(self.database, &event)?;
            self.committed.events.push(event);
        }
        Ok(())
    }
}
