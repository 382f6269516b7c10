//! Sealing and retention, in steps that each take a moment, so that sweeps are committed in between.

use super::{
    Database,
    journal::Journal,
    readings::load_block,
    sealing::{Sealing, put_block},
};
use crate::{
    config::Config,
    model::{Cell, Event, EventKind, Group, Result, Time, channel, time::DAY},
};

const BLOCKS_PER_STEP: i64 = 32;

fn is_kept_for_ever(name: &str) -> bool {
    matches!(channel::group(name), Group::Energy | Group::Demand)
}

/// One round of upkeep.
pub struct Upkeep {
    now: Time,
    sealing: Option<Sealing>,
}

impl Upkeep {
    pub fn new(now: Time) -> Self {
        Self { now, sealing: None }
    }

    /// Does a little, and says whether there may be more to do.
    pub fn step(&mut self, database: &Database, config: &Config) -> Result<bool> {
        let is_too_large =
            || Ok::<_, crate::model::Failure>(database.used_bytes()? > config.storage.max_size);
        let sealing = match &mut self.sealing {
            Some(sealing) => sealing,
            None => self.sealing.insert(Sealing::plan(
                database,
                if is_too_large()? {
                    self.now
                } else {
                    self.now.floor(DAY)
                },
            )?),
        };
        if !sealing.is_done() {
            return sealing.step(database).map(|()| true);
        }
        let cursors = config
            .uplinks
            .iter()
            .filter(|uplink| uplink.carries_backlog())
            .map(|uplink| Ok(database.cursor(&uplink.name)?.delivered));
        let delivered = cursors
            .collect::<Result<Vec<i64>>>()?
            .into_iter()
            .min()
            .unwrap_or(i64::MAX);
        if let Some(keep) = config.storage.keep_live
            && self.trim(database, delivered, self.now - keep.as_secs() as i64, None)?
        {
            return Ok(true);
        }
        // What an uplink still owes goes only when nothing else is left.
        let forced = |through_seq| {
            self.trim(
                database,
                through_seq,
                Time(i64::MAX),
                Some((config.storage.max_size, delivered)),
            )
        };
        Ok(is_too_large()? && (forced(delivered)? || forced(i64::MAX)?))
    }

    /// Takes the live values out of the oldest blocks that are within both bounds. `forced` holds the size at which to
    /// stop and the `seq` up to which all is delivered. Says whether it found any.
    fn trim(
        &self,
        database: &Database,
        through_seq: i64,
        before: Time,
        forced: Option<(u64, i64)>,
    ) -> Result<bool> {
        const OLDEST: &str = "SELECT id, shape FROM block INDEXED BY block_ranges WHERE NOT trimmed AND last_seq <= ? AND last_time < ? ORDER BY last_time LIMIT ?";
        let oldest = || {
            database.rows(OLDEST, (through_seq, before, BLOCKS_PER_STEP), |row| {
                <(i64, i64)>::try_from(row)
            })
        };
        if oldest()?.is_empty() {
            return Ok(false);
        }
        database.transact(|| {
            let (mut journal, mut dropped) = (Journal::load(database)?, Vec::new());
            for (id, shape_id) in oldest()? {
                let (shape, mut block) = load_block(database, &mut journal.shapes, id, |_| true)?;
                let live = shape
                    .columns
                    .iter()
                    .zip(&mut block.columns)
                    .filter(|(column, _)| !is_kept_for_ever(&column.channel));
                if live.map(|(_, cells)| cells.fill(Cell::Absent)).count() == 0 {
                    database.execute("UPDATE block SET trimmed = 1 WHERE id = ?", [id])?;
                    continue;
                }
                put_block(database, Some(id), shape_id, &block, true)?;
                dropped.extend(block.times.iter().max().copied().zip(block.seqs.last().copied()));
                if let Some((max_size, _)) = forced
                    && database.used_bytes()? <= max_size
                {
                    break;
                }
            }
            if let (Some((_, delivered)), Some(until)) = (forced, dropped.iter().map(|(time, _)| *time).max()) {
                let undelivered = dropped.iter().any(|(_, seq)| *seq > delivered);
                let owed = if undelivered { ", some before an uplink had them" } else { "" };
                let message = format!(
                    "`max_size` is reached, so live values up to {until} were dropped{owed}; energy and demand are kept"
                );
                journal.add_event(
                    database,
                    &Event::new(EventKind::DataDropped, None, self.now, message)
                        .with("until", until)
                        .with("undelivered", undelivered),
                )?;
            }
            database.note_that_readings_moved().map(|()| true)
        })
    }
}
