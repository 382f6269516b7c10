//! The imports, and which records came with each.

use std::ops::RangeInclusive;

use serde::Serialize;

use crate::{
    model::{Result, Time},
    store::{Database, FORMAT},
};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct StoredImport {
    pub id: i64,
    pub time: Time,
    pub file: String,
    pub meters: Vec<String>,
    pub rows: i64,
    #[serde(skip)]
    pub replaces: bool,
    #[serde(skip)]
    pub fingerprint: u32,
    pub undone: bool,
}

/// Oldest first. The first release kept no list.
pub fn all(database: &Database) -> Result<Vec<StoredImport>> {
    if database.format()? < FORMAT {
        return Ok(Vec::new());
    }
    database.rows("SELECT * FROM import ORDER BY id", [], |row| {
        Ok(StoredImport {
            id: row.get("id")?,
            time: row.get("time")?,
            file: row.get("file")?,
            meters: serde_json::from_str(&row.get::<_, String>("meters")?).unwrap_or_default(),
            rows: row.get("rows")?,
            replaces: row.get("replaces")?,
            fingerprint: row.get("fingerprint")?,
            undone: row.get::<_, Option<Time>>("undone")?.is_some(),
        })
    })
}

impl StoredImport {
    /// For what was typed, and has no file.
    pub fn by_hand(id: i64, now: Time, what: String, meter: &str) -> Self {
        Self {
            id,
            time: now,
            file: what,
            meters: vec![meter.to_owned()],
            rows: 1,
            replaces: false,
            fingerprint: 0,
            undone: false,
        }
    }
}

/// Damage may have taken an import's own row, and left those that name it.
pub fn next_id(database: &Database) -> Result<i64> {
    let sql = "SELECT max(id) FROM (SELECT id FROM import UNION ALL SELECT import FROM import_range
               UNION ALL SELECT import FROM import_held)";
    Ok(database.value(sql, [])?.unwrap_or(0) + 1)
}

pub fn add(database: &Database, import: &StoredImport) -> Result<()> {
    let row = (
        import.id,
        import.time,
        &import.file,
        serde_json::json!(import.meters).to_string(),
        import.rows,
        import.replaces,
        import.fingerprint,
    );
    database
        .execute("INSERT INTO import VALUES (?, ?, ?, ?, ?, ?, ?, NULL)", row)
        .map(drop)
}

/// Records that a salvage added belong to no import, nor do the holes that an undo makes.
pub fn add_range(
    database: &Database,
    import: Option<i64>,
    seqs: RangeInclusive<i64>,
) -> Result<()> {
    if !seqs.is_empty() {
        let row = (seqs.start(), seqs.end(), import);
        database.execute("INSERT INTO import_range VALUES (?, ?, ?)", row)?;
    }
    Ok(())
}

/// Each with its import, if it has one, in order of `seq`.
pub fn ranges(database: &Database) -> Result<Vec<(RangeInclusive<i64>, Option<i64>)>> {
    let sql = "SELECT * FROM import_range ORDER BY first_seq";
    database.rows(sql, [], |row| Ok((row.get(0)?..=row.get(1)?, row.get(2)?)))
}

pub fn mark_undone(database: &Database, id: i64, now: Time) -> Result<()> {
    database.execute("UPDATE import SET undone = ? WHERE id = ?", (now, id))?;
    database.note_that_readings_moved()
}
