//! Keeps the ledgers in the database: posting new readings, and deriving a ledger again from the stored ones.

use std::collections::HashMap;

use super::{Database, Order, Readings, Selection};
use crate::{
    config::{Config, CounterLimits},
    ledger::{Entries, Ledger, Totals, Usage},
    model::{Cell, Event, Reading, Result, Source, Span, time::QUARTER},
};

/// Raise it when `Ledger` changes; a checkpoint in another format is derived again.
const CHECKPOINT_FORMAT: u8 = 1;
const READINGS_PER_CHECKPOINT: u32 = 96;
const MOST_QUARTERS_HELD: usize = 2000;

struct Book {
    id: i64,
    ledger: Ledger,
    trouble: Option<String>,
    readings_since_checkpoint: u32,
}

#[derive(Default)]
pub struct Books {
    open: HashMap<String, Book>,
}

impl Books {
    /// Posts a reading that is about to be stored as `seq`, and marks its suspects. Gives the events that it causes.
    pub fn post(
        &mut self,
        database: &Database,
        seq: i64,
        reading: &mut Reading,
        limits: CounterLimits,
    ) -> Result<Vec<Event>> {
        let book = match self.open.get_mut(reading.meter()) {
            Some(book) => book,
            None => self
                .open
                .entry(reading.meter().to_owned())
                .or_insert(Book::load(database, reading.meter(), limits)?),
        };
        let mut entries = Entries::default();
        book.ledger.post(reading, limits, &mut entries);
        book.write(database, &mut entries)?;
        book.note_trouble(database, limits)?;
        book.readings_since_checkpoint += 1;
        if book.readings_since_checkpoint >= READINGS_PER_CHECKPOINT {
            book.checkpoint(database, seq)?;
        }
        Ok(entries.events)
    }

    pub fn totals(&self, meter: &str) -> Totals {
        self.open
            .get(meter)
            .map(|book| book.ledger.totals())
            .unwrap_or_default()
    }
}

fn counters_of(meter: &str, shapes: fn(&crate::model::Shape) -> bool) -> Selection {
    Selection {
        shapes,
        counters_only: true,
        ..Selection::new(Some(meter), Span::ANY)
    }
}

impl Book {
    fn blank(database: &Database, meter: &str) -> Result<Self> {
        database.execute("INSERT OR IGNORE INTO ledger (meter) VALUES (?)", [meter])?;
        let (id, trouble) = database.sql.query_row(
            "SELECT id, trouble FROM ledger WHERE meter = ?",
            [meter],
            |row| row.try_into(),
        )?;
        Ok(Self {
            id,
            ledger: Ledger::default(),
            trouble,
            readings_since_checkpoint: 0,
        })
    }

    /// From the checkpoint and the readings since. Their rows are written again, in case the limits have changed.
    fn load(database: &Database, meter: &str, limits: CounterLimits) -> Result<Self> {
        let mut book = Self::blank(database, meter)?;
        let Some((after_seq, ledger)) = saved(database, "checkpoint", book.id)? else {
            return derive(database, database, meter, limits, &mut |_, _, _| Ok(()));
        };
        book.ledger = ledger;
        let (mut readings, mut entries) = (
            Readings::new(
                Selection {
                    after_seq,
                    ..counters_of(meter, |_| true)
                },
                Order::Seq,
            ),
            Entries::default(),
        );
        while let Some((_, mut reading)) = readings.next(database)? {
            book.ledger.post(&mut reading, limits, &mut entries);
            book.readings_since_checkpoint += 1;
            if entries.quarters.len() >= MOST_QUARTERS_HELD {
                book.write(database, &mut entries)?;
            }
        }
        book.write(database, &mut entries)?;
        Ok(book)
    }

    fn checkpoint(&mut self, database: &Database, seq: i64) -> Result<()> {
        // A state that cannot be written is derived again when it is needed.
        let state = postcard::to_extend(&self.ledger, vec![CHECKPOINT_FORMAT]).unwrap_or_default();
        self.readings_since_checkpoint = 0;
        database
            .execute(
                "INSERT OR REPLACE INTO checkpoint VALUES (?, ?, ?)",
                (self.id, seq, state),
            )
            .map(drop)
    }

    fn note_trouble(&mut self, database: &Database, limits: CounterLimits) -> Result<()> {
        let trouble = self.ledger.trouble(limits);
        if trouble != self.trouble {
            database.execute(
                "UPDATE ledger SET trouble = ? WHERE id = ?",
                (&trouble, self.id),
            )?;
            self.trouble = trouble;
        }
        Ok(())
    }

    /// Takes all but the events out of `entries`.
    fn write(&self, database: &Database, entries: &mut Entries) -> Result<()> {
        const UPSERT: &str =
            "INSERT INTO quarter VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12) ON CONFLICT DO UPDATE SET
            energy0 = iif(?4 IS NULL, energy0, ?3), quality0 = ifnull(?4, quality0),
            energy1 = iif(?6 IS NULL, energy1, ?5), quality1 = ifnull(?6, quality1),
            energy2 = iif(?8 IS NULL, energy2, ?7), quality2 = ifnull(?8, quality2),
            energy3 = iif(?10 IS NULL, energy3, ?9), quality3 = ifnull(?10, quality3),
            closing = iif(?4 IS NULL, closing, ?11), squeezed = ifnull(?12, squeezed)";
        for (start, patch) in std::mem::take(&mut entries.quarters) {
            let [e0, e1, e2, e3] = patch.usage.map(|usage| usage.and_then(Usage::known));
            let [q0, q1, q2, q3] = patch
                .usage
                .map(|usage| usage.map(|usage| usage.quality as u8));
            database.execute(
                UPSERT,
                (
                    start.0.div_euclid(QUARTER),
                    self.id,
                    e0,
                    q0,
                    e1,
                    q1,
                    e2,
                    q2,
                    e3,
                    q3,
                    patch.closing,
                    patch.squeezed.then_some(1),
                ),
            )?;
        }
        for (counter, after) in entries.retractions.drain(..) {
            database.execute(
                "DELETE FROM counter_break WHERE ledger = ? AND counter = ? AND time_after > ?",
                (self.id, counter as u8, after),
            )?;
        }
        for found in entries.breaks.drain(..) {
            let row = (
                self.id,
                found.counter as u8,
                found.kind,
                found.before.0,
                found.before.1,
                found.after.0,
                found.after.1,
            );
            database.execute(
                "INSERT OR REPLACE INTO counter_break VALUES (?, ?, ?, ?, ?, ?, ?)",
                row,
            )?;
        }
        Ok(())
    }
}

fn saved(database: &Database, table: &str, id: i64) -> Result<Option<(i64, Ledger)>> {
    let row = database
        .rows(
            &format!("SELECT seq, state FROM {table} WHERE ledger = ?"),
            [id],
            |row| <(i64, Vec<u8>)>::try_from(row),
        )?
        .pop();
    Ok(row.and_then(|(seq, state)| {
        Some((
            seq,
            postcard::from_bytes(state.strip_prefix(&[CHECKPOINT_FORMAT])?).ok()?,
        ))
    }))
}

/// Keeps the present checkpoints for [`rewind`].
pub fn remember(database: &Database) -> Result<()> {
    Ok(database.sql.execute_batch(
        "DELETE FROM era_checkpoint; INSERT INTO era_checkpoint SELECT * FROM checkpoint",
    )?)
}

/// Posts the readings from `first_seq` on again, after their times have changed. A Pi boots on a wrong clock after
/// every power cut, so this must not take as long as deriving years of history.
pub fn rewind(database: &Database, config: &Config, first_seq: i64) -> Result<()> {
    const TOUCHED: &str = "SELECT id, meter FROM ledger WHERE meter IN (SELECT meter FROM shape WHERE id IN
        (SELECT shape FROM journal WHERE seq >= ?1 UNION SELECT shape FROM block WHERE last_seq >= ?1))";
    for (id, meter) in database.rows(TOUCHED, [first_seq], |row| <(i64, String)>::try_from(row))? {
        database.execute("DELETE FROM checkpoint WHERE ledger = ?", [id])?;
        if let Some(latest) =
            saved(database, "era_checkpoint", id)?.and_then(|(_, ledger)| ledger.latest())
        {
            let number = latest.0.div_euclid(QUARTER);
            database.execute(
                "DELETE FROM quarter WHERE number > ? AND ledger = ?",
                [number, id],
            )?;
            database.execute(
                "UPDATE quarter SET squeezed = NULL WHERE number = ? AND ledger = ?",
                [number, id],
            )?;
            database.execute(
                "DELETE FROM counter_break WHERE ledger = ? AND time_after > ?",
                (id, latest),
            )?;
            database.execute(
                "INSERT INTO checkpoint SELECT * FROM era_checkpoint WHERE ledger = ?",
                [id],
            )?;
        }
        let mut book = Book::load(database, &meter, config.limits(&meter))?;
        book.note_trouble(database, config.limits(&meter))?;
        book.checkpoint(database, database.head()?)?;
    }
    Ok(())
}

/// Told of each reading as the ledger has judged it, with the events that it causes.
pub type Judged<'a> = &'a mut dyn FnMut(i64, &Reading, Vec<Event>) -> Result<()>;

/// Derives a meter's ledger from the readings in `source` and puts it in `target`, inside the caller's transaction.
pub fn rebuild(
    source: &Database,
    target: &Database,
    meter: &str,
    limits: CounterLimits,
    judged: Judged<'_>,
) -> Result<()> {
    derive(source, target, meter, limits, judged).map(drop)
}

fn derive(
    source: &Database,
    target: &Database,
    meter: &str,
    limits: CounterLimits,
    judged: Judged<'_>,
) -> Result<Book> {
    let is_new = target
        .value::<i64>("SELECT id FROM ledger WHERE meter = ?", [meter])?
        .is_none();
    let (mut book, mut entries) = (Book::blank(target, meter)?, Entries::default());
    if !is_new {
        target.execute("DELETE FROM quarter WHERE ledger = ?", [book.id])?;
        target.execute("DELETE FROM counter_break WHERE ledger = ?", [book.id])?;
        target.execute("DELETE FROM era_checkpoint WHERE ledger = ?", [book.id])?;
    }
    let (head, mut history) = (source.head()?, History::open(source, meter)?);
    while let Some((seq, mut reading)) = history.next()? {
        book.ledger.post(&mut reading, limits, &mut entries);
        judged(seq, &reading, std::mem::take(&mut entries.events))?;
        if entries.quarters.len() >= MOST_QUARTERS_HELD {
            book.write(target, &mut entries)?;
        }
    }
    book.write(target, &mut entries)?;
    book.note_trouble(target, limits)?;
    book.checkpoint(target, head)?;
    Ok(book)
}

/// A meter's readings in the ledger's order: polled ones as they were taken, and the others among them by time.
struct History<'a> {
    database: &'a Database,
    readers: [Readings; 2],
    next: [Option<(i64, Reading)>; 2],
}

const POLLED: usize = 0;
const GIVEN: usize = 1;

impl<'a> History<'a> {
    fn open(database: &'a Database, meter: &str) -> Result<Self> {
        let mut readers = [
            Readings::new(counters_of(meter, |shape| shape.was_taken()), Order::Seq),
            Readings::new(counters_of(meter, |shape| !shape.was_taken()), Order::Time),
        ];
        let next = [
            readers[POLLED].next(database)?,
            readers[GIVEN].next(database)?,
        ];
        Ok(Self {
            database,
            readers,
            next,
        })
    }

    fn next(&mut self) -> Result<Option<(i64, Reading)>> {
        let side = match &self.next {
            [Some((_, polled)), Some((_, given))] if given.time < polled.time => GIVEN,
            [Some(_), _] => POLLED,
            [None, _] => GIVEN,
        };
        let mut taken = std::mem::replace(
            &mut self.next[side],
            self.readers[side].next(self.database)?,
        );
        // An import that contradicts a stored value was told to replace it.
        if let (Some((_, reading)), Some((_, later))) = (&mut taken, &self.next[GIVEN])
            && later.time == reading.time
            && later.shape.source == Source::Imported
            && matches!(reading.shape.source, Source::Polled | Source::Imported)
        {
            reading.retain(|channel| {
                !later
                    .columns()
                    .any(|(column, cell)| column.channel == channel && cell != Cell::Absent)
            });
        }
        Ok(taken)
    }
}
