//! A file's rows on their way in. They wait in a temporary database, which sorts them in flat memory.

use std::collections::BTreeMap;

use flate2::Crc;
use rusqlite::Connection;

use super::{
    Database,
    records::{cells, intervals},
    varint::{put_number, take_number},
};
use crate::{
    ledger::Interval,
    model::{Cell, Exact, Failure, Result, Span, Time, time::DAY},
};

/// A series' rows are stored together, up to this size or the end of a day.
const CHUNK_BYTES: usize = 4096;

pub struct StagedRow {
    pub time: Time,
    /// Its number in the user's file.
    pub row: u64,
    /// They follow the series' channels, but may end before those do.
    pub cells: Vec<Cell>,
}

impl StagedRow {
    /// For a row of a series of intervals.
    pub fn interval(&self) -> Result<Interval> {
        intervals::from_cells(self.time, &self.cells).ok_or_else(damaged)
    }
}

/// One meter's readings, or the intervals of one of its counters.
pub struct StagedSeries {
    number: i64,
    pub span: Span,
    /// Of readings: each channel with the finest decimal place that it uses.
    pub channels: Vec<(String, i32)>,
    chunk: Vec<u8>,
    chunk_day: Time,
}

#[derive(Default)]
pub struct StagedMeter {
    pub readings: Option<StagedSeries>,
    /// By counter.
    pub intervals: BTreeMap<String, StagedSeries>,
}

impl StagedMeter {
    pub fn span(&self) -> Option<Span> {
        let all = self.readings.iter().chain(self.intervals.values());
        all.map(|series| series.span).reduce(Span::joined)
    }
}

impl StagedSeries {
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
}

fn damaged() -> Failure {
    Failure::runtime("a row is damaged")
}

fn in_temporary_file(failure: Failure) -> Failure {
    Failure::runtime(failure.message).context("in a temporary file, which TMPDIR can move")
}

/// The temporary file.
struct Chunks {
    database: Database,
    series: i64,
    crc: Crc,
    packed: Vec<u8>,
}

impl Chunks {
    fn begin_series(&mut self, time: Time) -> StagedSeries {
        self.series += 1;
        StagedSeries {
            number: self.series,
            span: Span {
                from: time,
                to: time,
            },
            channels: Vec::new(),
            chunk: Vec::new(),
            chunk_day: time,
        }
    }

    fn add(
        &mut self,
        series: &mut StagedSeries,
        row: u64,
        span: Span,
        cells: &[Cell],
    ) -> Result<()> {
        series.span = series.span.joined(span);
        let day = span.from.floor(DAY);
        if series.chunk_day != day || series.chunk.len() >= CHUNK_BYTES {
            self.flush(series)?;
            series.chunk_day = day;
        }
        put_row(
            span.from - day,
            row,
            cells,
            &mut self.packed,
            &mut series.chunk,
        );
        Ok(())
    }

    fn flush(&mut self, series: &mut StagedSeries) -> Result<()> {
        if !series.chunk.is_empty() {
            let row = (series.number, series.chunk_day, &series.chunk);
            self.database
                .execute("INSERT INTO staged VALUES (?, ?, ?)", row)
                .map_err(in_temporary_file)?;
            self.crc.update(&series.chunk_day.0.to_le_bytes());
            self.crc.update(&series.chunk);
            series.chunk.clear();
        }
        Ok(())
    }
}

pub struct Staging {
    chunks: Chunks,
    meters: BTreeMap<String, StagedMeter>,
    pub rows: u64,
    cells: Vec<Cell>,
}

impl Staging {
    pub fn new() -> Result<Self> {
        let sql = Connection::open("")?;
        sql.execute_batch(
            "PRAGMA journal_mode = OFF; BEGIN;
             CREATE TABLE staged (series INTEGER, day INTEGER, chunk BLOB);
             CREATE INDEX in_order ON staged (series, day);",
        )?;
        let database = Database::on(sql)?;
        database.sql.pragma_update(None, "cache_size", -500)?;
        Ok(Self {
            chunks: Chunks {
                database,
                series: 0,
                crc: Crc::new(),
                packed: Vec::new(),
            },
            meters: BTreeMap::new(),
            rows: 0,
            cells: Vec::new(),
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
        let staged = match self.meters.get_mut(meter) {
            Some(staged) => staged,
            None => self.meters.entry(meter.to_owned()).or_default(),
        };
        let series = staged
            .readings
            .get_or_insert_with(|| self.chunks.begin_series(time));
        self.cells.clear();
        for (place, &(name, value)) in values.iter().enumerate() {
            let column = series.column(name, place);
            let finest = &mut series.channels[column].1;
            *finest = value.exponent().min(*finest);
            self.cells
                .resize(self.cells.len().max(column + 1), Cell::Absent);
            self.cells[column] = Cell::Value(value);
        }
        self.rows += 1;
        let span = Span {
            from: time,
            to: time + 1,
        };
        self.chunks.add(series, row, span, &self.cells)
    }

    /// No two of one counter may overlap.
    pub fn add_interval(
        &mut self,
        row: u64,
        meter: &str,
        channel: &str,
        interval: Interval,
    ) -> Result<()> {
        let staged = self.meters.entry(meter.to_owned()).or_default();
        let series = staged.intervals.entry(channel.to_owned());
        let series = series.or_insert_with(|| self.chunks.begin_series(interval.span.from));
        self.rows += 1;
        self.chunks
            .add(series, row, interval.span, &intervals::to_cells(interval))
    }

    /// After the last row. Gives a checksum of them all.
    pub fn finish(&mut self) -> Result<u32> {
        for (name, meter) in &mut self.meters {
            let channels = meter
                .readings
                .iter()
                .flat_map(|it| &it.channels)
                .map(|(name, _)| name);
            for name in channels.chain(meter.intervals.keys()).chain([name]) {
                self.chunks.crc.update(name.as_bytes());
            }
            for series in meter
                .readings
                .iter_mut()
                .chain(meter.intervals.values_mut())
            {
                self.chunks.flush(series)?;
            }
        }
        Ok(self.chunks.crc.sum())
    }

    pub fn meters(&self) -> impl Iterator<Item = (&str, &StagedMeter)> {
        self.meters
            .iter()
            .map(|(name, meter)| (name.as_str(), meter))
    }

    pub fn rows_of(&self, series: &StagedSeries) -> StagedRows<'_> {
        StagedRows {
            database: &self.chunks.database,
            series: series.number,
            day: Vec::new().into_iter(),
            reached: Span::ANY.from,
        }
    }
}

/// A series' rows in order of time, and then of their place in the file.
pub struct StagedRows<'a> {
    database: &'a Database,
    series: i64,
    day: std::vec::IntoIter<StagedRow>,
    reached: Time,
}

impl StagedRows<'_> {
    pub fn read(&mut self) -> Result<Option<StagedRow>> {
        if self.day.len() == 0 {
            self.day = self.next_day().map_err(in_temporary_file)?.into_iter();
        }
        Ok(self.day.next().inspect(|row| self.reached = row.time))
    }

    fn next_day(&self) -> Result<Vec<StagedRow>> {
        let sql = "SELECT day, chunk FROM staged
                   WHERE series = ?1 AND day = (SELECT min(day) FROM staged WHERE series = ?1 AND day > ?2)";
        let mut rows = Vec::new();
        self.database
            .each_row(sql, (self.series, self.reached), |found| {
                let (day, chunk): (Time, Vec<u8>) = found.try_into()?;
                let mut rest = &chunk[..];
                while !rest.is_empty() {
                    rows.push(take_row(day, &mut rest).ok_or_else(damaged)?);
                }
                Ok(())
            })?;
        rows.sort_by_key(|staged| (staged.time, staged.row));
        Ok(rows)
    }
}

/// `seconds` count from a time that the reader knows. `packed` is only room to work in.
pub(super) fn put_row(
    seconds: i64,
    row: u64,
    cells: &[Cell],
    packed: &mut Vec<u8>,
    out: &mut Vec<u8>,
) {
    packed.clear();
    cells::put(cells.iter().copied(), packed);
    for number in [seconds, row as i64, cells.len() as i64, packed.len() as i64] {
        put_number(number, out);
    }
    out.extend_from_slice(packed);
}

pub(super) fn take_row(since: Time, bytes: &mut &[u8]) -> Option<StagedRow> {
    let time = Time(since.0.checked_add(take_number(bytes)?)?);
    let row = take_number(bytes)? as u64;
    let width = usize::try_from(take_number(bytes)?).ok()?;
    let length = usize::try_from(take_number(bytes)?).ok()?;
    let cells = cells::take(bytes.split_off(..length)?, width)?;
    Some(StagedRow { time, row, cells })
}
