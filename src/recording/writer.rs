//! The logger's one writer: it commits changes, a transaction at a time.

use std::sync::Arc;

use super::{Change, Committed, Origin, Tip, state::State, transaction::Transaction};
use crate::{
    config::Config,
    model::Result,
    store::{Database, FORMAT, records::runs, state::cursors},
    upkeep::{Step, Upkeep, upgrade},
};

pub struct Writer {
    database: Database,
    config: Arc<Config>,
    /// Dropped when a transaction fails, or another process has written, and loaded again.
    state: Option<State>,
    has_begun_run: bool,
    has_failed: bool,
}

impl Writer {
    /// If the database is in an earlier format, the caller holds the logger's lock.
    pub fn new(database: Database, config: Arc<Config>) -> Self {
        Self {
            database,
            config,
            state: None,
            has_begun_run: false,
            has_failed: false,
        }
    }

    pub fn keep_up(&mut self, upkeep: &mut Upkeep) -> Result<Step> {
        let state = self.state.take();
        let step = upkeep.step(&self.database, &self.config)?;
        if let Some(mut state) = state {
            // The step may have added an event.
            state.journal.head = self.database.head()?;
            state.ledgers.forget(&step.derived);
            self.state = Some(state);
        }
        Ok(step)
    }

    /// It keeps the `known` origin for as long as the stream is the same.
    pub fn tip(&self, known: Option<&Arc<Origin>>) -> Result<Tip> {
        let database = &self.database;
        database.snapshot(|| {
            let stream = database.stream()?;
            let origin = match known.filter(|known| known.stream == stream) {
                Some(known) => known.clone(),
                None => Arc::new(Origin {
                    stream,
                    cursors: cursors::all(database)?,
                }),
            };
            let head = database.head()?;
            Ok(Tip {
                origin,
                head,
                run: runs::of(database, head)?,
            })
        })
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    pub fn config(&self) -> &Arc<Config> {
        &self.config
    }

    /// All of `changes` are stored, or none.
    pub fn commit(&mut self, changes: &[Change]) -> Result<Committed> {
        let database = &self.database;
        let cached = self.state.take();
        // Here and not at the start, so that a lack of room is like any full disk: the logger polls,
        // holds its readings and tries again.
        if cached.is_none() && database.format()? < FORMAT {
            upgrade::begin(database, &self.config.storage.path)?;
        }
        // Working through thousands of held readings for each try on a full disk would be wasted.
        if std::mem::replace(&mut self.has_failed, true) {
            database.try_a_write()?;
        }
        let apply_all = || {
            if !self.has_begun_run {
                runs::begin(database)?;
                database.note_roots()?;
            }
            let mut transaction = Transaction::new(database, self.config.clone(), cached)?;
            changes
                .iter()
                .try_for_each(|change| transaction.apply(change))?;
            Ok(transaction.finish())
        };
        let (state, config, committed) =
            database.with_journal_index(|| database.transact(apply_all))?;
        self.state = Some(state);
        self.has_begun_run = true;
        self.has_failed = false;
        self.config = config;
        Ok(committed)
    }
}
