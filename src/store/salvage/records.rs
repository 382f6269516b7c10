//! Takes in shapes and records. Each is known by its columns and checked by itself, so it may come from any page.

use std::collections::HashMap;

use rusqlite::types::Value::{self, Blob, Integer, Null, Text};

use super::tree::Row;
use crate::{
    model::{Result, Shape, Time},
    store::{
        Database,
        records::{Block, blocks, journal::JournalRow},
    },
};

/// A row without a checksum whose `seq` lies further beyond all others has a damaged one.
const LONGEST_LEAP: i64 = 1_000_000;
const SEQS_IN_A_WORD: i64 = 128;

pub struct Intake<'a> {
    target: &'a Database,
    /// By id: the meter, and the number of columns.
    pub shapes: HashMap<i64, (String, usize)>,
    /// A bit for each `seq` that is taken.
    taken: HashMap<i64, u128>,
    pub head: i64,
}

impl<'a> Intake<'a> {
    pub fn new(target: &'a Database) -> Self {
        Self {
            target,
            shapes: HashMap::new(),
            taken: HashMap::new(),
            head: 0,
        }
    }

    pub fn has(&self, seq: i64) -> bool {
        let word = self.taken.get(&seq.div_euclid(SEQS_IN_A_WORD));
        word.is_some_and(|word| word >> seq.rem_euclid(SEQS_IN_A_WORD) & 1 == 1)
    }

    /// Says whether it was free.
    fn take(&mut self, seq: i64) -> bool {
        let is_free = !self.has(seq);
        *self
            .taken
            .entry(seq.div_euclid(SEQS_IN_A_WORD))
            .or_default() |= 1 << seq.rem_euclid(SEQS_IN_A_WORD);
        self.head = self.head.max(seq);
        is_free
    }

    pub fn is_likely(&self, seq: i64) -> bool {
        (1..=self.head.saturating_add(LONGEST_LEAP)).contains(&seq)
    }

    /// Says whether the row is a sound one of this table.
    pub fn add(&mut self, table: &str, row: &Row) -> Result<bool> {
        let (Some(id), [Null, values @ ..]) = (row.id, &row.values[..]) else {
            return Ok(false);
        };
        match (table, values) {
            ("shape", [Text(meter), Text(definition)]) => self.add_shape(id, meter, definition),
            ("block", [Integer(shape), _, _, _, _, _, _, Blob(data)]) => {
                self.add_block(*shape, data)
            }
            (
                "journal",
                [
                    Integer(time),
                    Integer(shape),
                    Integer(delay_ms),
                    Blob(cells),
                    checksum @ ..,
                ],
            ) => {
                let row = JournalRow {
                    seq: id,
                    time: Time(*time),
                    shape: *shape,
                    delay_ms: (*delay_ms).try_into().unwrap_or(0),
                    cells,
                };
                self.add_reading(&row, checksum)
            }
            (
                "gap",
                [
                    Text(_),
                    Text(_),
                    Integer(_),
                    Integer(_),
                    Integer(_),
                    Text(_),
                ],
            )
            | ("event", [Text(_) | Null, Integer(_), Text(_), Text(_), Text(_)])
                if self.is_likely(id) =>
            {
                if self.take(id) {
                    let sql = format!(
                        "INSERT INTO {table} VALUES ({id}{})",
                        ", ?".repeat(values.len())
                    );
                    self.target
                        .sql
                        .execute(&sql, rusqlite::params_from_iter(values))?;
                }
                Ok(true)
            }
            _ => Ok(false),
        }
    }

    fn add_shape(&mut self, id: i64, meter: &str, definition: &str) -> Result<bool> {
        let shape = serde_json::from_str::<Shape>(definition).ok();
        let Some(shape) = shape.filter(|shape| shape.meter == meter) else {
            return Ok(false);
        };
        self.shapes
            .entry(id)
            .or_insert((shape.meter, shape.columns.len()));
        let sql = "INSERT OR IGNORE INTO shape VALUES (?, ?, ?)";
        self.target
            .execute(sql, (id, meter, definition))
            .map(|_| true)
    }

    fn add_block(&mut self, shape: i64, data: &[u8]) -> Result<bool> {
        let width = self.shapes.get(&shape).map(|(_, width)| *width);
        let block =
            width.and_then(|width| Block::decode(data, std::iter::repeat_n(false, width)).ok());
        let Some(block) = block.filter(|block| !block.seqs.is_empty()) else {
            return Ok(false);
        };
        if !block.seqs.iter().any(|seq| self.has(*seq)) {
            for seq in &block.seqs {
                self.take(*seq);
            }
            blocks::add_encoded(self.target, shape, &block, data)?;
        }
        Ok(true)
    }

    fn add_reading(&mut self, row: &JournalRow<'_>, checksum: &[Value]) -> Result<bool> {
        let is_intact = match checksum {
            [Integer(stored)] => *stored == i64::from(row.checksum()),
            // From format 2.
            [] | [Null] => self.is_likely(row.seq),
            _ => false,
        };
        let shape = self.shapes.get(&row.shape);
        let is_sound = is_intact && shape.is_some_and(|(_, width)| row.cells(*width).is_ok());
        if is_sound && self.take(row.seq) {
            row.insert(self.target)?;
        } else if self.is_likely(row.seq) {
            self.head = self.head.max(row.seq);
        }
        Ok(is_sound)
    }
}
