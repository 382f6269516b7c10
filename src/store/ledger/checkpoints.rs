//! A ledger's state at some `seq`. The readings since are replayed, which spares a write each sweep.

use serde::{Serialize, de::DeserializeOwned};

use super::LedgerId;
use crate::{
    ledger::{Ledger, ReleasedLedger},
    model::Result,
    store::Database,
};

/// Raise it when the fields of `Ledger` change. A state in another format is derived again.
const STATE_FORMAT: u8 = 3;
const RELEASED_STATE_FORMAT: u8 = 1;

pub struct Checkpoint {
    pub seq: i64,
    pub ledger: Ledger,
}

/// A state that cannot be written comes out empty, and is derived again when it is needed.
pub(super) fn encode(state: &impl Serialize) -> Vec<u8> {
    postcard::to_extend(state, vec![STATE_FORMAT]).unwrap_or_default()
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes.strip_prefix(&[STATE_FORMAT])?).ok()
}

fn decode_released(bytes: &[u8]) -> Option<Ledger> {
    let released =
        postcard::from_bytes::<ReleasedLedger>(bytes.strip_prefix(&[RELEASED_STATE_FORMAT])?);
    released.ok().map(Ledger::from)
}

fn read(database: &Database, sql: &str, id: LedgerId) -> Result<Option<Checkpoint>> {
    let row = database
        .rows(sql, [id], |row| <(i64, Vec<u8>)>::try_from(row))?
        .pop();
    Ok(row.and_then(|(seq, state)| {
        Some(Checkpoint {
            seq,
            ledger: decode(&state).or_else(|| decode_released(&state))?,
        })
    }))
}

pub fn load(database: &Database, id: LedgerId) -> Result<Option<Checkpoint>> {
    read(
        database,
        "SELECT seq, state FROM checkpoint WHERE ledger = ?",
        id,
    )
}

pub fn save(database: &Database, id: LedgerId, seq: i64, ledger: &Ledger) -> Result<()> {
    let row = (id, seq, encode(ledger));
    database
        .execute("INSERT OR REPLACE INTO checkpoint VALUES (?, ?, ?)", row)
        .map(drop)
}

/// The checkpoint from before the clock could be wrong, from which a correction replays.
pub fn load_before_run(database: &Database, id: LedgerId) -> Result<Option<Checkpoint>> {
    read(
        database,
        "SELECT seq, state FROM checkpoint_before_run WHERE ledger = ?",
        id,
    )
}

pub fn keep_before_run(database: &Database) -> Result<()> {
    database.execute("DELETE FROM checkpoint_before_run", [])?;
    database
        .execute(
            "INSERT INTO checkpoint_before_run SELECT * FROM checkpoint",
            [],
        )
        .map(drop)
}

pub fn forget_before_run(database: &Database, id: LedgerId) -> Result<()> {
    database
        .execute("DELETE FROM checkpoint_before_run WHERE ledger = ?", [id])
        .map(drop)
}
