//! One reader for readings in both forms, the journal and sealed blocks. It gives them with their
//! times corrected.
//!
//! It merges parts that it opens only when their turn comes, so memory does not grow with the range.
//! It holds no transaction between calls, so a slow consumer cannot make the write-ahead log grow. If
//! readings have moved meanwhile, it lists the parts again and goes on after the last that it gave.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap},
    ops::Range,
    sync::Arc,
};

use super::{
    Holding, Selection, Shapes, blocks, cells, corrections,
    journal::{self, JournalRow},
    parts::{Part, Place, Search},
};
use crate::{
    model::{Column, Reading, Result, Shape, Time},
    schedule::{Corrected, Corrections},
    store::Database,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Seq,
    /// Readings of one time are in order of `seq`.
    Time,
}

/// The blocks of one day's meters interleave, so in order of `seq` all are open at once. Each then
/// keeps only so many rows, and is opened again for the rest.
const MOST_INTERLEAVED_ROWS: usize = 256;

/// What is sorted by, then `seq`.
type Key = (i64, i64);

impl Order {
    fn key(self, seq: i64, time: Time) -> Key {
        match self {
            Self::Seq => (seq, seq),
            Self::Time => (time.0, seq),
        }
    }

    fn least_in(self, part: &Part) -> i64 {
        self.key(part.first_seq, part.first_time).0
    }
}

struct Row {
    seq: i64,
    time: Time,
    shape: Arc<Shape>,
    delay_ms: u32,
    cells: Range<u32>,
}

/// Its rows are in reverse order, and their cells are packed as in the journal.
#[derive(Default)]
struct OpenPart {
    rows: Vec<Row>,
    bytes: Vec<u8>,
}

pub struct Readings {
    selection: Selection,
    order: Order,
    shapes: Shapes,
    wanted_shapes: HashMap<i64, Arc<Shape>>,
    corrections: Arc<Corrections>,
    /// None until the parts are listed.
    generation: Option<i64>,
    /// The next to open is last.
    waiting: Vec<Part>,
    open: Vec<OpenPart>,
    /// The places in `open` that can be used again.
    spent: Vec<usize>,
    fronts: BinaryHeap<Reverse<(Key, usize)>>,
    last: Key,
}

impl Readings {
    /// Covers the records that exist at the first call of [`Self::next`].
    pub fn new(selection: Selection, order: Order) -> Self {
        Self {
            selection,
            order,
            shapes: Shapes::default(),
            wanted_shapes: HashMap::new(),
            corrections: Arc::default(),
            generation: None,
            waiting: Vec::new(),
            open: Vec::new(),
            spent: Vec::new(),
            fronts: BinaryHeap::new(),
            last: (i64::MIN, 0),
        }
    }

    /// Begins behind this reading.
    pub fn after(self, seq: i64, time: Time) -> Self {
        Self {
            last: self.order.key(seq, time),
            ..self
        }
    }

    /// Starts again on another range of `seq`, keeping the shapes that it has loaded.
    pub fn restart(&mut self, after_seq: i64, through_seq: i64) {
        let selection = Selection {
            after_seq,
            through_seq,
            ..self.selection.clone()
        };
        *self = Self {
            shapes: std::mem::take(&mut self.shapes),
            ..Self::new(selection, self.order)
        };
    }

    /// As they were when the last reading was read.
    pub(super) fn corrections(&self) -> &Corrections {
        &self.corrections
    }

    /// The shapes that the selection may hold.
    pub fn shapes(&mut self, database: &Database) -> Result<Vec<(i64, Arc<Shape>)>> {
        let mut shapes = self
            .shapes
            .of_meter(database, self.selection.meter.as_deref())?;
        shapes.retain(|(_, shape)| {
            self.selection.holding.takes(shape) && (self.selection.shapes)(shape)
        });
        Ok(shapes)
    }

    pub fn next(&mut self, database: &Database) -> Result<Option<(i64, Reading)>> {
        while self.generation.is_none() || self.part_is_due() {
            database.snapshot(|| self.open_due_parts(database))?;
        }
        let Some(Reverse((key, index))) = self.fronts.pop() else {
            return Ok(None);
        };
        let part = &mut self.open[index];
        let Some(row) = part.rows.pop() else {
            return Ok(None);
        };
        let packed = &part.bytes[row.cells.start as usize..row.cells.end as usize];
        let cells = cells::take(packed, row.shape.columns.len());
        self.last = key;
        self.queue(index);
        let cells = cells.ok_or_else(|| journal::unreadable(row.seq))?;
        Ok(Some((
            row.seq,
            Reading {
                shape: row.shape,
                time: row.time,
                delay_ms: row.delay_ms,
                cells,
            },
        )))
    }

    fn queue(&mut self, index: usize) {
        match self.open[index].rows.last() {
            Some(row) => self
                .fronts
                .push(Reverse((self.order.key(row.seq, row.time), index))),
            None => {
                self.open[index] = OpenPart::default();
                self.spent.push(index);
            }
        }
    }

    fn part_is_due(&self) -> bool {
        let front = self
            .fronts
            .peek()
            .map_or(i64::MAX, |Reverse((key, _))| key.0);
        self.waiting
            .last()
            .is_some_and(|part| self.order.least_in(part) <= front)
    }

    fn open_due_parts(&mut self, database: &Database) -> Result<()> {
        let generation = database.meta("generation")?.unwrap_or(0);
        if self.generation != Some(generation) {
            self.list(database, generation)?;
            self.generation = Some(generation);
        }
        while self.part_is_due()
            && let Some(part) = self.waiting.pop()
        {
            let mut opened = self.open_part(database, &part.place)?;
            opened
                .rows
                .sort_unstable_by_key(|row| Reverse(self.order.key(row.seq, row.time)));
            if let Some(first_seq) = self.keep_few(&mut opened) {
                let at = self.waiting.partition_point(|it| it.first_seq > first_seq);
                self.waiting.insert(at, Part { first_seq, ..part });
            }
            opened.bytes.shrink_to_fit();
            let index = self.spent.pop().unwrap_or_else(|| {
                self.open.push(OpenPart::default());
                self.open.len() - 1
            });
            self.open[index] = opened;
            self.queue(index);
        }
        Ok(())
    }

    /// Gives the first `seq` that it let go.
    fn keep_few(&self, part: &mut OpenPart) -> Option<i64> {
        let reach = part.rows.first()?.seq - part.rows.last()?.seq;
        let is_among_others = reach > 2 * part.rows.len() as i64;
        let is_interleaved =
            self.order == Order::Seq && self.selection.meter.is_none() && is_among_others;
        let surplus = part.rows.len().saturating_sub(MOST_INTERLEAVED_ROWS);
        let first_gone = part
            .rows
            .get(surplus.checked_sub(1)?)
            .filter(|_| is_interleaved)?
            .seq;
        part.rows = part.rows.split_off(surplus);
        let end = part.rows.iter().map(|row| row.cells.end).max()?;
        part.bytes.truncate(end as usize);
        Some(first_gone)
    }

    fn list(&mut self, database: &Database, generation: i64) -> Result<()> {
        self.selection.through_seq = self.selection.through_seq.min(database.head()?);
        self.wanted_shapes = self.shapes(database)?.into_iter().collect();
        self.corrections = corrections::load(database)?;
        let mut rest = self.selection.clone();
        match self.order {
            Order::Seq => rest.after_seq = rest.after_seq.max(self.last.1),
            Order::Time => rest.span.from = rest.span.from.max(Time(self.last.0)),
        }
        let search = Search {
            database,
            selection: &rest,
            shapes: &self.wanted_shapes,
            corrections: &self.corrections,
        };
        self.waiting = search.blocks()?;
        self.waiting.extend(match (self.order, &rest.meter) {
            (Order::Seq, None) => search.journal_ranges()?,
            _ => search.journal_rows(generation)?,
        });
        self.waiting
            .sort_unstable_by_key(|part| Reverse(self.order.least_in(part)));
        self.open.clear();
        self.spent.clear();
        self.fronts.clear();
        Ok(())
    }

    fn open_part(&mut self, database: &Database, place: &Place) -> Result<OpenPart> {
        let mut opened = OpenPart::default();
        let mut add_row = |row: JournalRow<'_>| {
            if let Some(shape) = self.wanted_shapes.get(&row.shape) {
                let put_cells = |out: &mut Vec<u8>| out.extend_from_slice(row.cells);
                self.add(
                    &mut opened,
                    shape,
                    (row.seq, row.time, row.delay_ms),
                    put_cells,
                );
            }
            Ok(())
        };
        match place {
            Place::JournalRange(first, last) => {
                journal::read_range(database, *first, *last, &mut add_row)?
            }
            Place::JournalRows(list) => journal::read_listed(database, list, &mut add_row)?,
            Place::Block(id) => {
                let wanted = |column: &Column| (self.selection.channels)(&column.channel);
                let (shape, block) = blocks::load(database, &mut self.shapes, *id, wanted)?;
                for (row, seq) in block.seqs.iter().enumerate() {
                    let stamp = (*seq, block.times[row], block.delays[row]);
                    self.add(&mut opened, &shape, stamp, |out| {
                        cells::put(block.cells(row), out)
                    });
                }
            }
        }
        Ok(opened)
    }

    /// Corrects a reading's time, and keeps the reading if it is selected and still to come.
    fn add(
        &self,
        part: &mut OpenPart,
        shape: &Arc<Shape>,
        (seq, stamp, delay_ms): (i64, Time, u32),
        put_cells: impl FnOnce(&mut Vec<u8>),
    ) {
        let Corrected {
            time,
            delay_ms,
            is_unscheduled,
        } = self.corrections.reading(shape, seq, stamp, delay_ms);
        let Selection {
            span,
            after_seq,
            through_seq,
            ..
        } = self.selection;
        if seq > after_seq
            && seq <= through_seq
            && span.contains(time)
            && self.order.key(seq, time) > self.last
            && (self.selection.holding == Holding::Everything
                || self.corrections.undone_with(seq).is_none())
        {
            let start = part.bytes.len() as u32;
            put_cells(&mut part.bytes);
            let cells = start..part.bytes.len() as u32;
            part.rows.push(Row {
                seq,
                time,
                shape: if is_unscheduled {
                    Arc::new(shape.unscheduled())
                } else {
                    shape.clone()
                },
                delay_ms,
                cells,
            });
        }
    }
}
