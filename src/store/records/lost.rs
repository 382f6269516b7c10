//! Records that damage took. Their numbers are not used again, and each reads as an event that says so.

use super::blocks;
use crate::{
    model::{Body, Event, EventKind, Failure, Record, Result, Time},
    store::Database,
};

pub fn count(database: &Database) -> Result<i64> {
    Ok(database.meta("lost_records")?.unwrap_or(0))
}

/// Every `seq` up to `head` that has no record now is lost. Gives how many more those are than before.
pub fn write_off(database: &Database, head: i64, now: Time) -> Result<i64> {
    let before = count(database)?;
    let lost = head - super::count(database)?;
    if lost != before {
        database.set_meta("lost_records", lost)?;
        database.set_meta("lost_through", head)?;
        database.set_meta("lost_at", now)?;
    }
    // The head is the highest `seq` anywhere, and must not fall with its record.
    database.set_meta("sealed_through", head)?;
    database.note_that_readings_moved()?;
    Ok((lost - before).max(0))
}

/// What stands in for a `seq` that has no record.
pub(super) fn stand_in(database: &Database, seq: i64) -> Result<Record> {
    let is_known = database.meta::<i64>("lost_through")? >= Some(seq);
    let time = database.meta("lost_at")?.filter(|_| is_known);
    let time = time.ok_or_else(|| Failure::damage(format!("record {seq} is missing")))?;
    let message = "the record of this number was lost to damage";
    Ok(Record {
        seq,
        body: Body::Event(Event::new(EventKind::RecordLost, None, time, message)),
    })
}

/// Its bytes are kept, in the table `damaged`.
pub fn remove_row(database: &Database, seq: i64) -> Result<()> {
    let sql = "INSERT INTO damaged SELECT 'journal', json_array(seq, time, shape, delay_ms), CAST(cells AS BLOB)
               FROM journal WHERE seq = ?";
    database.execute(sql, [seq])?;
    database
        .execute("DELETE FROM journal WHERE seq = ?", [seq])
        .map(drop)
}

pub fn remove_block(database: &Database, id: i64) -> Result<()> {
    let sql = "INSERT INTO damaged SELECT 'block', json_array(shape, first_seq, last_seq), CAST(data AS BLOB)
               FROM block WHERE id = ?";
    database.execute(sql, [id])?;
    blocks::remove(database, id)
}
