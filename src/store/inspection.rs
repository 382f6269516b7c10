//! Looks for damage, and finds its scope: some rows, some blocks, or the file.

use std::path::Path;

use super::{
    Database, FORMAT, disk,
    ledger::quarters,
    records::{self, Records, Shapes, blocks, corrections, journal, lost},
    state::{cursors, tasks},
};
use crate::model::{Blame, Failure, Result, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Depth {
    /// Every page and checksum.
    Quick,
    /// Also each index against its table, and each record as an uplink reads it.
    Thorough,
}

/// Readings of one meter that are gone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LostReadings {
    pub meter: String,
    pub stamped: Span,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct DamagedRecords {
    pub rows: Vec<i64>,
    pub blocks: Vec<(i64, LostReadings)>,
    /// Numbers that have no record, and are not known to be lost.
    pub missing: i64,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Finding {
    Sound,
    /// The file's own structure is sound.
    Records(DamagedRecords),
    File(Failure),
}

/// On a connection of its own, whose cache holds no page that was misread.
pub fn inspect(path: &Path, depth: Depth) -> Result<Finding> {
    if disk::file_bytes(path, "") == Some(0) {
        return Ok(Finding::File(Failure::damage("its file is empty")));
    }
    let look = |database: Database| database.snapshot(|| look(&database, depth));
    match Database::open_existing(path).and_then(look) {
        Ok(damaged) if damaged == DamagedRecords::default() => Ok(Finding::Sound),
        Ok(damaged) => Ok(Finding::Records(damaged)),
        Err(failure) if failure.blame == Blame::Damage => Ok(Finding::File(failure)),
        Err(failure) => Err(failure),
    }
}

fn look(database: &Database, depth: Depth) -> Result<DamagedRecords> {
    match depth {
        Depth::Quick => database.quick_check()?,
        Depth::Thorough => database.full_check()?,
    }
    if database.format()? == 0 {
        return Ok(DamagedRecords::default());
    }
    database.stream()?;
    corrections::load(database)?;
    tasks::progress(database)?;
    cursors::all(database)?;
    let head = database.head()?;
    let mut damaged = DamagedRecords {
        rows: journal::damaged(database)?,
        blocks: Vec::new(),
        missing: head - records::count(database)? - lost::count(database)?,
    };
    // A number that has changed, rather than so many records that have gone.
    if !(0..=1_000_000).contains(&damaged.missing) {
        return Err(Failure::damage("its records do not add up"));
    }
    let mut shapes = Shapes::default();
    blocks::each_damaged(database, &mut |id, extent| {
        let meter = shapes.get(database, extent.shape)?.meter.clone();
        let stamped = extent.stamped;
        damaged.blocks.push((id, LostReadings { meter, stamped }));
        Ok(())
    })?;
    if depth == Depth::Thorough && damaged == DamagedRecords::default() {
        if database.format()? == FORMAT && !quarters::unreadable_days(database)?.is_empty() {
            return Err(Failure::damage("a day of the ledger is unreadable"));
        }
        let mut records = Records::after(0);
        while records.peek(database, head)?.is_some() {
            records.advance();
        }
    }
    Ok(damaged)
}
