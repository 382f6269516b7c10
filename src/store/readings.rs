//! One reader for readings in both forms, the journal and sealed blocks.
//!
//! It merges parts that it opens only when their turn comes, so memory does not grow with the range. It holds no
//! transaction between calls, so a slow consumer cannot make the write-ahead log grow: if readings have moved
//! meanwhile, it lists the parts again and goes on after the last reading that it gave.

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BinaryHeap, HashSet},
    ops::Range,
    sync::Arc,
};

use super::{Database, block::Block, cells, shapes::Shapes};
use crate::model::{Column, Failure, Group, Reading, Result, Shape, Span, Time, channel};

const JOURNAL_PART: i64 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Seq,
    /// Readings of one time are in order of `seq`.
    Time,
}

#[derive(Clone, Debug)]
pub struct Selection {
    pub meter: Option<String>,
    pub span: Span,
    pub after_seq: i64,
    pub through_seq: i64,
    pub shapes: fn(&Shape) -> bool,
    /// Allows other channels to be left out, which is quicker.
    pub counters_only: bool,
}

impl Selection {
    pub fn new(meter: Option<&str>, span: Span) -> Self {
        Self {
            meter: meter.map(str::to_owned),
            span,
            after_seq: 0,
            through_seq: i64::MAX,
            shapes: |_| true,
            counters_only: false,
        }
    }
}

/// The sort key, then `seq`.
type Key = (i64, i64);

enum Part {
    Journal(Range<i64>),
    Block(i64),
}

struct Row {
    seq: i64,
    time: Time,
    shape: Arc<Shape>,
    delay_ms: u32,
    cells: Range<u32>,
}

/// An open part, with its rows in reverse order and their cells as the journal packs them.
#[derive(Default)]
struct Run {
    rows: Vec<Row>,
    bytes: Vec<u8>,
}

impl Run {
    fn add(
        &mut self,
        seq: i64,
        time: Time,
        shape: Arc<Shape>,
        delay_ms: u32,
        put_cells: impl FnOnce(&mut Vec<u8>),
    ) {
        let start = self.bytes.len() as u32;
        put_cells(&mut self.bytes);
        self.rows.push(Row {
            seq,
            time,
            shape,
            delay_ms,
            cells: start..self.bytes.len() as u32,
        });
    }
}

pub struct Readings {
    selection: Selection,
    order: Order,
    shapes: Shapes,
    wanted_shapes: HashSet<i64>,
    /// None until the parts are listed.
    generation: Option<i64>,
    /// Each with the least key that it may hold, the least of all last.
    waiting: Vec<(i64, Part)>,
    runs: Vec<Run>,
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
            wanted_shapes: HashSet::new(),
            generation: None,
            waiting: Vec::new(),
            runs: Vec::new(),
            fronts: BinaryHeap::new(),
            last: (i64::MIN, 0),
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

    /// The shapes that the selection may hold.
    pub fn shapes(&mut self, database: &Database) -> Result<Vec<(i64, Arc<Shape>)>> {
        let mut shapes = self
            .shapes
            .of_meter(database, self.selection.meter.as_deref())?;
        shapes.retain(|(_, shape)| (self.selection.shapes)(shape));
        Ok(shapes)
    }

    pub fn next(&mut self, database: &Database) -> Result<Option<(i64, Reading)>> {
        while self.generation.is_none() || self.part_is_due() {
            database.snapshot(|| self.open_due_parts(database))?;
        }
        let Some(Reverse((key, index))) = self.fronts.pop() else {
            return Ok(None);
        };
        let run = &mut self.runs[index];
        let Some(Row {
            seq,
            time,
            shape,
            delay_ms,
            cells,
        }) = run.rows.pop()
        else {
            return Ok(None);
        };
        let cells = cells::take(
            &run.bytes[cells.start as usize..cells.end as usize],
            shape.columns.len(),
        );
        self.last = key;
        self.queue(index);
        let cells = cells.ok_or_else(|| Failure::damage(format!("record {seq} is unreadable")))?;
        Ok(Some((
            seq,
            Reading {
                shape,
                time,
                delay_ms,
                cells,
            },
        )))
    }

    fn key(&self, seq: i64, time: Time) -> Key {
        (
            if self.order == Order::Seq {
                seq
            } else {
                time.0
            },
            seq,
        )
    }

    fn queue(&mut self, index: usize) {
        match self.runs[index].rows.last() {
            Some(row) => self
                .fronts
                .push(Reverse((self.key(row.seq, row.time), index))),
            None => self.runs[index] = Run::default(),
        }
    }

    fn part_is_due(&self) -> bool {
        self.waiting.last().is_some_and(|(least, _)| {
            self.fronts
                .peek()
                .is_none_or(|Reverse(((front, _), _))| least <= front)
        })
    }

    fn open_due_parts(&mut self, database: &Database) -> Result<()> {
        let generation = database.meta("generation")?.or(Some(0));
        if generation != self.generation {
            self.list(database)?;
            self.generation = generation;
        }
        while self.part_is_due()
            && let Some((_, part)) = self.waiting.pop()
        {
            let mut run = match part {
                Part::Journal(seqs) => self.open_journal(database, seqs)?,
                Part::Block(id) => self.open_block(database, id)?,
            };
            run.rows
                .sort_unstable_by_key(|row| Reverse(self.key(row.seq, row.time)));
            run.bytes.shrink_to_fit();
            let index = self
                .runs
                .iter()
                .position(|run| run.rows.is_empty())
                .unwrap_or(self.runs.len());
            self.runs
                .resize_with(self.runs.len().max(index + 1), Run::default);
            self.runs[index] = run;
            self.queue(index);
        }
        Ok(())
    }

    fn list(&mut self, database: &Database) -> Result<()> {
        self.selection.through_seq = self.selection.through_seq.min(database.head()?);
        self.wanted_shapes = self
            .shapes(database)?
            .into_iter()
            .map(|(id, _)| id)
            .collect();
        let Selection {
            mut span,
            mut after_seq,
            through_seq,
            ..
        } = self.selection;
        match self.order {
            Order::Seq => after_seq = after_seq.max(self.last.1),
            Order::Time => span.from = span.from.max(Time(self.last.0)),
        }
        let bounds = (after_seq, through_seq, span.from, span.to);
        let blocks = database.rows(
            "SELECT id, shape, first_seq, first_time FROM block INDEXED BY block_ranges
             WHERE last_seq > ?1 AND first_seq <= ?2 AND last_time >= ?3 AND first_time < ?4",
            bounds,
            |row| <(i64, i64, i64, Time)>::try_from(row),
        )?;
        let wanted = blocks
            .into_iter()
            .filter(|(_, shape, ..)| self.wanted_shapes.contains(shape));
        self.waiting = wanted
            .map(|(id, _, seq, time)| (self.key(seq, time).0, Part::Block(id)))
            .collect();
        self.list_journal(database, bounds)?;
        self.waiting
            .sort_unstable_by_key(|(least, _)| Reverse(*least));
        self.runs.clear();
        self.fronts.clear();
        Ok(())
    }

    fn list_journal(&mut self, database: &Database, bounds: (i64, i64, Time, Time)) -> Result<()> {
        let (after_seq, through_seq, from, to) = bounds;
        let part = |first: i64| Part::Journal(first..first + JOURNAL_PART);
        if self.order == Order::Seq && self.selection.meter.is_none() {
            let first = database
                .value("SELECT min(seq) FROM journal WHERE seq > ?", [after_seq])?
                .unwrap_or(i64::MAX);
            self.waiting.extend(
                (first..=through_seq)
                    .step_by(JOURNAL_PART as usize)
                    .map(|first| (first, part(first))),
            );
            return Ok(());
        }
        // The shapes are in the query so that it can use the index of `bulk`.
        let mut scan = database.sql.prepare_cached(
            "SELECT seq, time FROM journal WHERE seq > ?1 AND seq <= ?2 AND time >= ?3 AND time < ?4
             AND shape IN (SELECT value FROM json_each(?5))",
        )?;
        let (shapes, mut parts) = (
            format!("{:?}", Vec::from_iter(&self.wanted_shapes)),
            BTreeMap::new(),
        );
        for row in scan.query_map((after_seq, through_seq, from, to, shapes), |row| {
            <(i64, Time)>::try_from(row)
        })? {
            let (key, seq) = row.map(|(seq, time)| self.key(seq, time))?;
            parts
                .entry(seq - seq % JOURNAL_PART)
                .and_modify(|least| *least = key.min(*least))
                .or_insert(key);
        }
        self.waiting
            .extend(parts.into_iter().map(|(first, least)| (least, part(first))));
        Ok(())
    }

    fn includes(&self, seq: i64, time: Time) -> bool {
        let Selection {
            span,
            after_seq,
            through_seq,
            ..
        } = self.selection;
        seq > after_seq
            && seq <= through_seq
            && span.contains(time)
            && self.key(seq, time) > self.last
    }

    fn open_journal(&mut self, database: &Database, seqs: Range<i64>) -> Result<Run> {
        let mut statement = database.sql.prepare_cached(
            "SELECT seq, time, shape, delay_ms, cells FROM journal WHERE seq >= ? AND seq < ?",
        )?;
        let (mut rows, mut run) = (statement.query([seqs.start, seqs.end])?, Run::default());
        while let Some(row) = rows.next()? {
            let (seq, time, shape) = (row.get(0)?, row.get(1)?, row.get(2)?);
            if self.wanted_shapes.contains(&shape) && self.includes(seq, time) {
                let cells = row.get_ref(4)?.as_blob().map_err(Failure::damage)?;
                run.add(
                    seq,
                    time,
                    self.shapes.get(database, shape)?,
                    row.get(3)?,
                    |out| out.extend_from_slice(cells),
                );
            }
        }
        Ok(run)
    }

    fn open_block(&mut self, database: &Database, id: i64) -> Result<Run> {
        let counters_only = self.selection.counters_only;
        let (shape, block) = load_block(database, &mut self.shapes, id, |column| {
            !counters_only || channel::group(&column.channel) == Group::Energy
        })?;
        let mut run = Run::default();
        for (row, (&seq, &time)) in block
            .seqs
            .iter()
            .zip(&block.times)
            .enumerate()
            .filter(|(_, (seq, time))| self.includes(**seq, **time))
        {
            run.add(seq, time, shape.clone(), block.delays[row], |out| {
                cells::put(block.cells(row), out)
            });
        }
        Ok(run)
    }
}

pub(super) fn load_block(
    database: &Database,
    shapes: &mut Shapes,
    id: i64,
    wanted: impl Fn(&Column) -> bool,
) -> Result<(Arc<Shape>, Block)> {
    let found = database
        .rows("SELECT shape, data FROM block WHERE id = ?", [id], |row| {
            <(i64, Vec<u8>)>::try_from(row)
        })?
        .pop();
    let (shape, data) = found.ok_or_else(|| Failure::damage(format!("block {id} is gone")))?;
    let shape = shapes.get(database, shape)?;
    let block = Block::decode(&data, shape.columns.iter().map(wanted))?;
    Ok((shape, block))
}
