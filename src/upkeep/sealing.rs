//! Moves finished days from the journal into blocks: one pass lists the rows, and then each is read once.

use std::collections::{HashMap, VecDeque};

use crate::{
    model::{Result, Time, time::DAY},
    store::{
        Database, RowList,
        records::{Block, MOST_READINGS, Shapes, blocks, corrections, journal},
    },
};

const SEQS_LISTED_PER_STEP: i64 = 200_000;
/// A step seals at least the first number of readings, and past the second it stops even among
/// interleaved ones.
const READINGS_PER_STEP: (usize, usize) = (20_000, 200_000);

pub struct Sealing {
    before: Time,
    shapes: Shapes,
    listed_through: i64,
    head: i64,
    /// The rows of each future block.
    bundles: VecDeque<RowList>,
    /// While rows are listed: the bundle that each shape and day is filling.
    filling: HashMap<(i64, Time), usize>,
}

impl Sealing {
    /// Will seal the readings that are stored now and are older than `before`.
    pub fn new(database: &Database, before: Time) -> Result<Self> {
        Ok(Self {
            before,
            shapes: Shapes::default(),
            listed_through: 0,
            head: database.head()?,
            bundles: VecDeque::new(),
            filling: HashMap::new(),
        })
    }

    pub fn is_done(&self) -> bool {
        self.listed_through >= self.head && self.bundles.is_empty()
    }

    pub fn step(&mut self, database: &Database) -> Result<()> {
        if self.listed_through < self.head {
            database.snapshot(|| self.list(database))
        } else if self.bundles.is_empty() {
            Ok(())
        } else {
            self.filling = HashMap::new();
            database.transact(|| self.seal(database))
        }
    }

    fn list(&mut self, database: &Database) -> Result<()> {
        let first = journal::first_after(database, self.listed_through)?.unwrap_or(self.head);
        let through = self.head.min(first.saturating_add(SEQS_LISTED_PER_STEP));
        let corrections = corrections::load(database)?;
        journal::scan(
            database,
            self.listed_through,
            through,
            |shape, seq, stamp| {
                let time = corrections
                    .reading(&*self.shapes.get(database, shape)?, seq, stamp, 0)
                    .time;
                if time >= self.before {
                    return Ok(());
                }
                let key = (shape, time.floor(DAY));
                let filling = self
                    .filling
                    .get(&key)
                    .map(|index| &mut self.bundles[*index]);
                match filling.filter(|bundle| bundle.rows < MOST_READINGS) {
                    Some(bundle) => bundle.push(seq, stamp),
                    None => {
                        self.filling.insert(key, self.bundles.len());
                        self.bundles.push_back(RowList::new(shape, seq, stamp));
                    }
                }
                Ok(())
            },
        )?;
        self.listed_through = through;
        Ok(())
    }

    /// The meters of one sweep share the journal's pages. They go in one step, or each would rewrite
    /// them all.
    fn seal(&mut self, database: &Database) -> Result<()> {
        let (least, most) = READINGS_PER_STEP;
        let mut sealed = Vec::new();
        let mut reach = 0;
        while let Some(bundle) = self.bundles.pop_front_if(|next| {
            sealed.len() < least || (next.extent.first_seq < reach && sealed.len() < most)
        }) {
            reach = reach.max(bundle.extent.last_seq);
            let width = self
                .shapes
                .get(database, bundle.extent.shape)?
                .columns
                .len();
            let mut block = Block::default();
            journal::read_listed(database, &bundle, &mut |row| {
                block.push(row.seq, row.time, row.delay_ms, &row.cells(width)?);
                Ok(())
            })?;
            blocks::add(database, bundle.extent.shape, &block)?;
            sealed.extend(block.seqs);
        }
        journal::remove(database, sealed)
    }
}
