//! Adds readings at any point of a meter's past. Its ledger is derived again in the same pass, so each
//! new reading is stored as that judged it.

use std::collections::BTreeMap;

use crate::{
    config::CounterLimits,
    model::{Cell, Reading, Result, Source, Time, time::DAY},
    policy::is_kept_for_ever,
    store::{
        Database,
        records::{Block, Journal, MOST_READINGS, blocks, runs},
    },
    upkeep::{Draft, Entry, History, NewReadings},
};

/// Retention never opens a block of counters alone, so it need not end with its day.
const DAYS_IN_A_COUNTER_BLOCK: i64 = 8;

/// Inside the caller's transaction.
pub struct Backfill<'a> {
    pub database: &'a Database,
    pub journal: Journal,
    /// The meters whose stored intervals stay, and are only added to.
    pub kept: Vec<String>,
    /// An import's readings from before this are sealed at once.
    today: Time,
    /// By shape.
    filling: BTreeMap<i64, Filling>,
}

struct Filling {
    until: Time,
    block: Block,
}

impl<'a> Backfill<'a> {
    pub fn new(database: &'a Database, now: Time) -> Result<Self> {
        runs::begin(database)?;
        Ok(Self {
            database,
            journal: Journal::load(database)?,
            kept: Vec::new(),
            today: now.floor(DAY),
            filling: BTreeMap::new(),
        })
    }

    /// `new` gives the readings in order of time. Gives the number of their values that are suspect.
    pub fn add(
        &mut self,
        meter: &str,
        limits: CounterLimits,
        mut new: impl FnMut() -> Result<Option<Reading>>,
    ) -> Result<u64> {
        let Some(first) = new()? else {
            return Ok(0);
        };
        let mut suspects = 0;
        let count = |entry: &Entry, _: &Draft<'_>| {
            suspects += entry
                .new_cells
                .as_ref()
                .map_or(0, |_| entry.reading.suspects().count() as u64);
        };
        let draft = self.derive(meter, limits, (Some(first), Box::new(new)), count)?;
        self.adopt(meter, draft)?;
        Ok(suspects)
    }

    pub fn adopt(&self, meter: &str, draft: Draft<'_>) -> Result<()> {
        match self.kept.iter().any(|it| it == meter) {
            true => draft.fill_in(),
            false => draft.adopt().map(drop),
        }
    }

    /// Stores the first new reading, if there is one, and the rest. `see` hears of every reading once it is judged.
    pub fn derive<'m>(
        &mut self,
        meter: &'m str,
        limits: CounterLimits,
        (first, rest): (Option<Reading>, NewReadings<'_>),
        mut see: impl FnMut(&Entry, &Draft<'_>),
    ) -> Result<Draft<'m>>
    where
        'a: 'm,
    {
        let database = self.database;
        let mut history = History::open(database, meter, Default::default())?.with_new(first, rest);
        let mut draft = Draft::begin(database, database, meter, limits)?;
        while let Some(mut entry) = history.read()? {
            let events = draft.post(&mut entry)?;
            see(&entry, &draft);
            let Entry {
                mut reading,
                new_cells,
                ..
            } = entry;
            let Some(cells) = new_cells else { continue };
            // A value that a later row replaces was not judged, and is stored all the same.
            for (judged, cell) in reading.cells.iter_mut().zip(cells) {
                *judged = judged.suspect().map_or(cell, Cell::Suspect);
            }
            self.store(&reading)?;
            for event in &events {
                self.journal.add_event(database, event)?;
            }
        }
        self.seal()?;
        draft.finish()?;
        Ok(draft)
    }

    /// Nothing can read it before [`Self::seal`].
    pub fn store(&mut self, reading: &Reading) -> Result<()> {
        let comes_in_bulk = matches!(
            reading.shape.source,
            Source::Imported | Source::Salvaged | Source::Interval
        );
        if !comes_in_bulk || reading.time >= self.today {
            return self.journal.add_reading(self.database, reading);
        }
        let shape = self.journal.shapes.id(self.database, &reading.shape)?;
        let begin = || {
            let has_live = !reading.shape.columns.iter().all(is_kept_for_ever);
            let days = if has_live { 1 } else { DAYS_IN_A_COUNTER_BLOCK };
            Filling {
                until: reading.time.floor(DAY) + days * DAY,
                block: Block::default(),
            }
        };
        let filling = self.filling.entry(shape).or_insert_with(begin);
        if reading.time >= filling.until || filling.block.seqs.len() >= MOST_READINGS {
            blocks::add(
                self.database,
                shape,
                &std::mem::replace(filling, begin()).block,
            )?;
        }
        filling.block.push(
            self.journal.next_seq(),
            reading.time,
            reading.delay_ms,
            &reading.cells,
        );
        Ok(())
    }

    pub fn seal(&mut self) -> Result<()> {
        let mut all = std::mem::take(&mut self.filling).into_iter();
        all.try_for_each(|(shape, filling)| blocks::add(self.database, shape, &filling.block))
    }
}
