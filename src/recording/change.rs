//! What the logger's tasks tell the writer, and what it answers.

use std::sync::Arc;

use crate::{
    config::{Config, Task},
    ledger::Totals,
    model::{Cause, Event, Failure, Miss, Reading, Result, Time},
    policy::ClockStep,
    schedule::Boot,
    store::state::Cursor,
};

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
    ClockStep(ClockStep),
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
