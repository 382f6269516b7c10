//! Corrects the times of records that were made on a wrong clock.
//!
//! An era lasts from a boot, or from a step that was left as it was, until a time service vouches for the clock.
//! A step within it shows how wrong the clock was, and the era's records move by as much.

use std::{collections::HashMap, time::Duration};

use serde::{Deserialize, Serialize};

use super::{
    Database, accounts::Accounts, books, journal::Journal, readings::load_block, sealing::put_block,
};
use crate::{
    config::Config,
    model::{Cause, Event, EventKind, Gap, Result, Shape, Time, time::MINUTE},
    schedule::{Boot, Schedule},
};

/// A crystal is good to this many parts in a million; a step within that mends drift, not a wrong start.
const DRIFT_PPM: i64 = 200;
const PAGE: i64 = 1000;

#[derive(Serialize, Deserialize)]
struct Era {
    boot: Boot,
    began: Time,
    first_seq: i64,
    tasks: Vec<TaskStart>,
}

#[derive(Serialize, Deserialize)]
struct TaskStart {
    meter: String,
    job: String,
    /// How far the task was accounted for before the era, and its first slot in it.
    floor: Time,
    first_slot: Time,
}

/// Moves a time by the clock's step, and back onto its job's schedule.
pub struct Shift<'a> {
    pub step: i64,
    schedules: HashMap<&'a str, &'a Schedule>,
}

impl Shift<'_> {
    pub fn slot(&self, job: &str, slot: Time) -> Time {
        self.schedules
            .get(job)
            .and_then(|schedule| schedule.at_or_before(slot + self.step))
            .unwrap_or(slot + self.step)
    }

    /// What is left over makes the reading later than its slot.
    fn reading(&self, shape: &Shape, time: &mut Time, delay_ms: &mut u32) {
        if shape.was_taken() {
            let slot = self.slot(&shape.job, *time);
            (*delay_ms, *time) = (
                (i64::from(*delay_ms) + 1000 * (*time + self.step - slot))
                    .try_into()
                    .unwrap_or(u32::MAX),
                slot,
            );
        }
    }
}

/// The parts of the writer that an era touches.
pub struct Eras<'a> {
    pub database: &'a Database,
    pub config: &'a Config,
    pub journal: &'a mut Journal,
    pub accounts: &'a mut Accounts,
}

impl Eras<'_> {
    fn current(&self) -> Result<Option<Era>> {
        Ok(self
            .database
            .meta::<String>("era")?
            .and_then(|json| serde_json::from_str(&json).ok()))
    }

    fn save(&self, era: &Era) -> Result<()> {
        self.database
            .set_meta("era", serde_json::to_string(era).unwrap_or_default())
    }

    /// The logger has started: the time until `now` is a `stopped` gap. After a mere restart the era goes on.
    pub fn resume(&mut self, boot: &Boot, now: Time) -> Result<()> {
        match self.current()? {
            Some(era) if era.boot.is_same(boot) => Ok(()),
            _ => self.begin(boot, now, Cause::Stopped),
        }
    }

    fn begin(&mut self, boot: &Boot, now: Time, cause: Cause) -> Result<()> {
        let mut tasks = Vec::new();
        for task in &self.config.tasks {
            let floor = self
                .accounts
                .settle(self.database, self.journal, task, now, cause)?;
            let first_slot = task.job.schedule.next_after(now).unwrap_or(now);
            tasks.push(TaskStart {
                meter: task.meter.clone(),
                job: task.job.name.clone(),
                floor,
                first_slot,
            });
        }
        books::remember(self.database)?;
        self.save(&Era {
            boot: boot.clone(),
            began: now,
            first_seq: self.journal.head + 1,
            tasks,
        })
    }

    /// A time service vouches for the clock, so what it has stamped is right.
    pub fn end(&self) -> Result<()> {
        Ok(self
            .database
            .sql
            .execute_batch("DELETE FROM meta WHERE key = 'era'; DELETE FROM era_checkpoint")?)
    }

    /// The clock showed `from` and then stepped by `step` seconds. Gives the event.
    pub fn step(&mut self, from: Time, step: i64, boot: &Boot) -> Result<Event> {
        let (direction, size) = (
            if step < 0 { "back" } else { "forward" },
            humantime::format_duration(Duration::from_secs(step.unsigned_abs())),
        );
        let event = |outcome: &str| {
            Event::new(
                EventKind::ClockStep,
                None,
                from + step,
                format!("the clock stepped {direction} by {size}{outcome}"),
            )
            .with("step_s", step)
            .with("from", from)
        };
        let Some(mut era) = self
            .current()?
            .filter(|era| step.abs() > (from - era.began) * DRIFT_PPM / 1_000_000)
        else {
            if step < -MINUTE {
                self.database.set_meta(
                    "setbacks",
                    self.database
                        .meta::<u32>("setbacks")?
                        .unwrap_or(0)
                        .saturating_add(1),
                )?;
            }
            return self
                .begin(boot, from + step, Cause::Clock)
                .map(|()| event("").with("corrected", false));
        };
        let shift = Shift {
            step,
            schedules: self
                .config
                .jobs
                .iter()
                .map(|job| (job.name.as_str(), &job.schedule))
                .collect(),
        };
        let last_seq = self.journal.head;
        self.shift_readings(era.first_seq, &shift)?;
        self.shift_notes(era.first_seq, &shift)?;
        self.accounts
            .shift(self.database, self.journal, &self.config.tasks, &shift)?;
        books::rewind(self.database, self.config, era.first_seq)?;
        for TaskStart {
            meter,
            job,
            floor,
            first_slot,
        } in &mut era.tasks
        {
            *first_slot = shift.slot(job, *first_slot);
            if let Some(slots) = shift
                .schedules
                .get(job.as_str())
                .and_then(|schedule| schedule.slots(*floor, *first_slot - 1))
            {
                let gap = Gap {
                    meter: meter.clone(),
                    job: job.clone(),
                    from: slots.first,
                    to: slots.last,
                    slots: slots.count,
                    cause: Cause::Clock,
                };
                self.journal.add_gap(self.database, &gap)?;
                *floor = slots.last;
            }
        }
        (era.boot, era.began) = (boot.clone(), era.began + step);
        self.save(&era)?;
        Ok(event("; it had not been synchronised, so the times of the records since it was last set are corrected")
            .with("corrected", true)
            .with("first_seq", era.first_seq)
            .with("last_seq", last_seq))
    }

    fn shift_readings(&mut self, first_seq: i64, shift: &Shift<'_>) -> Result<()> {
        let (database, shapes) = (self.database, &mut self.journal.shapes);
        for first in (first_seq..=self.journal.head).step_by(PAGE as usize) {
            let sql = "SELECT seq, shape, time, delay_ms FROM journal WHERE seq >= ? AND seq < ?";
            for (seq, shape, mut time, mut delay_ms) in
                database.rows(sql, [first, first + PAGE], |row| {
                    <(i64, i64, Time, u32)>::try_from(row)
                })?
            {
                shift.reading(&*shapes.get(database, shape)?, &mut time, &mut delay_ms);
                database.execute(
                    "UPDATE journal SET time = ?, delay_ms = ? WHERE seq = ?",
                    (time, delay_ms, seq),
                )?;
            }
        }
        for (id, shape_id, trimmed) in database.rows(
            "SELECT id, shape, trimmed FROM block WHERE last_seq >= ?",
            [first_seq],
            |row| row.try_into(),
        )? {
            let (shape, mut block) = load_block(database, shapes, id, |_| true)?;
            let rows = block
                .seqs
                .iter()
                .zip(block.times.iter_mut().zip(&mut block.delays));
            rows.filter(|(seq, _)| **seq >= first_seq)
                .for_each(|(_, (time, delay_ms))| shift.reading(&shape, time, delay_ms));
            put_block(database, Some(id), shape_id, &block, trimmed)?;
        }
        database.note_that_readings_moved()
    }

    fn shift_notes(&self, first_seq: i64, shift: &Shift<'_>) -> Result<()> {
        // The gaps for earlier steps are already on the right clock, and lie before the era.
        let sql = "SELECT seq, job, first_slot, last_slot FROM gap WHERE seq >= ? AND (cause <> 'clock' OR slots = 1)";
        for (seq, job, first, last) in self.database.rows(sql, [first_seq], |row| {
            <(i64, String, Time, Time)>::try_from(row)
        })? {
            self.database.execute(
                "UPDATE gap SET first_slot = ?, last_slot = ? WHERE seq = ?",
                (shift.slot(&job, first), shift.slot(&job, last), seq),
            )?;
        }
        self.database
            .execute(
                "UPDATE event SET time = time + ? WHERE seq >= ?",
                [shift.step, first_seq],
            )
            .map(drop)
    }
}
