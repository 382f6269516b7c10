//! Moves finished days from the journal into blocks.

use std::collections::{HashMap, VecDeque};

use super::{
    Database,
    block::{Block, MOST_READINGS},
    cells,
    shapes::Shapes,
};
use crate::model::{Failure, Result, Time, time::DAY};

/// A transaction takes at least this many readings, and past the larger number stops even among interleaved ones.
const READINGS_PER_STEP: (usize, usize) = (20_000, 500_000);

/// The readings that will make one block.
struct Bundle {
    shape: i64,
    day: Time,
    first_seq: i64,
    last_seq: i64,
    readings: usize,
}

pub struct Sealing {
    before: Time,
    bundles: VecDeque<Bundle>,
}

impl Sealing {
    /// Plans to seal the readings older than `before`.
    pub fn plan(database: &Database, before: Time) -> Result<Self> {
        let (mut bundles, mut filling) = (
            VecDeque::<Bundle>::new(),
            HashMap::<(i64, Time), usize>::new(),
        );
        let mut statement = database
            .sql
            .prepare_cached("SELECT seq, shape, time FROM journal WHERE time < ?")?;
        for row in statement.query_map([before], |row| <(i64, i64, Time)>::try_from(row))? {
            let (seq, shape, time) = row?;
            let day = time.floor(DAY);
            match filling
                .get(&(shape, day))
                .map(|index| &mut bundles[*index])
                .filter(|bundle| bundle.readings < MOST_READINGS)
            {
                Some(bundle) => (bundle.last_seq, bundle.readings) = (seq, bundle.readings + 1),
                None => {
                    filling.insert((shape, day), bundles.len());
                    bundles.push_back(Bundle {
                        shape,
                        day,
                        first_seq: seq,
                        last_seq: seq,
                        readings: 1,
                    });
                }
            }
        }
        Ok(Self { before, bundles })
    }

    pub fn is_done(&self) -> bool {
        self.bundles.is_empty()
    }

    /// One transaction. Meters that share the journal's pages go together, or each would rewrite them all.
    pub fn step(&mut self, database: &Database) -> Result<()> {
        database.transact(|| {
            let (mut sealed, mut reach, mut shapes) = (Vec::new(), 0, Shapes::default());
            let (least, most) = READINGS_PER_STEP;
            while let Some(bundle) = self.bundles.pop_front_if(|next| {
                sealed.len() < least || (next.first_seq < reach && sealed.len() < most)
            }) {
                reach = reach.max(bundle.last_seq);
                let block = self.gather(
                    database,
                    &bundle,
                    shapes.get(database, bundle.shape)?.columns.len(),
                )?;
                put_block(database, None, bundle.shape, &block, false)?;
                sealed.extend(block.seqs);
            }
            sealed.sort_unstable();
            for run in sealed.chunk_by(|a, b| a + 1 == *b) {
                database.execute(
                    "DELETE FROM journal WHERE seq BETWEEN ? AND ?",
                    [run[0], run[run.len() - 1]],
                )?;
            }
            database.execute(
                "UPDATE meta SET value = max(value, ?) WHERE key = 'sealed_through'",
                [reach],
            )?;
            database.note_that_readings_moved()
        })
    }

    fn gather(&self, database: &Database, bundle: &Bundle, width: usize) -> Result<Block> {
        let sql = "SELECT seq, time, delay_ms, cells FROM journal WHERE seq BETWEEN ? AND ? AND shape = ? AND time >= ? AND time < ? LIMIT ?";
        let (mut statement, mut block) = (database.sql.prepare_cached(sql)?, Block::default());
        let mut rows = statement.query((
            bundle.first_seq,
            bundle.last_seq,
            bundle.shape,
            bundle.day,
            self.before.min(bundle.day + DAY),
            MOST_READINGS as i64,
        ))?;
        while let Some(row) = rows.next()? {
            let seq = row.get(0)?;
            let values = row
                .get_ref(3)?
                .as_blob()
                .ok()
                .and_then(|bytes| cells::take(bytes, width));
            block.push(
                seq,
                row.get(1)?,
                row.get(2)?,
                &values.ok_or_else(|| Failure::damage(format!("record {seq} is unreadable")))?,
            );
        }
        Ok(block)
    }
}

/// Stores a block, in place of the one with `id` if that is given. It is read back first: its source is about to go.
pub(super) fn put_block(
    database: &Database,
    id: Option<i64>,
    shape: i64,
    block: &Block,
    trimmed: bool,
) -> Result<()> {
    if block.seqs.is_empty() {
        return Ok(());
    }
    let data = block.encode()?;
    if Block::decode(&data, block.columns.iter().map(|_| true))
        .ok()
        .as_ref()
        != Some(block)
    {
        return Err(Failure::runtime(
            "a block did not read back as it was written, so its readings stay as they are; please report this",
        ));
    }
    let (seqs, times) = (&block.seqs, &block.times);
    let row = (
        id,
        shape,
        seqs.first(),
        seqs.last(),
        times.iter().min(),
        times.iter().max(),
        seqs.len() as i64,
        trimmed,
        data,
    );
    database
        .execute(
            "INSERT OR REPLACE INTO block VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
            row,
        )
        .map(drop)
}
