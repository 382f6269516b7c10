//! A meter's readings in the order that the ledger takes them: polled ones as they were taken, and
//! the others among them by time.

use std::{collections::VecDeque, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{
    model::{Cell, Reading, Result, Shape, Source, Span, Time},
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
    /// The next of `given` and `new` together, each with its `seq` if it is stored.
    ahead: VecDeque<(Option<i64>, Reading)>,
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
            ahead: VecDeque::new(),
            corrections: corrections::load(database)?,
            position,
        })
    }

    /// Puts new readings where they will be once they are stored: last among those of their time.
    pub fn with_new(self, first: Option<Reading>, rest: NewReadings<'a>) -> Self {
        Self {
            next_new: first,
            new: rest,
            ..self
        }
    }

    /// Reads on until `ahead` holds one that is later than `time`, or all that there are.
    fn look_beyond(&mut self, time: Time) -> Result<()> {
        while self.ahead.back().is_none_or(|(_, last)| last.time <= time) {
            let comes_first =
                |new: &mut Reading| self.given.peek().is_none_or(|given| new.time < given.time);
            if let Some(new) = self.next_new.take_if(comes_first) {
                self.next_new = (self.new)()?;
                self.ahead.push_back((None, new));
            } else if self.given.peek().is_some() {
                let given = self.given.take(self.database)?;
                self.ahead
                    .extend(given.map(|(seq, reading)| (Some(seq), reading)));
            } else {
                break;
            }
        }
        Ok(())
    }

    fn take(&mut self) -> Result<Option<Entry>> {
        self.look_beyond(Span::ANY.from)?;
        let comes_first = |taken: &Reading| {
            self.ahead
                .front()
                .is_none_or(|(_, given)| taken.time <= given.time)
        };
        if self.taken.peek().is_some_and(comes_first) {
            return Ok(self.taken.take(self.database)?.map(|(seq, reading)| {
                self.position.taken_seq = seq;
                Entry {
                    reading,
                    new_cells: None,
                    untimed_boot: self.corrections.untimed_boot(seq),
                }
            }));
        }
        Ok(self.ahead.pop_front().map(|(seq, reading)| {
            self.position.given = seq.map(|seq| (seq, reading.time.0)).or(self.position.given);
            Entry {
                new_cells: seq.is_none().then(|| reading.cells.clone()),
                reading,
                untimed_boot: 0,
            }
        }))
    }

    pub fn read(&mut self) -> Result<Option<Entry>> {
        let Some(mut entry) = self.take()? else {
            return Ok(None);
        };
        let reading = &mut entry.reading;
        let time = reading.time;
        self.look_beyond(time)?;
        // A polled 102 and an imported 101.5 share a time only if the import was told to replace it.
        let later = || {
            let beside = self
                .ahead
                .iter()
                .map(|(_, it)| it)
                .take_while(|it| it.time == time);
            beside.filter(|it| it.shape.source == Source::Imported)
        };
        if later().next().is_some()
            && matches!(
                reading.shape.source,
                Source::Polled | Source::Imported | Source::Salvaged
            )
        {
            reading.retain(|channel| later().all(|it| it.raw(channel).is_none()));
        }
        Ok(Some(entry))
    }
}
