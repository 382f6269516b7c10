//! What the logger's tasks tell the writer, and what it answers.

use std::{collections::BTreeMap, sync::Arc};

use crate::{
    config::{Config, Task},
    ledger::Totals,
    model::{Cause, Event, Failure, Miss, Reading, Result, Time},
    policy::Alarms,
    schedule::ClockReading,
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
    /// A loss that goes on. It is stored unless one like it waits to be acknowledged.
    Loss(Event),
    Cursor {
        uplink: String,
        stream: String,
        cursor: Cursor,
    },
    /// As they are now.
    Alarms(Box<Alarms>),
    /// Another copy of the card has used numbers of this stream.
    RenewStream {
        stream: String,
        now: Time,
    },
    /// Changes nothing, but has the writer look at what other processes added.
    Refresh,
    /// The logger has started, or the clock has stepped or is vouched for.
    Clock(ClockReading),
    /// A reader has met damage, which the logger is to look into.
    Damaged(Failure),
}

impl Change {
    pub fn may_move_records(&self) -> bool {
        matches!(self, Self::Clock(_))
    }
}

/// What a transaction added.
#[derive(Debug, Default)]
pub struct Committed {
    /// Each with its meter's totals, which never fall.
    pub readings: Vec<(Reading, Totals)>,
    pub events: Vec<Event>,
}

/// The file and the stream that uplinks read. When either changes there is a new one, and they begin anew.
#[derive(Debug)]
pub struct Origin {
    pub stream: String,
    /// As they were stored then.
    pub cursors: BTreeMap<String, Cursor>,
}

/// The end of the journal.
#[derive(Clone, Debug)]
pub struct Tip {
    pub origin: Arc<Origin>,
    pub head: i64,
    pub run: String,
}
