//! The losses that nobody has acknowledged.

use super::gaps_events::event;
use crate::{
    model::{Event, Result},
    store::{Database, FORMAT},
};

pub struct Loss {
    /// Of the latest event about it.
    pub seq: i64,
    pub event: Event,
    pub times: i64,
}

pub(super) fn add(database: &Database, subject: &str, seq: i64) -> Result<()> {
    let sql =
        "INSERT INTO loss VALUES (?1, ?2, 1) ON CONFLICT DO UPDATE SET seq = ?2, times = times + 1";
    database.execute(sql, (subject, seq)).map(drop)
}

pub fn is_open(database: &Database, subject: &str) -> Result<bool> {
    let sql = "SELECT 1 FROM loss WHERE subject = ?";
    Ok(database.value::<bool>(sql, [subject])?.is_some())
}

pub fn open(database: &Database) -> Result<Vec<Loss>> {
    if database.format()? < FORMAT {
        return Ok(Vec::new());
    }
    let sql = "SELECT event.*, times FROM loss CROSS JOIN event USING (seq) ORDER BY seq";
    database.rows(sql, [], |row| {
        Ok(Loss {
            seq: row.get("seq")?,
            event: event(row)?,
            times: row.get("times")?,
        })
    })
}

pub fn close_all(database: &Database) -> Result<()> {
    database.execute("DELETE FROM loss", []).map(drop)
}
