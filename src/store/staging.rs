//! Adds readings that were not polled, at any point of the past, in one transaction.

use std::{collections::BTreeMap, sync::Arc};

use rusqlite::Connection;
use serde::Serialize;

use super::{Database, Order, Readings, Selection, books, bulk, cells, journal::Journal};
use crate::{
    config::Config,
    model::{
        Basis, Cell, Column, Exact, Failure, Group, Reading, Result, Shape, Source, Span, Time,
        channel, named_enum,
    },
};

named_enum! {
    /// What to do with a value that contradicts a stored one.
    OnConflict { Refuse = "refuse", Keep = "keep", Replace = "replace" }
}

#[derive(Debug, Default, Serialize)]
pub struct Imported {
    /// Rows that became readings, and rows that held nothing new.
    pub added: u64,
    pub unchanged: u64,
    pub conflicts: u64,
    pub suspect_values: u64,
    pub meters: Vec<String>,
}

struct Series {
    number: i64,
    span: Span,
    /// Each channel with the finest decimal place that it uses.
    channels: Vec<(String, i32)>,
}

/// Rows wait in a temporary database, which sorts them in flat memory.
pub struct Staging {
    rows: Connection,
    meters: BTreeMap<String, Series>,
    count: u64,
}

impl Staging {
    pub fn new() -> Result<Self> {
        let rows = Connection::open("")?;
        rows.execute_batch(
            "PRAGMA journal_mode = OFF; BEGIN;
             CREATE TABLE staged (meter INTEGER, time INTEGER, line INTEGER, width INTEGER, cells BLOB);
             CREATE INDEX in_order ON staged (meter, time, line);",
        )?;
        Ok(Self {
            rows,
            meters: BTreeMap::new(),
            count: 0,
        })
    }

    /// `row` is the line in the user's file.
    pub fn add(
        &mut self,
        row: u64,
        meter: &str,
        time: Time,
        values: &[(&str, Exact)],
    ) -> Result<()> {
        let number = self.meters.len() as i64;
        let series = self.meters.entry(meter.to_owned()).or_insert(Series {
            number,
            span: Span {
                from: time,
                to: time,
            },
            channels: Vec::new(),
        });
        series.span = Span {
            from: series.span.from.min(time),
            to: series.span.to.max(time + 1),
        };
        let mut row_cells = vec![Cell::Absent; series.channels.len()];
        for (position, &(name, value)) in values.iter().enumerate() {
            let is_it = |index: &usize| {
                series
                    .channels
                    .get(*index)
                    .is_some_and(|(known, _)| known == name)
            };
            let index = Some(position)
                .filter(is_it)
                .or_else(|| (0..series.channels.len()).find(is_it))
                .unwrap_or(series.channels.len());
            if index == series.channels.len() {
                series.channels.push((name.to_owned(), 0));
                row_cells.push(Cell::Absent);
            }
            series.channels[index].1 = series.channels[index].1.min(value.exponent());
            row_cells[index] = Cell::Value(value);
        }
        let (width, mut bytes) = (row_cells.len() as i64, Vec::new());
        cells::put(row_cells, &mut bytes);
        self.rows
            .prepare_cached("INSERT INTO staged VALUES (?, ?, ?, ?, ?)")?
            .execute((series.number, time, row as i64, width, bytes))?;
        self.count += 1;
        Ok(())
    }

    /// `progress` hears how much is done, and of how much.
    pub fn commit(
        self,
        database: &Database,
        config: &Config,
        on_conflict: OnConflict,
        dry_run: bool,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Imported> {
        let (mut imported, mut done) = (Imported::default(), 0);
        let work = || {
            let (mut journal, mut derived) = (Journal::load(database)?, Vec::new());
            for (meter, series) in &self.meters {
                let before = journal.head;
                let mut merge = Merge::new(database, meter, series, on_conflict, before)?;
                let mut statement = self
                    .rows
                    .prepare("SELECT time, line, width, cells FROM staged WHERE meter = ? ORDER BY time, line")?;
                for row in statement.query_map([series.number], |row| {
                    <(Time, i64, u16, Vec<u8>)>::try_from(row)
                })? {
                    let (time, line, width, bytes) = row?;
                    let row_cells = cells::take(&bytes, width.into()).ok_or_else(|| {
                        Failure::runtime("a temporary file is damaged; check TMPDIR")
                    })?;
                    match merge.sift(time, line, row_cells, &mut imported.conflicts)? {
                        Some(reading) => {
                            imported.added += journal.add_reading(database, &reading).map(|_| 1)?
                        }
                        None => imported.unchanged += 1,
                    }
                    done += 1;
                    if done % 256 == 0 {
                        progress(done, self.count);
                    }
                }
                if journal.head > before {
                    imported.suspect_values +=
                        judge_new(database, &mut journal, config, meter, before)?;
                    derived.push(meter.as_str());
                }
                imported.meters.push(meter.clone());
            }
            Ok(derived)
        };
        database.transact_if(!dry_run, || bulk::by_meter(database, work))?;
        progress(self.count, self.count);
        Ok(imported)
    }
}

/// Derives the ledger again, marks the suspects among the readings after `after_seq`, and adds their events.
pub(super) fn judge_new(
    database: &Database,
    journal: &mut Journal,
    config: &Config,
    meter: &str,
    after_seq: i64,
) -> Result<u64> {
    let mut suspects = 0;
    books::rebuild(
        database,
        database,
        meter,
        config.limits(meter),
        &mut |seq, reading, events| {
            if seq <= after_seq {
                return Ok(());
            }
            if reading.suspects().next().is_some() {
                suspects += reading.suspects().count() as u64;
                // The ledger sees a reading without what a later one overrides, so the stored cells are the ones to mark.
                let stored: Vec<u8> = database
                    .value("SELECT cells FROM journal WHERE seq = ?", [seq])?
                    .unwrap_or_default();
                let stored = cells::take(&stored, reading.cells.len())
                    .ok_or_else(|| Failure::damage(format!("record {seq} is unreadable")))?;
                let mut bytes = Vec::new();
                cells::put(
                    stored
                        .into_iter()
                        .zip(&reading.cells)
                        .map(|(stored, judged)| judged.suspect().map_or(stored, Cell::Suspect)),
                    &mut bytes,
                );
                database.execute("UPDATE journal SET cells = ? WHERE seq = ?", (bytes, seq))?;
            }
            events
                .iter()
                .try_for_each(|event| journal.add_event(database, event))
        },
    )?;
    Ok(suspects)
}

/// A value, with the line that gave it if it is from this file.
type Known = (Exact, Option<i64>);

/// Walks one meter's new rows and its stored readings side by side.
struct Merge<'a> {
    database: &'a Database,
    shape: Arc<Shape>,
    on_conflict: OnConflict,
    stored: Readings,
    ahead: Option<Reading>,
    /// The values known at one time.
    known: (Time, Vec<Option<Known>>),
}

impl<'a> Merge<'a> {
    fn new(
        database: &'a Database,
        meter: &str,
        series: &Series,
        on_conflict: OnConflict,
        through_seq: i64,
    ) -> Result<Self> {
        let column = |(name, place): &(String, i32)| Column {
            count: Exact::new(1, *place).filter(|_| channel::group(name) == Group::Energy),
            ..Column::plain(name)
        };
        let columns = series.channels.iter().map(column).collect();
        let shape = Arc::new(Shape {
            meter: meter.to_owned(),
            job: "import".to_owned(),
            source: Source::Imported,
            basis: Basis::default(),
            columns,
        });
        let mut stored = Readings::new(
            Selection {
                through_seq,
                ..Selection::new(Some(meter), series.span)
            },
            Order::Time,
        );
        let ahead = stored.next(database)?.map(|(_, reading)| reading);
        Ok(Self {
            database,
            shape,
            on_conflict,
            stored,
            ahead,
            known: (Time(i64::MIN), Vec::new()),
        })
    }

    fn move_to(&mut self, time: Time) -> Result<()> {
        self.known = (time, vec![None; self.shape.columns.len()]);
        while let Some(reading) = self.ahead.take_if(|reading| reading.time <= time) {
            for (column, cell) in reading.columns().filter(|_| reading.time == time) {
                if let (Some(index), Some(value)) = (
                    self.shape
                        .columns
                        .iter()
                        .position(|own| own.channel == column.channel),
                    cell.raw(),
                ) {
                    self.known.1[index] = Some((value, None));
                }
            }
            self.ahead = self.stored.next(self.database)?.map(|(_, reading)| reading);
        }
        Ok(())
    }

    /// A reading of what is new in this row, if anything is.
    fn sift(
        &mut self,
        time: Time,
        line: i64,
        mut cells: Vec<Cell>,
        conflicts: &mut u64,
    ) -> Result<Option<Reading>> {
        if self.known.0 != time {
            self.move_to(time)?;
        }
        cells.resize(self.shape.columns.len(), Cell::Absent);
        let mut replaces = false;
        for ((cell, known), column) in cells
            .iter_mut()
            .zip(&mut self.known.1)
            .zip(&self.shape.columns)
        {
            let Some(value) = cell.raw() else { continue };
            *conflicts += u64::from(known.is_some_and(|(known, _)| known != value));
            match (*known, self.on_conflict) {
                (Some((other, _)), _) if other == value => *cell = Cell::Absent,
                (Some(_), OnConflict::Keep) => *cell = Cell::Absent,
                (Some((other, origin)), OnConflict::Refuse) => {
                    let origin =
                        origin.map_or("the database".to_owned(), |line| format!("row {line}"));
                    return Err(Failure::input(format!(
                        "row {line}: {} of meter {:?} at {time} is {value}, but {origin} has {other}; correct the file, or choose with --on-conflict keep or --on-conflict replace",
                        column.channel, self.shape.meter
                    )));
                }
                (earlier, _) => {
                    (*known, replaces) = (Some((value, Some(line))), replaces || earlier.is_some())
                }
            }
        }
        if replaces {
            // The ledger lets a reading override only the one just before it, so this one stands for the whole time.
            cells = self
                .known
                .1
                .iter()
                .map(|known| known.map_or(Cell::Absent, |(value, _)| Cell::Value(value)))
                .collect();
        }
        Ok(Some(Reading {
            shape: self.shape.clone(),
            time,
            delay_ms: 0,
            cells,
        })
        .filter(|reading| !reading.is_empty()))
    }
}
