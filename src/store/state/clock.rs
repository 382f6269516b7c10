//! What the logger knows of its clock.

use crate::{model::Result, policy::UnvouchedRun, schedule::Boot, store::Database};

const RUN: &str = "unvouched_run";

pub fn unvouched_run(database: &Database) -> Result<Option<UnvouchedRun>> {
    Ok(database
        .meta::<String>(RUN)?
        .and_then(|json| serde_json::from_str(&json).ok()))
}

pub fn save_run(database: &Database, run: &UnvouchedRun) -> Result<()> {
    database.set_meta(RUN, serde_json::json!(run).to_string())
}

pub fn end_run(database: &Database) -> Result<()> {
    database.remove_meta(RUN)
}

/// How often the clock has been set back for good; none if it never was.
pub fn setbacks(database: &Database) -> Result<Option<u32>> {
    database.meta("setbacks")
}

pub fn count_setback(database: &Database) -> Result<()> {
    database.set_meta(
        "setbacks",
        setbacks(database)?.unwrap_or(0).saturating_add(1),
    )
}

/// The records from `first_seq` on are stamped in this boot, by a clock that nobody vouches for yet.
pub fn add_setting(database: &Database, first_seq: i64, boot: &Boot) -> Result<()> {
    let row = (first_seq, &boot.id, boot.began);
    database
        .execute("INSERT INTO clock_setting VALUES (NULL, ?, ?, ?, 0)", row)
        .map(drop)
}

/// A time service vouches for the clock as it was last set.
pub fn vouch(database: &Database) -> Result<()> {
    let sql = "UPDATE clock_setting SET vouched = 1 WHERE id = (SELECT max(id) FROM clock_setting)";
    database.execute(sql, []).map(drop)
}
