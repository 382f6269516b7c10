//! A file's rows on their way in. They wait in a temporary database, which sorts them in flat memory.

use std::collections::BTreeMap;

use rusqlite::Connection;

use super::{
    Database,
    records::cells,
    varint::{put_number, take_number},
};
use crate::model::{Cell, Exact, Failure, Result, Span, Time, time::DAY};

/// A meter's rows are stored together, up to this size or the end of a day.
const CHUNK_BYTES: usize = 4096;

pub struct StagedRow {
    pub time: Time,
    /// Its number in the user's file.
    pub row: u64,
    /// They follow the meter's channels, but may end before those do.
    pub cells: Vec<Cell>,
}

pub struct StagedMeter {
    number: i64,
    pub span: Span,
    /// Each channel with the finest decimal place that it uses.
    pub channels: Vec<(String, i32)>,
    chunk: Vec<u8>,
    chunk_day: Time,
}

impl StagedMeter {
    /// `guess` is the value's place in its row, which is nearly always right.
    fn column(&mut self, name: &str, guess: usize) -> usize {
        if self
            .channels
            .get(guess)
            .is_some_and(|(known, _)| known == name)
        {
            return guess;
        }
        self.channels
            .iter()
            .position(|(known, _)| known == name)
            .unwrap_or_else(|| {
                self.channels.push((name.to_owned(), 0));
                self.channels.len() - 1
            })
    }

    fn flush(&mut self, database: &Database) -> Result<()> {
        if !self.chunk.is_empty() {
            let row = (self.number, self.chunk_day, &self.chunk);
            database
                .execute("INSERT INTO staged VALUES (?, ?, ?)", row)
                .map_err(in_temporary_file)?;
            self.chunk.clear();
        }
        Ok(())
    }
}

fn in_temporary_file(failure: Failure) -> Failure {
    Failure::runtime(failure.message).context("in a temporary file, which TMPDIR can move")
}

pub struct Staging {
    database: Database,
    meters: BTreeMap<String, StagedMeter>,
    pub rows: u64,
    cells: Vec<Cell>,
    packed: Vec<u8>,
}

impl Staging {
    pub fn new() -> Result<Self> {
        let sql = Connection::open("")?;
        sql.execute_batch(
            "PRAGMA journal_mode = OFF; BEGIN;
             CREATE TABLE staged (meter INTEGER, day INTEGER, chunk BLOB);
             CREATE INDEX in_order ON staged (meter, day);",
        )?;
        let database = Database::on(sql)?;
        database.sql.pragma_update(None, "cache_size", -2000)?;
        Ok(Self {
            database,
            meters: BTreeMap::new(),
            rows: 0,
            cells: Vec::new(),
            packed: Vec::new(),
        })
    }

    /// `row` is its number in the user's file.
    pub fn add(
        &mut self,
        row: u64,
        meter: &str,
        time: Time,
        values: &[(&str, Exact)],
    ) -> Result<()> {
        let number = self.meters.len() as i64;
        let staged = match self.meters.get_mut(meter) {
            Some(staged) => staged,
            None => self.meters.entry(meter.to_owned()).or_insert(StagedMeter {
                number,
                span: Span {
                    from: time,
                    to: time,
                },
                channels: Vec::new(),
                chunk: Vec::new(),
                chunk_day: time,
            }),
        };
        staged.span.from = staged.span.from.min(time);
        staged.span.to = staged.span.to.max(time + 1);
        self.cells.clear();
        for (place, &(name, value)) in values.iter().enumerate() {
            let column = staged.column(name, place);
            let finest = &mut staged.channels[column].1;
            *finest = value.exponent().min(*finest);
            self.cells
                .resize(self.cells.len().max(column + 1), Cell::Absent);
            self.cells[column] = Cell::Value(value);
        }
        if staged.chunk_day != time.floor(DAY) || staged.chunk.len() >= CHUNK_BYTES {
            staged.flush(&self.database)?;
            staged.chunk_day = time.floor(DAY);
        }
        self.packed.clear();
        cells::put(self.cells.iter().copied(), &mut self.packed);
        for number in [
            time - staged.chunk_day,
            row as i64,
            self.cells.len() as i64,
            self.packed.len() as i64,
        ] {
            put_number(number, &mut staged.chunk);
        }
        staged.chunk.extend_from_slice(&self.packed);
        self.rows += 1;
        Ok(())
    }

    /// After the last row.
    pub fn finish(&mut self) -> Result<()> {
        self.meters
            .values_mut()
            .try_for_each(|meter| meter.flush(&self.database))
    }

    pub fn meters(&self) -> impl Iterator<Item = (&str, &StagedMeter)> {
        self.meters
            .iter()
            .map(|(name, meter)| (name.as_str(), meter))
    }

    /// The rows of a meter's first day after `time`, in order. None are left if it is empty.
    pub fn day_after(&self, meter: &StagedMeter, time: Time) -> Result<Vec<StagedRow>> {
        let sql = "SELECT day, chunk FROM staged
                   WHERE meter = ?1 AND day = (SELECT min(day) FROM staged WHERE meter = ?1 AND day > ?2)";
        let mut rows = Vec::new();
        let unpack = |found: &rusqlite::Row<'_>| {
            let (day, chunk): (Time, Vec<u8>) = found.try_into()?;
            let mut rest = &chunk[..];
            while !rest.is_empty() {
                rows.push(
                    take_row(day, &mut rest).ok_or_else(|| Failure::runtime("a row is damaged"))?,
                );
            }
            Ok(())
        };
        self.database
            .each_row(sql, (meter.number, time), unpack)
            .map_err(in_temporary_file)?;
        rows.sort_by_key(|staged| (staged.time, staged.row));
        Ok(rows)
    }
}

fn take_row(day: Time, bytes: &mut &[u8]) -> Option<StagedRow> {
    let time = day + take_number(bytes)?;
    let row = take_number(bytes)? as u64;
    let width = usize::try_from(take_number(bytes)?).ok()?;
    let length = usize::try_from(take_number(bytes)?).ok()?;
    let cells = cells::take(bytes.split_off(..length)?, width)?;
    Some(StagedRow { time, row, cells })
}
