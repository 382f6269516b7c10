//! One commit in progress: each change is put to the policies, and their actions are performed.

use std::sync::Arc;

use super::{Change, Committed, live_ledgers::LiveLedgers};
use crate::{
    config::Config,
    model::{Cause, Event, Reading, Result, Time},
    policy::{Action, ClockStep, Health, SlotAccounts, UnvouchedRun},
    schedule::{Boot, Correction},
    store::{
        Database,
        ledger::checkpoints,
        records::{Journal, corrections},
        state::{clock, cursors, tasks},
    },
    upkeep::derivation,
};

/// What the database holds, kept in memory from one commit to the next.
pub struct State {
    data_version: Option<i64>,
    pub journal: Journal,
    pub ledgers: LiveLedgers,
    accounts: SlotAccounts,
    health: Health,
    setbacks: Option<u32>,
}

pub struct Transaction<'a> {
    database: &'a Database,
    config: Arc<Config>,
    state: State,
    committed: Committed,
}

impl<'a> Transaction<'a> {
    pub fn new(database: &'a Database, config: Arc<Config>, cached: Option<State>) -> Result<Self> {
        let data_version = database.data_version()?;
        let state = match cached {
            Some(state) if state.data_version == data_version => state,
            _ => State {
                data_version,
                journal: Journal::load(database)?,
                ledgers: LiveLedgers::default(),
                accounts: SlotAccounts::new(tasks::progress(database)?),
                health: Health::new(tasks::problems(database)?),
                setbacks: clock::setbacks(database)?,
            },
        };
        Ok(Self {
            database,
            config,
            state,
            committed: Committed::default(),
        })
    }

    pub fn finish(mut self) -> (State, Arc<Config>, Committed) {
        self.committed.head = self.state.journal.head;
        (self.state, self.config, self.committed)
    }

    pub fn apply(&mut self, change: &Change) -> Result<()> {
        let database = self.database;
        let State {
            accounts, health, ..
        } = &mut self.state;
        match change {
            Change::Configure { config, now } => {
                let actions = accounts.assign(&config.tasks, config.site.zone, *now);
                self.perform(actions)?;
                self.state.health = Health::new(tasks::problems(database)?);
                self.config = config.clone();
                derivation::follow_settings(database, config)
            }
            Change::Slot {
                task,
                slot,
                outcome: Ok(reading),
            } => {
                let mut actions = accounts.record(task, *slot, None);
                actions.extend(health.answered(task, *slot));
                self.perform(actions)?;
                self.add_reading(reading.clone())
            }
            Change::Slot {
                task,
                slot,
                outcome: Err(miss),
            } => {
                let mut actions = accounts.record(task, *slot, Some(miss.cause));
                actions.extend(health.failed(task, *slot, miss));
                self.perform(actions)
            }
            Change::Skip { task, until, cause } => {
                let actions = accounts.skip(task, *until, *cause);
                self.perform(actions)
            }
            Change::Reading(reading) => self.add_reading(reading.clone()),
            Change::Event(event) => self.add_events([event.clone()]),
            Change::Cursor { uplink, cursor } => cursors::save(database, uplink, *cursor),
            Change::Refresh => Ok(()),
            Change::Damaged(failure) => Err(failure.clone()),
            Change::Start { boot, now } => match clock::unvouched_run(database)? {
                Some(run) if run.goes_on_in(boot) => Ok(()),
                _ => self.begin_run(boot, *now, Cause::Stopped),
            },
            Change::ClockTrusted => {
                clock::vouch(database)?;
                clock::end_run(database)?;
                checkpoints::forget_before_run(database)
            }
            Change::ClockStep(step) => self.follow_step(step),
        }
    }

    fn perform(&mut self, actions: Vec<Action>) -> Result<()> {
        let database = self.database;
        actions.into_iter().try_for_each(|action| match action {
            Action::AddGap(gap) => self.state.journal.add_gap(database, &gap),
            Action::AddEvent(event) => self.add_events([event]),
            Action::SaveProgress(task, progress) => {
                tasks::save_progress(database, &task, &progress)
            }
            Action::ForgetTask(task) => tasks::forget(database, &task),
            Action::SaveProblem(task, miss) => tasks::save_problem(database, &task, &miss),
            Action::ClearProblem(task) => tasks::clear_problem(database, &task),
        })
    }

    fn add_reading(&mut self, mut reading: Reading) -> Result<()> {
        let State {
            journal,
            ledgers,
            setbacks,
            ..
        } = &mut self.state;
        if setbacks.is_some() {
            Arc::make_mut(&mut reading.shape).basis.setbacks = *setbacks;
        }
        let limits = self.config.limits(reading.meter());
        let (events, totals) =
            ledgers.post(self.database, journal.head + 1, &mut reading, limits)?;
        journal.add_reading(self.database, &reading)?;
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

    fn begin_run(&mut self, boot: &Boot, now: Time, cause: Cause) -> Result<()> {
        let (mut run, actions) = UnvouchedRun::begin(
            &mut self.state.accounts,
            &self.config.tasks,
            boot,
            now,
            cause,
        );
        self.perform(actions)?;
        run.first_seq = self.state.journal.head + 1;
        checkpoints::keep_before_run(self.database)?;
        clock::add_setting(self.database, run.first_seq, boot)?;
        clock::save_run(self.database, &run)
    }

    fn follow_step(&mut self, step: &ClockStep) -> Result<()> {
        let head = self.state.journal.head;
        let run = clock::unvouched_run(self.database)?;
        let correction = run
            .as_ref()
            .and_then(|run| run.correction(step, &self.config, head));
        if let Some((run, correction)) = run.zip(correction.as_ref()) {
            self.correct(run, correction, step)?;
        } else {
            if step.is_setback() {
                clock::count_setback(self.database)?;
                self.state.setbacks = clock::setbacks(self.database)?;
            }
            self.begin_run(&step.boot, step.to(), Cause::Clock)?;
        }
        self.add_events([step.event(correction.as_ref())])
    }

    fn correct(
        &mut self,
        mut run: UnvouchedRun,
        correction: &Correction,
        step: &ClockStep,
    ) -> Result<()> {
        let database = self.database;
        corrections::add(database, correction, self.config.site.zone)?;
        clock::add_setting(database, correction.last_seq + 1, &step.boot)?;
        let accounts = &mut self.state.accounts;
        let mut actions = Vec::from_iter(
            self.config
                .tasks
                .iter()
                .flat_map(|task| accounts.correct(task, correction)),
        );
        actions.extend(run.follow(correction, &step.boot));
        self.perform(actions)?;
        clock::save_run(database, &run)?;
        let events = self
            .state
            .ledgers
            .correct(database, &self.config, correction, step.to())?;
        self.add_events(events)
    }
}
