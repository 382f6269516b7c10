//! The table of sealed readings. Whoever writes holds a transaction.

use std::sync::Arc;

use rusqlite::Row;

use super::{Block, Shapes, block};
use crate::{
    model::{Column, Failure, Result, Shape, Span, Time},
    store::{Database, Extent},
};

/// Reads the block back first, since its source is about to go.
fn encode(block: &Block) -> Result<Vec<u8>> {
    let data = block.encode()?;
    if Block::decode(&data, block.columns.iter().map(|_| true)).as_ref() != Ok(block) {
        return Err(Failure::runtime(
            "a block did not read back as it was written, so its readings stay as they are; please report this",
        ));
    }
    Ok(data)
}

pub fn add(database: &Database, shape: i64, block: &Block) -> Result<()> {
    if block.seqs.is_empty() {
        return Ok(());
    }
    add_encoded(database, shape, block, &encode(block)?)
}

pub(in crate::store) fn add_encoded(
    database: &Database,
    shape: i64,
    block: &Block,
    data: &[u8],
) -> Result<()> {
    let last_seq = block.seqs.last();
    let first_seq = block.seqs.first();
    let first_time = block.times.iter().min();
    let last_time = block.times.iter().max();
    database.execute(
        "INSERT INTO block VALUES (NULL, ?, ?, ?, ?, ?, ?, 0, ?)",
        (
            shape,
            first_seq,
            last_seq,
            first_time,
            last_time,
            block.seqs.len() as i64,
            data,
        ),
    )?;
    database.execute(
        "INSERT INTO block_of_shape VALUES (?, ?, ?, ?, ?, last_insert_rowid())",
        (shape, last_seq, first_seq, first_time, last_time),
    )?;
    database
        .execute(
            "UPDATE meta SET value = max(value, ?) WHERE key = 'sealed_through'",
            [last_seq],
        )
        .map(drop)
}

pub(super) fn remove(database: &Database, id: i64) -> Result<()> {
    database.execute("DELETE FROM block_of_shape WHERE id = ?", [id])?;
    database
        .execute("DELETE FROM block WHERE id = ?", [id])
        .map(drop)
}

/// Visits those that fail their checksum.
pub fn each_damaged(database: &Database, visit: &mut Visitor<'_>) -> Result<()> {
    let sql = "SELECT id, shape, first_seq, last_seq, first_time, last_time, data FROM block";
    database.each_row(sql, [], |row| {
        match row.get_ref(6)?.as_blob().ok().and_then(block::checked) {
            Some(_) => Ok(()),
            None => visit_row(row, visit),
        }
    })
}

/// Marks a block as having no live values. `rest` is what is left, if it had any.
pub fn trim(database: &Database, id: i64, rest: Option<&Block>) -> Result<()> {
    let data = rest.map(encode).transpose()?;
    database.execute(
        "UPDATE block SET trimmed = 1, data = ifnull(?, data) WHERE id = ?",
        (data, id),
    )?;
    database.note_that_readings_moved()
}

/// Columns that are not `wanted` are left empty.
pub fn load(
    database: &Database,
    shapes: &mut Shapes,
    id: i64,
    wanted: impl Fn(&Column) -> bool,
) -> Result<(Arc<Shape>, Block)> {
    let sql = "SELECT shape, data FROM block WHERE id = ?";
    let found = database
        .rows(sql, [id], |row| <(i64, Vec<u8>)>::try_from(row))?
        .pop();
    let (shape, data) = found.ok_or_else(|| Failure::damage(format!("block {id} is gone")))?;
    let shape = shapes.get(database, shape)?;
    let block = Block::decode(&data, shape.columns.iter().map(wanted))?;
    Ok((shape, block))
}

/// Takes a block's id and extent.
pub type Visitor<'a> = dyn FnMut(i64, Extent) -> Result<()> + 'a;

fn visit_row(row: &Row<'_>, visit: &mut Visitor<'_>) -> Result<()> {
    let (id, shape, first_seq, last_seq, first, last): (i64, i64, i64, i64, Time, Time) =
        row.try_into()?;
    let stamped = Span {
        from: first,
        to: Time(last.0.saturating_add(1)),
    };
    visit(
        id,
        Extent {
            shape,
            first_seq,
            last_seq,
            stamped,
        },
    )
}

/// The blocks that hold a `seq` after one and up to another.
pub(super) fn each(
    database: &Database,
    after_seq: i64,
    through_seq: i64,
    visit: &mut Visitor<'_>,
) -> Result<()> {
    let sql = "SELECT id, shape, first_seq, last_seq, first_time, last_time FROM block INDEXED BY block_ranges
               WHERE last_seq > ? AND first_seq <= ?";
    database.each_row(sql, [after_seq, through_seq], |row| visit_row(row, visit))
}

pub(super) fn each_of_shape(
    database: &Database,
    shape: i64,
    after_seq: i64,
    visit: &mut Visitor<'_>,
) -> Result<()> {
    let sql = "SELECT id, shape, first_seq, last_seq, first_time, last_time FROM block_of_shape
               WHERE shape = ? AND last_seq > ?";
    database.each_row(sql, [shape, after_seq], |row| visit_row(row, visit))
}

pub fn each_untrimmed(database: &Database, visit: &mut Visitor<'_>) -> Result<()> {
    let sql = "SELECT id, shape, first_seq, last_seq, first_time, last_time FROM block INDEXED BY block_ranges
               WHERE NOT trimmed";
    database.each_row(sql, [], |row| visit_row(row, visit))
}
