//! One meter's values at one time.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Exact, Time, open_enum::open_enum, time::MINUTE};

open_enum! {
    Source {
        Polled = "polled",
        Imported = "imported",
        /// The last reading before a meter was taken out, or its counters were reset or rescaled on purpose.
        Final = "final",
        /// The first reading after that.
        Initial = "initial",
        /// It was polled into another database, and `db salvage` brought it here.
        Salvaged = "salvaged",
        /// No level, but what was used from its time on, as a file gave it.
        Interval = "interval",
    }
}

/// What a counter's level rests on. Counters on different bases cannot be subtracted.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Basis {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ct_ratio: Option<Exact>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vt_ratio: Option<Exact>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub serial: Option<String>,
    /// From format 2: how often the clock had been set back. Across a change, more time has passed than the readings show.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub setbacks: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Column {
    pub channel: String,
    /// What one count of a counter is worth; none where that depends on the value.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub count: Option<Exact>,
    /// The value at which a counter starts again from 0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rollover: Option<Exact>,
    /// Its profile puts it with energy or demand, though its name does not. Retention keeps it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_kept: bool,
}

impl Column {
    pub fn plain(channel: impl Into<String>) -> Self {
        Self {
            channel: channel.into(),
            count: None,
            rollover: None,
            is_kept: false,
        }
    }
}

/// Everything that a series of readings has in common. It is stored once.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Shape {
    pub meter: String,
    pub job: String,
    pub source: Source,
    pub basis: Basis,
    pub columns: Vec<Column>,
}

impl Shape {
    /// The job of the readings that are taken around a write to a meter.
    pub const COMMAND_JOB: &str = "command";

    /// The job of a polled reading whose slot another record has.
    pub const UNSCHEDULED_JOB: &str = "unscheduled";

    pub fn unscheduled(&self) -> Self {
        Self {
            job: Self::UNSCHEDULED_JOB.to_owned(),
            ..self.clone()
        }
    }

    /// Whether its readings came over the bus, and so bear the logger's own time.
    pub fn was_taken(&self) -> bool {
        self.source == Source::Polled || self.job == Self::COMMAND_JOB
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cell {
    Absent,
    Value(Exact),
    /// A counter value that the ledger did not trust when it was stored.
    Suspect(Exact),
}

impl Cell {
    pub fn trusted(self) -> Option<Exact> {
        if let Self::Value(value) = self {
            Some(value)
        } else {
            None
        }
    }

    pub fn suspect(self) -> Option<Exact> {
        if let Self::Suspect(value) = self {
            Some(value)
        } else {
            None
        }
    }

    /// What the meter sent, trusted or not.
    pub fn raw(self) -> Option<Exact> {
        self.trusted().or(self.suspect())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reading {
    pub shape: Arc<Shape>,
    /// The scheduled slot.
    pub time: Time,
    /// How much later than `time` it was taken.
    pub delay_ms: u32,
    /// One for each of the shape's columns.
    pub cells: Vec<Cell>,
}

impl Reading {
    pub fn meter(&self) -> &str {
        &self.shape.meter
    }

    pub fn taken_ms(&self) -> i64 {
        self.time.millis() + i64::from(self.delay_ms)
    }

    /// Its place among the quarter-hours: its slot, unless it was taken over a minute after that.
    pub fn counted_at(&self) -> Time {
        if i64::from(self.delay_ms) <= 1000 * MINUTE {
            self.time
        } else {
            Time::from_millis(self.taken_ms())
        }
    }

    pub fn columns(&self) -> impl Iterator<Item = (&Column, Cell)> {
        self.shape.columns.iter().zip(self.cells.iter().copied())
    }

    pub fn values(&self) -> impl Iterator<Item = (&str, Exact)> {
        self.columns()
            .filter_map(|(column, cell)| Some((column.channel.as_str(), cell.trusted()?)))
    }

    pub fn suspects(&self) -> impl Iterator<Item = (&str, Exact)> {
        self.columns()
            .filter_map(|(column, cell)| Some((column.channel.as_str(), cell.suspect()?)))
    }

    pub fn value(&self, channel: &str) -> Option<Exact> {
        self.values()
            .find(|(name, _)| *name == channel)
            .map(|(_, value)| value)
    }

    /// What the meter sent, trusted or not.
    pub fn raw(&self, channel: &str) -> Option<Exact> {
        let (_, cell) = self
            .columns()
            .find(|(column, _)| column.channel == channel)?;
        cell.raw()
    }

    pub fn is_empty(&self) -> bool {
        self.cells.iter().all(|cell| *cell == Cell::Absent)
    }

    /// Empties the channels that are not wanted, and says whether that lost anything.
    pub fn retain(&mut self, wanted: impl Fn(&str) -> bool) -> bool {
        let mut lost = false;
        for (column, cell) in self.shape.columns.iter().zip(&mut self.cells) {
            if !wanted(&column.channel) {
                lost |= std::mem::replace(cell, Cell::Absent) != Cell::Absent;
            }
        }
        lost
    }
}
