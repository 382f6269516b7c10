//! The journal: recent readings, a row for each. Whoever writes holds a transaction.

use std::collections::HashMap;

use rusqlite::Row;

use super::{Shapes, block::CRC, cells, losses};
use crate::{
    model::{Cell, Event, Failure, Gap, Reading, Result, Time},
    store::{Database, RowList},
};

/// Gives out the next `seq`.
pub struct Journal {
    pub head: i64,
    pub shapes: Shapes,
}

impl Journal {
    pub fn load(database: &Database) -> Result<Self> {
        Ok(Self {
            head: database.head()?,
            shapes: Shapes::default(),
        })
    }

    /// The caller must store a record under it.
    pub fn next_seq(&mut self) -> i64 {
        self.head += 1;
        self.head
    }

    pub fn add_reading(&mut self, database: &Database, reading: &Reading) -> Result<()> {
        let mut bytes = Vec::with_capacity(4 * reading.cells.len());
        cells::put(reading.cells.iter().copied(), &mut bytes);
        let row = JournalRow {
            shape: self.shapes.id(database, &reading.shape)?,
            seq: self.next_seq(),
            time: reading.time,
            delay_ms: reading.delay_ms,
            cells: &bytes,
        };
        row.insert(database)
    }

    pub fn add_gap(&mut self, database: &Database, gap: &Gap) -> Result<()> {
        let row = (
            self.next_seq(),
            &gap.meter,
            &gap.job,
            gap.from,
            gap.to,
            gap.slots,
            gap.cause,
        );
        database
            .execute("INSERT INTO gap VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            .map(drop)
    }

    pub fn add_event(&mut self, database: &Database, event: &Event) -> Result<()> {
        let details = serde_json::Value::Object(event.details.clone()).to_string();
        let row = (
            self.next_seq(),
            &event.meter,
            event.time,
            event.kind,
            &event.message,
            details,
        );
        database.execute("INSERT INTO event VALUES (?, ?, ?, ?, ?, ?)", row)?;
        event
            .loss_subject()
            .map_or(Ok(()), |subject| losses::add(database, &subject, self.head))
    }
}

/// A reading as it was stamped, with its cells still packed.
pub struct JournalRow<'a> {
    pub seq: i64,
    pub time: Time,
    pub shape: i64,
    pub delay_ms: u32,
    pub(in crate::store) cells: &'a [u8],
}

pub(super) fn unreadable(seq: i64) -> Failure {
    Failure::damage(format!("record {seq} is unreadable"))
}

impl<'a> JournalRow<'a> {
    /// Signed, which SQLite stores in four bytes.
    pub(in crate::store) fn checksum(&self) -> i32 {
        let mut digest = CRC.digest();
        for number in [self.seq, self.time.0, self.shape, self.delay_ms.into()] {
            digest.update(&number.to_le_bytes());
        }
        digest.update(self.cells);
        digest.finalize().cast_signed()
    }

    pub(in crate::store) fn insert(&self, database: &Database) -> Result<()> {
        let values = (
            self.seq,
            self.time,
            self.shape,
            self.delay_ms,
            self.cells,
            self.checksum(),
        );
        database
            .execute("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?)", values)
            .map(drop)
    }

    fn checked(row: &'a Row<'_>) -> Result<Self> {
        let seq = row.get(0)?;
        let damaged = |_| unreadable(seq);
        let found = Self {
            seq,
            time: row.get(1).map_err(damaged)?,
            shape: row.get(2).map_err(damaged)?,
            delay_ms: row.get(3).map_err(damaged)?,
            cells: row.get_ref(4)?.as_blob().map_err(|_| unreadable(seq))?,
        };
        // Format 2 has no such column.
        let stored = row.get_ref(5).ok().and_then(|value| value.as_i64().ok());
        if stored.is_some_and(|stored| stored != i64::from(found.checksum())) {
            return Err(Failure::damage(format!("record {seq} fails its checksum")));
        }
        Ok(found)
    }

    pub fn cells(&self, count: usize) -> Result<Vec<Cell>> {
        cells::take(self.cells, count).ok_or_else(|| unreadable(self.seq))
    }
}

pub type Visitor<'a> = dyn FnMut(JournalRow<'_>) -> Result<()> + 'a;

pub(super) fn read_range(
    database: &Database,
    first: i64,
    last: i64,
    visit: &mut Visitor<'_>,
) -> Result<()> {
    database.each_row(
        "SELECT * FROM journal WHERE seq BETWEEN ? AND ?",
        [first, last],
        |row| visit(JournalRow::checked(row)?),
    )
}

/// Passes over rows that were sealed since they were listed.
pub fn read_listed(database: &Database, list: &RowList, visit: &mut Visitor<'_>) -> Result<()> {
    let mut statement = database
        .sql
        .prepare_cached("SELECT * FROM journal WHERE seq = ?")?;
    for seq in list.seqs() {
        if let Some(row) = statement.query([seq])?.next()? {
            visit(JournalRow::checked(row)?)?;
        }
    }
    Ok(())
}

/// Visits the shape, `seq` and stamp of each row after one `seq` and up to another.
pub fn scan(
    database: &Database,
    after_seq: i64,
    through_seq: i64,
    mut visit: impl FnMut(i64, i64, Time) -> Result<()>,
) -> Result<()> {
    let sql = "SELECT shape, seq, time FROM journal WHERE seq > ? AND seq <= ?";
    database.each_row(sql, [after_seq, through_seq], |row| {
        visit(row.get(0)?, row.get(1)?, row.get(2)?)
    })
}

/// The `seq` of each row that fails its checksum, or does not fit its shape.
pub fn damaged(database: &Database) -> Result<Vec<i64>> {
    let shapes = Shapes::default().of_meter(database, None)?;
    let widths = HashMap::<_, _>::from_iter(shapes.iter().map(|(id, it)| (*id, it.columns.len())));
    let fits = |row: JournalRow<'_>| {
        widths
            .get(&row.shape)
            .is_some_and(|width| row.cells(*width).is_ok())
    };
    let mut found = Vec::new();
    database.each_row("SELECT * FROM journal", [], |row| {
        if !JournalRow::checked(row).is_ok_and(fits) {
            found.push(row.get(0)?);
        }
        Ok(())
    })?;
    Ok(found)
}

pub fn first_after(database: &Database, seq: i64) -> Result<Option<i64>> {
    database.value("SELECT min(seq) FROM journal WHERE seq > ?", [seq])
}

/// Once they are in blocks.
pub fn remove(database: &Database, mut seqs: Vec<i64>) -> Result<()> {
    seqs.sort_unstable();
    for run in seqs.chunk_by(|a, b| a + 1 == *b) {
        database.execute(
            "DELETE FROM journal WHERE seq BETWEEN ? AND ?",
            [run[0], run[run.len() - 1]],
        )?;
    }
    database.note_that_readings_moved()
}
