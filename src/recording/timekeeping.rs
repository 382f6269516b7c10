//! Keeps the settings of the clock, and has the records follow when those are placed anew.

use std::{ops::RangeInclusive, time::Duration};

use super::{
    reconcile::{Move, reconcile},
    state::State,
};
use crate::{
    config::Config,
    model::{Cause, Event, EventKind, Result, Time},
    policy::{Setting, place},
    schedule::{ClockReading, Corrections},
    store::{Database, ledger::checkpoints, records::corrections, state::clock},
};

pub struct Timekeeper<'a> {
    pub database: &'a Database,
    pub config: &'a Config,
    pub state: &'a mut State,
}

/// Records that have moved together, and by how many seconds.
type Moved = (RangeInclusive<i64>, i64);

impl Timekeeper<'_> {
    pub fn settings(&self) -> Result<Vec<Setting>> {
        let stored = clock::settings(self.database)?;
        if !stored.is_empty() {
            return Ok(stored);
        }
        let released = clock::take_released(self.database)?;
        for setting in &released {
            clock::add(self.database, setting, self.config)?;
        }
        Ok(released)
    }

    pub fn follow(&mut self, clock: &ClockReading) -> Result<()> {
        let mut settings = self.settings()?;
        let mut step = None;
        match settings.last_mut().filter(|last| last.last_seq.is_none()) {
            Some(present) if present.boot.is_same(&clock.boot) => {
                if present.is_vouched || !clock.is_vouched {
                    return Ok(());
                }
                present.is_vouched = true;
                present.ended = present.ended.max(clock.now);
                return self.place_present(settings, clock.now);
            }
            Some(present) if present.boot.id == clock.boot.id => {
                let seconds = present.boot.step_to(&clock.boot);
                step = Some(seconds);
                present.ended = present.began.max(clock.now - seconds);
                self.settle(present.placed_end(), Cause::Stopped)?;
            }
            _ => {}
        }
        let was_vouched = settings.last().is_some_and(|last| last.is_vouched);
        let cause = if step.is_some() {
            Cause::Clock
        } else {
            Cause::Stopped
        };
        let moved = self.begin(&mut settings, clock, cause)?;
        if was_vouched || step.is_none() {
            checkpoints::keep_before_run(self.database)?;
        }
        self.tell(step, &moved, clock.now)
    }

    /// A slot belongs to the schedule of its time, so other tasks begin another setting of the same clock.
    pub fn follow_tasks(&mut self, now: Time) -> Result<()> {
        let placed = self.state.placed(now);
        let actions = self
            .state
            .accounts
            .assign(&self.config.tasks, self.config.site.zone, placed);
        self.state.perform(self.database, actions)?;
        if clock::has_other_tasks(self.database, self.config)? {
            self.split(&mut self.settings()?, now)?;
        }
        Ok(())
    }

    /// Ends the present setting, and goes on with its clock in a new one.
    pub fn split(&mut self, settings: &mut Vec<Setting>, now: Time) -> Result<()> {
        let Some(present) = settings.last_mut().filter(|it| it.last_seq.is_none()) else {
            return Ok(());
        };
        present.ended = present.began.max(now);
        let mut next = Setting {
            began: present.ended,
            ..present.clone()
        };
        self.close(settings)?;
        next.first_seq = self.state.journal.head + 1;
        next.place.is_untimed = false;
        clock::add(self.database, &next, self.config)?;
        settings.push(next);
        self.state.load_clock(self.database)
    }

    pub fn review(&mut self, now: Time) -> Result<()> {
        let mut settings = self.settings()?;
        settings
            .last_mut()
            .into_iter()
            .for_each(|present| present.ended = now);
        self.place_present(settings, now)?;
        self.state.review_at = None;
        Ok(())
    }

    fn place_present(&mut self, mut settings: Vec<Setting>, now: Time) -> Result<()> {
        let before = self.state.corrections.clone();
        let moved = self.place_anew(&mut settings, &before, None)?;
        if let Some(present) = settings.last() {
            clock::save(self.database, settings.len() - 1, present)?;
        }
        self.tell(None, &moved, now)
    }

    fn close(&mut self, settings: &mut [Setting]) -> Result<()> {
        let actions = self.state.accounts.close_gaps();
        self.state.perform(self.database, actions)?;
        let Some((last, earlier)) = settings.split_last_mut() else {
            return Ok(());
        };
        last.last_seq.get_or_insert(self.state.journal.head);
        clock::save(self.database, earlier.len(), last)
    }

    /// The gaps between two settings belong to neither, since they do not move with either.
    fn begin(
        &mut self,
        settings: &mut Vec<Setting>,
        clock: &ClockReading,
        cause: Cause,
    ) -> Result<Vec<Moved>> {
        self.close(settings)?;
        let before = corrections::load(self.database)?;
        let new = Setting::begin(clock, i64::MAX);
        clock::add(self.database, &new, self.config)?;
        settings.push(new);
        let moved = self.place_anew(settings, &before, None)?;
        let number = settings.len() - 1;
        self.settle(settings[number].placed_begin(), cause)?;
        settings[number].first_seq = self.state.journal.head + 1;
        clock::save(self.database, number, &settings[number])?;
        self.state.load_clock(self.database)?;
        Ok(moved)
    }

    fn settle(&mut self, until: Time, cause: Cause) -> Result<()> {
        let accounts = &mut self.state.accounts;
        let mut actions = accounts.assign(&self.config.tasks, self.config.site.zone, until);
        for task in &self.config.tasks {
            actions.extend(accounts.settle(task, until, cause));
        }
        self.state.perform(self.database, actions)
    }

    /// `before` held until now. `by_hand` is the first `seq` and the earliest time of what someone has moved since.
    pub fn place_anew(
        &mut self,
        settings: &mut [Setting],
        before: &Corrections,
        by_hand: Option<(i64, Time)>,
    ) -> Result<Vec<Moved>> {
        let database = self.database;
        let head = self.state.journal.head;
        let mut moved: Vec<Moved> = Vec::new();
        let mut start = by_hand;
        let mut first_changed = None;
        for (number, place) in place(settings).into_iter().enumerate() {
            let end_before = settings[..number]
                .last()
                .map_or(Time::LATEST, Setting::placed_end);
            let setting = &mut settings[number];
            let old = std::mem::replace(&mut setting.place, place);
            if old == place {
                continue;
            }
            clock::save(database, number, setting)?;
            first_changed.get_or_insert(setting.first_seq);
            let seconds = place.shift - old.shift;
            if seconds == 0 || setting.first_seq == i64::MAX {
                continue;
            }
            let earliest = end_before.min(setting.began + old.shift.min(place.shift));
            let (seq, time) = start.get_or_insert((setting.first_seq, earliest));
            (*seq, *time) = (setting.first_seq.min(*seq), earliest.min(*time));
            let seqs = setting.first_seq..=setting.last_seq.unwrap_or(head);
            if !seqs.is_empty() {
                corrections::move_events(database, &seqs, seconds)?;
                moved.push((seqs, seconds));
            }
        }
        if let Some((first_seq, from)) = start {
            reconcile(
                database,
                self.state,
                &Move {
                    settings,
                    before,
                    first_seq,
                    from,
                    cause: Cause::Clock,
                },
            )?;
        }
        self.state.load_clock(database)?;
        if let Some(first_seq) = first_changed.filter(|seq| *seq <= head) {
            let now = settings.last().map_or(Time::EARLIEST, Setting::placed_end);
            let events = self
                .state
                .ledgers
                .correct(database, self.config, first_seq, now)?;
            self.state.add_events(database, events)?;
        }
        Ok(moved)
    }

    /// A consumer adds each event's `step_s` to the times that it was sent, so there is one for each range.
    pub fn tell(&mut self, step: Option<i64>, moved: &[Moved], now: Time) -> Result<()> {
        let cause = step.map_or("more is known of the clock".to_owned(), |step| {
            format!("the clock stepped {}", in_words(step))
        });
        let event = |message: String, seconds: i64, is_corrected: bool| {
            Event::new(EventKind::ClockStep, None, self.state.placed(now), message)
                .with("step_s", seconds)
                .with("from", now - step.unwrap_or(0))
                .with("corrected", is_corrected)
        };
        let mut events = Vec::new();
        for (seqs, seconds) in moved {
            let (first, last) = (seqs.start(), seqs.end());
            let message = format!(
                "{cause}, so the times of records {first} to {last} move {}",
                in_words(*seconds)
            );
            events.push(
                event(message, *seconds, true)
                    .with("first_seq", first)
                    .with("last_seq", last),
            );
        }
        if let Some(step) = step.filter(|_| moved.is_empty()) {
            events.push(event(cause, step, false));
        }
        self.state.add_events(self.database, events)
    }
}

pub fn in_words(seconds: i64) -> String {
    let direction = if seconds < 0 { "back" } else { "forward" };
    let size = humantime::format_duration(Duration::from_secs(seconds.unsigned_abs()));
    format!("{direction} by {size}")
}
