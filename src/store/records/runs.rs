//! Each start of the logger, and each command that adds records, begins a run with a random token.
//! Two copies of a card agree on a record's run only if it was made before they parted.

use crate::{
    model::Result,
    store::{Database, FORMAT},
};

/// With the next record.
pub fn begin(database: &Database) -> Result<()> {
    let sql = "INSERT OR REPLACE INTO run VALUES (?, lower(hex(randomblob(8))))";
    database.execute(sql, [database.head()? + 1]).map(drop)
}

/// Empty for a record from format 2.
pub fn of(database: &Database, seq: i64) -> Result<String> {
    if database.format()? < FORMAT {
        return Ok(String::new());
    }
    let sql = "SELECT token FROM run WHERE first_seq <= ? ORDER BY first_seq DESC LIMIT 1";
    Ok(database.value(sql, [seq])?.unwrap_or_default())
}
