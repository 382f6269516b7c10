//! Finds the blocks and the journal's rows that may hold a selection of readings.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use super::{Shapes, blocks, corrections, intervals, journal};
use crate::{
    model::{Result, Shape, Span, Time, channel},
    schedule::Corrections,
    store::{Database, Extent, FORMAT, RowList, journal_index::JournalIndex},
};

const ROWS_IN_A_RANGE: i64 = 256;

/// Which of the records that have the form of a reading are meant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Holding {
    Readings,
    /// The imported intervals of this counter.
    Intervals(String),
    /// Both, and also those of imports that were undone.
    Everything,
}

impl Holding {
    pub(super) fn takes(&self, shape: &Shape) -> bool {
        match self {
            Self::Readings => intervals::counter_of(shape).is_none(),
            Self::Intervals(counter) => intervals::counter_of(shape) == Some(counter),
            Self::Everything => true,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Selection {
    pub meter: Option<String>,
    pub span: Span,
    pub after_seq: i64,
    pub through_seq: i64,
    pub holding: Holding,
    pub shapes: fn(&Shape) -> bool,
    /// Other channels may be left out, which is quicker.
    pub channels: fn(&str) -> bool,
}

impl Selection {
    pub fn new(meter: Option<&str>, span: Span) -> Self {
        Self {
            meter: meter.map(str::to_owned),
            span,
            after_seq: 0,
            through_seq: i64::MAX,
            holding: Holding::Readings,
            shapes: |_| true,
            channels: |_| true,
        }
    }

    /// All that the ledger reads of one meter.
    pub fn counters_of(meter: &str) -> Self {
        Self {
            channels: channel::is_read_by_the_ledger,
            ..Self::new(Some(meter), Span::ANY)
        }
    }
}

pub(super) enum Place {
    Block(i64),
    /// Rows of any shape, from one `seq` to another.
    JournalRange(i64, i64),
    JournalRows(Box<RowList>),
}

/// Something to open, which holds no reading before this `seq` or this time.
pub(super) struct Part {
    pub first_seq: i64,
    pub first_time: Time,
    pub place: Place,
}

/// One search, in the caller's snapshot. Its `through_seq` is not beyond the head.
pub(super) struct Search<'a> {
    pub database: &'a Database,
    pub selection: &'a Selection,
    pub shapes: &'a HashMap<i64, Arc<Shape>>,
    pub corrections: &'a Corrections,
}

impl Search<'_> {
    fn part(&self, extent: Extent, place: impl FnOnce() -> Place) -> Option<Part> {
        let Selection {
            span,
            after_seq,
            through_seq,
            ..
        } = *self.selection;
        let Extent {
            shape,
            first_seq,
            last_seq,
            stamped,
        } = extent;
        let times = self
            .corrections
            .span(self.shapes.get(&shape)?, first_seq, last_seq, stamped);
        let is_wanted = last_seq > after_seq
            && first_seq <= through_seq
            && times.from < span.to
            && times.to > span.from;
        is_wanted.then(|| Part {
            first_seq,
            first_time: times.from,
            place: place(),
        })
    }

    pub fn blocks(&self) -> Result<Vec<Part>> {
        let Selection {
            after_seq,
            through_seq,
            ..
        } = *self.selection;
        let mut parts = Vec::new();
        let mut add = |id, extent| {
            parts.extend(self.part(extent, || Place::Block(id)));
            Ok(())
        };
        if self.selection.meter.is_none() || self.database.format()? < FORMAT {
            blocks::each(self.database, after_seq, through_seq, &mut add)?;
        } else {
            for shape in self.shapes.keys() {
                blocks::each_of_shape(self.database, *shape, after_seq, &mut add)?;
            }
        }
        Ok(parts)
    }

    /// For a reader that wants every row in order of `seq`, as an uplink does, and so needs no scan.
    pub fn journal_ranges(&self) -> Result<Vec<Part>> {
        let first = journal::first_after(self.database, self.selection.after_seq)?;
        let starts = (first.unwrap_or(i64::MAX)..=self.selection.through_seq)
            .step_by(ROWS_IN_A_RANGE as usize);
        let part = |first_seq| Part {
            first_seq,
            first_time: Span::ANY.from,
            place: Place::JournalRange(first_seq, first_seq + ROWS_IN_A_RANGE - 1),
        };
        Ok(starts.map(part).collect())
    }

    pub fn journal_rows(&self, generation: i64) -> Result<Vec<Part>> {
        if self.shapes.is_empty() {
            return Ok(Vec::new());
        }
        let is_kept = self.database.cache.borrow().keeps_journal_index;
        let mut index = self.index_to_extend(generation);
        journal::scan(
            self.database,
            index.through_seq,
            self.selection.through_seq,
            |shape, seq, time| {
                if is_kept || self.shapes.contains_key(&shape) {
                    index.add(shape, seq, time);
                }
                Ok(())
            },
        )?;
        index.through_seq = index.through_seq.max(self.selection.through_seq);
        let lists = self.shapes.keys().flat_map(|shape| index.of_shape(*shape));
        let part =
            |list: &RowList| self.part(list.extent, || Place::JournalRows(Box::new(list.clone())));
        let parts = lists.filter_map(part).collect();
        self.database.cache.borrow_mut().journal_index = is_kept.then_some(index);
        Ok(parts)
    }

    fn index_to_extend(&self, generation: i64) -> JournalIndex {
        let Selection {
            after_seq,
            through_seq,
            ..
        } = *self.selection;
        let kept = self.database.cache.borrow_mut().journal_index.take();
        match kept.filter(|index| index.generation == generation) {
            Some(index) if index.after_seq <= after_seq => index,
            // Twice as far back, or meters whose checkpoints lie ever earlier would each cause a scan.
            Some(_) => JournalIndex::empty(generation, (2 * after_seq - through_seq).max(0)),
            None => JournalIndex::empty(generation, after_seq),
        }
    }
}

/// The meters that have a reading in this range of `seq`, or may have.
pub fn meters_within(database: &Database, first_seq: i64, last_seq: i64) -> Result<Vec<String>> {
    let sql = "SELECT DISTINCT meter FROM shape WHERE id IN (SELECT shape FROM journal WHERE seq BETWEEN ?1 AND ?2
               UNION SELECT shape FROM block WHERE last_seq >= ?1 AND first_seq <= ?2)";
    database.rows(sql, [first_seq, last_seq], |row| row.get(0))
}

/// The meters that have a polled reading from this `seq` on.
pub fn meters_since(database: &Database, first_seq: i64) -> Result<BTreeSet<String>> {
    let sql = "SELECT shape FROM journal WHERE seq >= ?1 UNION SELECT shape FROM block WHERE last_seq >= ?1";
    let mut shapes = Shapes::default();
    let mut meters = BTreeSet::new();
    for id in database.rows(sql, [first_seq], |row| row.get(0))? {
        let shape = shapes.get(database, id)?;
        meters.extend(shape.was_taken().then(|| shape.meter.clone()));
    }
    Ok(meters)
}

/// A range of `seq` that holds every record of this time, if there is any.
pub fn seqs_in(database: &Database, span: Span) -> Result<Option<(i64, i64)>> {
    const GAPS_AND_EVENTS: &str = "SELECT seq FROM event WHERE time >= ?1 AND time < ?2
        UNION ALL SELECT seq FROM gap WHERE last_slot >= ?1 AND first_slot < ?2";
    let mut range: Option<(i64, i64)> = None;
    let mut widen = |first: i64, last: i64| {
        range = Some(range.map_or((first, last), |(least, most)| {
            (least.min(first), most.max(last))
        }));
    };
    database.snapshot(|| {
        database.each_row(GAPS_AND_EVENTS, [span.from, span.to], |row| {
            Ok(row.get(0).map(|seq| widen(seq, seq))?)
        })?;
        let corrections = corrections::load(database)?;
        let mut shapes = Shapes::default();
        let mut see = |extent: Extent| {
            let shape = shapes.get(database, extent.shape)?;
            let times = corrections.span(&shape, extent.first_seq, extent.last_seq, extent.stamped);
            if times.from < span.to && times.to > span.from {
                widen(extent.first_seq, extent.last_seq);
            }
            Ok(())
        };
        blocks::each(database, 0, i64::MAX, &mut |_, extent| see(extent))?;
        journal::scan(database, 0, i64::MAX, |shape, seq, time| {
            see(RowList::new(shape, seq, time).extent)
        })
    })?;
    Ok(range)
}
