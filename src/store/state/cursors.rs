//! Each uplink's place in the journal.

use std::collections::BTreeMap;

use crate::{model::Result, store::Database};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Cursor {
    /// Everything up to this `seq` has been accepted.
    pub delivered: i64,
    /// The highest `seq` that has ever left.
    pub sent: i64,
}

pub fn all(database: &Database) -> Result<BTreeMap<String, Cursor>> {
    let rows = database.rows("SELECT uplink, delivered, sent FROM cursor", [], |row| {
        let (uplink, delivered, sent) = row.try_into()?;
        Ok((uplink, Cursor { delivered, sent }))
    })?;
    Ok(rows.into_iter().collect())
}

pub fn load(database: &Database, uplink: &str) -> Result<Cursor> {
    Ok(all(database)?.remove(uplink).unwrap_or_default())
}

pub fn save(database: &Database, uplink: &str, cursor: Cursor) -> Result<()> {
    let row = (uplink, cursor.delivered, cursor.sent);
    database
        .execute("INSERT OR REPLACE INTO cursor VALUES (?, ?, ?)", row)
        .map(drop)
}
