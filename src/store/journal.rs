//! Appending records, inside a transaction that the caller holds.

use super::{Database, cells, shapes::Shapes};
use crate::model::{Event, Gap, Reading, Result};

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

    fn next_seq(&mut self) -> i64 {
        self.head += 1;
        self.head
    }

    pub fn add_reading(&mut self, database: &Database, reading: &Reading) -> Result<i64> {
        let (shape, mut bytes) = (
            self.shapes.id(database, &reading.shape)?,
            Vec::with_capacity(4 * reading.cells.len()),
        );
        cells::put(reading.cells.iter().copied(), &mut bytes);
        database.execute(
            "INSERT INTO journal VALUES (?, ?, ?, ?, ?)",
            (
                self.next_seq(),
                reading.time,
                shape,
                reading.delay_ms,
                bytes,
            ),
        )?;
        Ok(self.head)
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
        database
            .execute("INSERT INTO event VALUES (?, ?, ?, ?, ?, ?)", row)
            .map(drop)
    }
}
