//! Stores a file's rows, in one transaction.

use serde::Serialize;

use super::backfill::Backfill;
use crate::{
    config::Config,
    model::{Basis, Column, Exact, Reading, Result, Shape, Source, Span, Time, channel},
    policy::{Merge, OnConflict},
    store::{
        Database, StagedMeter, StagedRow, Staging,
        records::{Order, Readings, Selection, imports},
    },
};

#[derive(Debug, Default, Serialize)]
pub struct Imported {
    /// Rows that became readings, and rows that held nothing new.
    pub added: u64,
    pub unchanged: u64,
    pub conflicts: u64,
    pub suspect_values: u64,
    pub meters: Vec<String>,
}

pub struct Import<'a> {
    pub config: &'a Config,
    /// What the record of the import calls it.
    pub file: &'a str,
    pub on_conflict: OnConflict,
    /// Everything is written to a temporary database instead.
    pub dry_run: bool,
    pub now: Time,
}

impl Import<'_> {
    /// `progress` hears how much is done, and of how much.
    pub fn commit(
        &self,
        mut staging: Staging,
        database: &Database,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Imported> {
        staging.finish()?;
        let scratch = self.dry_run.then(Database::temporary).transpose()?;
        let target = scratch.as_ref().unwrap_or(database);
        database.with_journal_index(|| {
            target.transact(|| self.add_all(&staging, database, target, progress))
        })
    }

    fn add_all(
        &self,
        staging: &Staging,
        source: &Database,
        target: &Database,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Imported> {
        let mut imported = Imported::default();
        let mut backfill = Backfill::new(source, target, self.now)?;
        let first_seq = backfill.journal.head + 1;
        for (meter, staged) in staging.meters() {
            let mut rows = NewRows::open(source, staging, meter, staged, self.on_conflict)?;
            let next_new = || {
                while let Some(sifted) = rows.sift_next()? {
                    progress(imported.added + imported.unchanged, staging.rows);
                    if sifted.is_some() {
                        imported.added += 1;
                        return Ok(sifted);
                    }
                    imported.unchanged += 1;
                }
                Ok(None)
            };
            let suspects = backfill.add(meter, self.config.limits(meter), next_new)?;
            imported.suspect_values += suspects;
            imported.conflicts += rows.merge.conflicts;
            imported.meters.push(meter.to_owned());
        }
        if imported.added > 0 {
            imports::add(
                target,
                self.now,
                self.file,
                first_seq..=backfill.journal.head,
            )?;
        }
        Ok(imported)
    }
}

/// Walks one meter's staged rows and its stored readings side by side.
struct NewRows<'a> {
    database: &'a Database,
    staging: &'a Staging,
    meter: &'a StagedMeter,
    merge: Merge,
    stored: Readings,
    next_stored: Option<Reading>,
    day: std::vec::IntoIter<StagedRow>,
    reached: Time,
}

impl<'a> NewRows<'a> {
    fn open(
        database: &'a Database,
        staging: &'a Staging,
        name: &str,
        meter: &'a StagedMeter,
        on_conflict: OnConflict,
    ) -> Result<Self> {
        let column = |(channel, finest_place): &(String, i32)| Column {
            count: Exact::new(1, *finest_place).filter(|_| channel::is_counter(channel)),
            ..Column::plain(channel)
        };
        let shape = Shape {
            meter: name.to_owned(),
            job: "import".to_owned(),
            source: Source::Imported,
            basis: Basis::default(),
            columns: meter.channels.iter().map(column).collect(),
        };
        let mut stored = Readings::new(Selection::new(Some(name), meter.span), Order::Time);
        Ok(Self {
            database,
            staging,
            meter,
            merge: Merge::new(shape, on_conflict),
            next_stored: stored.next(database)?.map(|(_, reading)| reading),
            stored,
            day: Vec::new().into_iter(),
            reached: Span::ANY.from,
        })
    }

    /// None after the last row; else what is new in the next one.
    fn sift_next(&mut self) -> Result<Option<Option<Reading>>> {
        if self.day.len() == 0 {
            self.day = self
                .staging
                .day_after(self.meter, self.reached)?
                .into_iter();
        }
        let Some(StagedRow { time, row, cells }) = self.day.next() else {
            return Ok(None);
        };
        self.reached = time;
        while let Some(reading) = self.next_stored.take_if(|reading| reading.time <= time) {
            self.merge.see_stored(&reading);
            self.next_stored = self.stored.next(self.database)?.map(|(_, reading)| reading);
        }
        self.merge.sift(time, row, cells).map(Some)
    }
}
