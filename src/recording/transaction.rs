//! One commit in progress: each change is put to the policies, and their actions are performed.
//!
//! Changes bear the times of the present clock. Slots are accounted for where those times are placed,
//! and only a reading's own row keeps its stamp.

use std::sync::Arc;

use super::{Change, Committed, state::State, timekeeping::Timekeeper};
use crate::{
    config::{Config, Feed, Meter, Task},
    model::{Cause, Event, EventKind, Miss, Reading, Result, Source, Time},
    policy::{Health, KnownMeter, Marks, wrong_serial},
    store::{
        Database,
        records::{self, corrections, losses},
        state::{alarms, cursors, tasks},
    },
    upkeep::derivation,
};

pub struct Transaction<'a> {
    database: &'a Database,
    config: Arc<Config>,
    state: State,
    committed: Committed,
}

impl<'a> Transaction<'a> {
    pub fn new(database: &'a Database, config: Arc<Config>, cached: Option<State>) -> Result<Self> {
        let data_version = database.data_version()?;
        let cached = cached.filter(|state| state.data_version == data_version);
        Ok(Self {
            database,
            config,
            state: cached.map_or_else(|| State::load(database), Ok)?,
            committed: Committed::default(),
        })
    }

    pub fn finish(mut self) -> (State, Arc<Config>, Committed) {
        self.committed.events = std::mem::take(&mut self.state.events);
        (self.state, self.config, self.committed)
    }

    pub fn apply(&mut self, change: &Change) -> Result<()> {
        let database = self.database;
        match change {
            Change::Configure { config, now } => {
                self.config = config.clone();
                self.timekeeper().follow_tasks(*now)?;
                self.state.health = Health::new(tasks::problems(database)?);
                self.introduce_meters()?;
                derivation::follow_settings(database, config)
            }
            Change::Slot {
                task,
                slot,
                outcome,
            } => {
                let refusal = match outcome {
                    Ok(reading) => self.refusal(reading)?,
                    Err(_) => None,
                };
                self.account(task, *slot, refusal.as_ref().map_or(outcome.as_ref(), Err))
            }
            Change::Skip { task, until, cause } => self.skip(task, *until, *cause),
            Change::Reading(reading) => self.add_unscheduled(reading),
            Change::Event(event) => self.add_event(event),
            Change::Alarms(state) => alarms::save(database, state),
            Change::Loss(event) => self.add_loss(event),
            Change::Cursor { stream, .. } | Change::RenewStream { stream, .. }
                if *stream != database.stream()? =>
            {
                Ok(())
            }
            Change::Cursor { uplink, cursor, .. } => cursors::save(database, uplink, *cursor),
            Change::RenewStream { stream, now } => self.renew_stream(stream, *now),
            Change::Refresh | Change::Damaged(_) => Ok(()),
            Change::Clock(clock) => self.timekeeper().follow(clock),
        }
    }

    fn timekeeper(&mut self) -> Timekeeper<'_> {
        Timekeeper {
            database: self.database,
            config: &self.config,
            state: &mut self.state,
        }
    }

    /// Meters that an earlier release logged are known by their last readings.
    fn introduce_meters(&mut self) -> Result<()> {
        let swaps = &mut self.state.swaps;
        let mut strangers = Vec::from_iter(
            self.config
                .meters
                .iter()
                .filter(|meter| meter.wiring.is_some()),
        );
        strangers.retain(|meter| !swaps.knows(&meter.name));
        if strangers.is_empty() {
            return Ok(());
        }
        let latest = records::latest_taken(self.database)?;
        let introduce = |meter: &Meter| {
            let own = latest.get(&meter.name).map(|shape| Marks::of(&shape.basis));
            swaps.introduce(&meter.name, KnownMeter::new(own))
        };
        let actions = strangers.into_iter().map(introduce).collect();
        self.state.perform(self.database, actions)
    }

    /// Why a reading that came over the bus may be another meter's.
    fn refusal(&mut self, reading: &Reading) -> Result<Option<Miss>> {
        let configured = self.config.meter(reading.meter()).ok();
        if let Some(miss) = configured.and_then(|meter| wrong_serial(meter, &reading.shape.basis)) {
            return Ok(Some(miss));
        }
        let is_polled = |meter: &str| self.config.is_polled(meter);
        let verdict = self.state.swaps.see(
            reading.meter(),
            &reading.shape.basis,
            reading.time,
            is_polled,
        );
        self.state.perform(self.database, verdict.actions)?;
        Ok(verdict.refusal)
    }

    fn add_unscheduled(&mut self, reading: &Reading) -> Result<()> {
        let shape = &reading.shape;
        if shape.was_taken() {
            if shape.source == Source::Initial {
                let action = self.state.swaps.follow_write(&shape.meter, &shape.basis);
                self.state.perform(self.database, Vec::from_iter(action))?;
            }
            if self.refusal(reading)?.is_some() {
                return Ok(());
            }
        }
        self.add_reading(reading)
    }

    fn account(
        &mut self,
        task: &Task,
        stamp: Time,
        outcome: Result<&Reading, &Miss>,
    ) -> Result<()> {
        if self.state.review_at.is_some_and(|at| at < stamp) {
            self.timekeeper().review(stamp - 1)?;
        }
        let state = &mut self.state;
        let slot = state
            .corrections
            .slot(state.journal.head + 1, &task.job.name, stamp);
        let is_repeat = state.accounts.has(task, slot);
        let mut actions = Vec::new();
        if !is_repeat {
            // Moved by three hours, a job at 08:00 and 20:00 may leave a slot out.
            if slot != stamp {
                let previous = task
                    .job
                    .schedule
                    .at_or_before(stamp - 1)
                    .unwrap_or(stamp - 1);
                let previous =
                    state
                        .corrections
                        .slot(state.journal.head + 1, &task.job.name, previous);
                actions.extend(
                    state
                        .accounts
                        .skip(task, previous.min(slot - 1), Cause::Overrun),
                );
                actions.extend(state.accounts.skip(task, slot - 1, Cause::Clock));
            }
            let cause = outcome.err().map(|miss| miss.cause);
            actions.extend(state.accounts.record(task, slot, cause));
        }
        actions.extend(match outcome {
            Ok(_) => state.health.answered(task, slot),
            Err(miss) => state.health.failed(task, slot, miss),
        });
        if let Ok(reading) = outcome {
            actions.extend(state.absences.see(reading, slot));
        }
        state.perform(self.database, actions)?;
        let Ok(reading) = outcome else { return Ok(()) };
        if is_repeat {
            corrections::add_unscheduled(self.database, state.journal.head + 1)?;
            state.corrections = corrections::load(self.database)?;
        }
        self.add_reading(reading)
    }

    fn skip(&mut self, task: &Task, until: Time, cause: Cause) -> Result<()> {
        let state = &mut self.state;
        let mut placed = until;
        if state.placed(until) != until {
            let last = task.job.schedule.at_or_before(until).unwrap_or(until);
            placed = state
                .corrections
                .slot(state.journal.head + 1, &task.job.name, last);
        }
        let actions = state.accounts.skip(task, placed, cause);
        state.perform(self.database, actions)?;
        if cause != Cause::Storage {
            return Ok(());
        }
        let message = "readings were dropped, since the database could not be written for longer than memory holds \
                       them; `meterlog gaps` lists them, and their energy is estimated";
        let event = Event::new(EventKind::DataDropped, None, until, message);
        self.add_loss(&event.with("cause", cause).into_loss())
    }

    fn renew_stream(&mut self, old: &str, now: Time) -> Result<()> {
        let database = self.database;
        let places = cursors::all(database)?;
        database.renew_stream()?;
        // The other formats name no stream, so their consumers need nothing again.
        for uplink in &self.config.uplinks {
            if let Some(cursor) = places
                .get(&uplink.name)
                .filter(|_| uplink.feed != Feed::Meterlog)
            {
                cursors::save(database, &uplink.name, *cursor)?;
            }
        }
        let message = "the broker showed that another copy of this card has sent records that this one lacks, so it goes on as \
             a new stream, which is sent from its start. If the card was restored, the readings since its image are \
             not on it; if it was cloned, give this logger its own `site.id`";
        let event = Event::new(EventKind::StreamChanged, None, now, message);
        self.add_event(&event.with("old_stream", old).into_loss())
    }

    fn add_reading(&mut self, stamped: &Reading) -> Result<()> {
        let State {
            journal,
            ledgers,
            corrections,
            ..
        } = &mut self.state;
        let seq = journal.head + 1;
        let corrected = corrections.reading(&stamped.shape, seq, stamped.time, stamped.delay_ms);
        let mut reading = Reading {
            time: corrected.time,
            delay_ms: corrected.delay_ms,
            ..stamped.clone()
        };
        let limits = self.config.limits(reading.meter());
        let (events, totals) = ledgers.post(
            self.database,
            seq,
            corrections.untimed_boot(seq),
            &mut reading,
            limits,
        )?;
        let row = Reading {
            time: stamped.time,
            delay_ms: stamped.delay_ms,
            ..reading.clone()
        };
        journal.add_reading(self.database, &row)?;
        self.committed.readings.push((reading, totals));
        self.state.add_events(self.database, events)
    }

    fn add_event(&mut self, event: &Event) -> Result<()> {
        let time = self.state.placed(event.time);
        self.state.add_events(
            self.database,
            [Event {
                time,
                ..event.clone()
            }],
        )
    }

    fn add_loss(&mut self, event: &Event) -> Result<()> {
        if losses::is_open(self.database, &event.loss_subject().unwrap_or_default())? {
            return Ok(());
        }
        self.add_event(event)
    }
}
