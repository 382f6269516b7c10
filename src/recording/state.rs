//! What the database holds, kept in memory from one commit to the next.

use std::sync::Arc;

use super::live_ledgers::LiveLedgers;
use crate::{
    model::{Event, Result, Time},
    policy::{Absences, Action, Health, LONGEST_SETBACK, SlotAccounts, Swaps},
    schedule::Corrections,
    store::{
        Database,
        records::{Journal, corrections},
        state::{clock, meters, tasks},
    },
};

pub struct State {
    pub data_version: Option<i64>,
    pub journal: Journal,
    pub ledgers: LiveLedgers,
    pub accounts: SlotAccounts,
    pub health: Health,
    pub swaps: Swaps,
    pub absences: Absences,
    pub corrections: Arc<Corrections>,
    /// When a clock that is behind may have run for long enough to be believed.
    pub review_at: Option<Time>,
    /// Those that this transaction has stored.
    pub events: Vec<Event>,
}

impl State {
    pub fn load(database: &Database) -> Result<Self> {
        let mut state = Self {
            data_version: database.data_version()?,
            journal: Journal::load(database)?,
            ledgers: LiveLedgers::default(),
            accounts: SlotAccounts::new(tasks::progress(database)?),
            health: Health::new(tasks::problems(database)?),
            swaps: Swaps::new(meters::known(database)?),
            absences: Absences::new(meters::absences(database)?),
            corrections: Arc::default(),
            review_at: None,
            events: Vec::new(),
        };
        state.load_clock(database)?;
        Ok(state)
    }

    pub fn load_clock(&mut self, database: &Database) -> Result<()> {
        self.corrections = corrections::load(database)?;
        self.review_at = clock::behind_since(database)?.map(|began| began + LONGEST_SETBACK);
        Ok(())
    }

    /// Where a time on the present clock belongs.
    pub fn placed(&self, time: Time) -> Time {
        time + self.corrections.shift(self.journal.head + 1, true)
    }

    pub fn perform(&mut self, database: &Database, actions: Vec<Action>) -> Result<()> {
        actions.into_iter().try_for_each(|action| match action {
            Action::AddGap(gap) => self.journal.add_gap(database, &gap),
            Action::AddEvent(event) => self.add_events(database, [event]),
            Action::SaveProgress(task, progress) => {
                tasks::save_progress(database, &task, &progress)
            }
            Action::ForgetTask(task) => tasks::forget(database, &task),
            Action::SaveProblem(task, miss) => tasks::save_problem(database, &task, &miss),
            Action::ClearProblem(task) => tasks::clear_problem(database, &task),
            Action::SaveKnownMeter(meter, known) => meters::save_known(database, &meter, &known),
            Action::SaveAbsence(absence) => meters::save_absence(database, &absence),
        })
    }

    pub fn add_events(
        &mut self,
        database: &Database,
        events: impl IntoIterator<Item = Event>,
    ) -> Result<()> {
        for event in events {
            self.journal.add_event(database, &event)?;
            self.events.push(event);
        }
        Ok(())
    }
}
