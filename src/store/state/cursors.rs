//! Each uplink's place in the journal.

use crate::{model::Result, store::Database};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Cursor {
    /// Everything up to this `seq` has been accepted.
    pub delivered: i64,
    /// The highest `seq` that has ever left.
    pub sent: i64,
}

pub fn load(database: &Database, uplink: &str) -> Result<Cursor> {
    let sql = "SELECT delivered, sent FROM cursor WHERE uplink = ?";
    let read = |row: &rusqlite::Row<'_>| {
        Ok(Cursor {
            delivered: row.get(0)?,
            sent: row.get(1)?,
        })
    };
    Ok(database
        .rows(sql, [uplink], read)?
        .pop()
        .unwrap_or_default())
}

pub fn save(database: &Database, uplink: &str, cursor: Cursor) -> Result<()> {
    let row = (uplink, cursor.delivered, cursor.sent);
    database
        .execute("INSERT OR REPLACE INTO cursor VALUES (?, ?, ?)", row)
        .map(drop)
}
