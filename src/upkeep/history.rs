//! A meter's readings in the order that the ledger takes them: polled ones as they were taken, and
//! the others among them by time.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{
    model::{Cell, Reading, Result, Shape, Source, Time},
    schedule::Corrections,
    store::{
        Database,
        records::{Order, Readings, Selection, corrections},
    },
};

/// The last stored readings that were given out.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Position {
    taken_seq: i64,
    /// Its `seq` and time.
    given: Option<(i64, i64)>,
}

pub struct Entry {
    /// Without the values that a later import replaces.
    pub reading: Reading,
    /// For a reading that is not stored yet: all of its cells.
    pub new_cells: Option<Vec<Cell>>,
    /// For [`Ledger::follow_boots`](crate::ledger::Ledger::follow_boots).
    pub untimed_boot: i64,
}

/// Gives readings that are not stored yet, in order of time.
pub type NewReadings<'a> = Box<dyn FnMut() -> Result<Option<Reading>> + 'a>;

struct Stored {
    readings: Readings,
    next: Option<(i64, Reading)>,
}

impl Stored {
    fn open(database: &Database, mut readings: Readings) -> Result<Self> {
        Ok(Self {
            next: readings.next(database)?,
            readings,
        })
    }

    fn peek(&self) -> Option<&Reading> {
        self.next.as_ref().map(|(_, reading)| reading)
    }

    fn take(&mut self, database: &Database) -> Result<Option<(i64, Reading)>> {
        Ok(std::mem::replace(
            &mut self.next,
            self.readings.next(database)?,
        ))
    }
}

pub struct History<'a> {
    database: &'a Database,
    /// Those that came over the bus, and those that someone gave with a time.
    taken: Stored,
    given: Stored,
    new: NewReadings<'a>,
    next_new: Option<Reading>,
    corrections: Arc<Corrections>,
    pub position: Position,
}

impl<'a> History<'a> {
    /// The readings that are stored now, from behind `position`.
    pub fn open(database: &'a Database, meter: &str, position: Position) -> Result<Self> {
        let through_seq = database.head()?;
        let selection = |shapes: fn(&Shape) -> bool| Selection {
            shapes,
            through_seq,
            ..Selection::counters_of(meter)
        };
        let taken = Readings::new(selection(Shape::was_taken), Order::Seq)
            .after(position.taken_seq, Time::EARLIEST);
        let mut given = Readings::new(selection(|shape| !shape.was_taken()), Order::Time);
        if let Some((seq, time)) = position.given {
            given = given.after(seq, Time(time));
        }
        Ok(Self {
            database,
            taken: Stored::open(database, taken)?,
            given: Stored::open(database, given)?,
            new: Box::new(|| Ok(None)),
            next_new: None,
            corrections: corrections::load(database)?,
            position,
        })
    }

    /// Puts new readings where they will be once they are stored: last among those of their time.
    pub fn with_new(self, first: Reading, rest: NewReadings<'a>) -> Self {
        Self {
            next_new: Some(first),
            new: rest,
            ..self
        }
    }

    fn new_comes_first(&self) -> bool {
        self.next_new
            .as_ref()
            .is_some_and(|new| self.given.peek().is_none_or(|given| new.time < given.time))
    }

    fn peek_given(&self) -> Option<&Reading> {
        if self.new_comes_first() {
            self.next_new.as_ref()
        } else {
            self.given.peek()
        }
    }

    fn take(&mut self) -> Result<Option<Entry>> {
        let stored = |reading| Entry {
            reading,
            new_cells: None,
            untimed_boot: 0,
        };
        let comes_first = |taken: &Reading| {
            self.peek_given()
                .is_none_or(|given| taken.time <= given.time)
        };
        Ok(if self.taken.peek().is_some_and(comes_first) {
            self.taken.take(self.database)?.map(|(seq, reading)| {
                self.position.taken_seq = seq;
                Entry {
                    untimed_boot: self.corrections.untimed_boot(seq),
                    ..stored(reading)
                }
            })
        } else if self.new_comes_first() {
            let reading = std::mem::replace(&mut self.next_new, (self.new)()?);
            reading.map(|reading| Entry {
                new_cells: Some(reading.cells.clone()),
                ..stored(reading)
            })
        } else {
            self.given.take(self.database)?.map(|(seq, reading)| {
                self.position.given = Some((seq, reading.time.0));
                stored(reading)
            })
        })
    }

    pub fn read(&mut self) -> Result<Option<Entry>> {
        let mut entry = self.take()?;
        // A polled 102 and an imported 101.5 share a time only if the import was told to replace it.
        if let Some(Entry { reading, .. }) = &mut entry
            && let Some(later) = self.peek_given()
            && later.time == reading.time
            && later.shape.source == Source::Imported
            && matches!(
                reading.shape.source,
                Source::Polled | Source::Imported | Source::Salvaged
            )
        {
            let is_replaced = |channel: &str| {
                later
                    .columns()
                    .any(|(column, cell)| column.channel == channel && cell != Cell::Absent)
            };
            reading.retain(|channel| !is_replaced(channel));
        }
        Ok(entry)
    }
}
