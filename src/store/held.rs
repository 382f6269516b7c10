//! Rows that an import did not add because another import had values there. If that one is undone, they are offered again.

use std::io::{Read, Write};

use flate2::{Compression, read::ZlibDecoder, write::ZlibEncoder};
use serde::{Deserialize, Serialize};

use super::{
    Database, Staging,
    records::intervals,
    staging::{put_row, take_row},
};
use crate::{
    ledger::Interval,
    model::{Cell, Failure, Result, Time},
};

const CHUNK_BYTES: usize = 64 * 1024;

/// What the cells of the rows are.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Series {
    Readings(Vec<String>),
    Intervals(String),
}

/// Collects the rows of one series, in the caller's transaction.
pub struct Held<'a> {
    database: &'a Database,
    /// None if they are being held already.
    import: Option<i64>,
    meter: &'a str,
    series: Series,
    last: Time,
    chunk: Vec<u8>,
}

impl<'a> Held<'a> {
    pub fn new(
        database: &'a Database,
        import: Option<i64>,
        meter: &'a str,
        series: Series,
    ) -> Self {
        Self {
            database,
            import,
            meter,
            series,
            last: Time::EARLIEST,
            chunk: Vec::new(),
        }
    }

    pub fn add(&mut self, time: Time, cells: &[Cell]) -> Result<()> {
        if self.import.is_some() {
            let seconds = time - std::mem::replace(&mut self.last, time);
            put_row(seconds, 0, cells, &mut Vec::new(), &mut self.chunk);
        }
        match self.chunk.len() {
            CHUNK_BYTES.. => self.flush(),
            _ => Ok(()),
        }
    }

    pub fn add_interval(&mut self, interval: Interval) -> Result<()> {
        self.add(interval.span.from, &intervals::to_cells(interval))
    }

    pub fn flush(&mut self) -> Result<()> {
        if self.chunk.is_empty() {
            return Ok(());
        }
        let mut packer = ZlibEncoder::new(Vec::new(), Compression::default());
        packer.write_all(&std::mem::take(&mut self.chunk))?;
        self.last = Time::EARLIEST;
        let series = serde_json::json!(self.series).to_string();
        let row = (self.import, self.meter, series, packer.finish()?);
        self.database
            .execute("INSERT INTO import_held VALUES (NULL, ?, ?, ?, ?)", row)
            .map(drop)
    }
}

pub fn forget(database: &Database, import: i64) -> Result<()> {
    database
        .execute("DELETE FROM import_held WHERE import = ?", [import])
        .map(drop)
}

/// The rows that an import holds for one meter, in a staging that is not finished.
pub fn restage(database: &Database, import: i64, meter: &str) -> Result<Staging> {
    let mut staging = Staging::new()?;
    let damaged = || {
        Failure::runtime(format!(
            "the rows that import {import} shares with this one are damaged; undo import {import} first, and import its file again afterwards"
        ))
    };
    let sql = "SELECT series, rows FROM import_held WHERE import = ? AND meter = ? ORDER BY id";
    database.each_row(sql, (import, meter), |found| {
        let (series, packed): (String, Vec<u8>) = found.try_into()?;
        let series = serde_json::from_str(&series).map_err(|_| damaged())?;
        let mut chunk = Vec::new();
        ZlibDecoder::new(&packed[..])
            .read_to_end(&mut chunk)
            .map_err(|_| damaged())?;
        let mut rest = &chunk[..];
        let mut last = Time::EARLIEST;
        while !rest.is_empty() {
            let row = take_row(last, &mut rest).ok_or_else(damaged)?;
            last = row.time;
            match &series {
                Series::Intervals(channel) => {
                    staging.add_interval(staging.rows, meter, channel, row.interval()?)?
                }
                Series::Readings(channels) => {
                    let cells = channels.iter().zip(&row.cells);
                    let values = Vec::from_iter(
                        cells.filter_map(|(name, cell)| Some((&**name, cell.raw()?))),
                    );
                    staging.add(staging.rows, meter, row.time, &values)?;
                }
            }
        }
        Ok(())
    })?;
    Ok(staging)
}
