//! The ledgers that are being derived again. Each is written as a draft beside the current one.

use serde::{Serialize, de::DeserializeOwned};

use super::{LedgerId, Version, checkpoints, ledgers, quarters};
use crate::{
    config::CounterLimits,
    ledger::RULES,
    model::{Named, Result, named_enum},
    store::Database,
};

pub const KEPT_AFTER_DAMAGE: &str =
    "damage may have taken readings, so its intervals are kept as they were";

named_enum! {
    Reason {
        /// Another release's rules derived it.
        Rules = "rules",
        /// Someone ran `db rebuild`.
        Rebuild = "rebuild",
        /// The times of its readings were corrected.
        Clock = "clock",
    }
}

pub struct Pending<State> {
    pub meter: String,
    pub reason: Reason,
    /// As they were when it was asked for, whichever process goes on with it.
    pub limits: CounterLimits,
    /// None if it begins at the first reading.
    pub state: Option<State>,
}

/// One that was under way begins again.
pub fn request(
    database: &Database,
    meter: &str,
    reason: Reason,
    limits: CounterLimits,
) -> Result<()> {
    let row = (
        ledgers::find_or_add(database, meter)?,
        reason.name(),
        serde_json::json!(limits).to_string(),
    );
    database
        .execute(
            "INSERT OR REPLACE INTO derivation VALUES (?, ?, ?, NULL)",
            row,
        )
        .map(drop)
}

pub fn meters(database: &Database) -> Result<Vec<String>> {
    let sql = "SELECT meter FROM derivation JOIN ledger ON ledger.id = derivation.ledger";
    database.rows(sql, [], |row| row.get(0))
}

pub fn is_pending(database: &Database, ledger: LedgerId) -> Result<bool> {
    Ok(database
        .value::<bool>("SELECT 1 FROM derivation WHERE ledger = ?", [ledger])?
        .is_some())
}

/// If one is under way, it begins again.
pub fn restart(database: &Database, ledger: LedgerId) -> Result<()> {
    database
        .execute(
            "UPDATE derivation SET state = NULL WHERE ledger = ?",
            [ledger],
        )
        .map(drop)
}

/// If one is under way with other limits, it begins again with these.
pub fn set_limits(database: &Database, meter: &str, limits: CounterLimits) -> Result<()> {
    let sql = "UPDATE derivation SET limits = ?2, state = NULL
               WHERE ledger = (SELECT id FROM ledger WHERE meter = ?1) AND limits <> ?2";
    database
        .execute(sql, (meter, serde_json::json!(limits).to_string()))
        .map(drop)
}

/// The current ledger stays as it is, until someone asks for it to be derived again.
pub fn give_up(database: &Database, ledger: LedgerId, why: &str) -> Result<()> {
    quarters::remove(database, ledger, Version::Draft)?;
    database.execute(
        "UPDATE ledger SET kept_because = ? WHERE id = ?",
        (why, ledger),
    )?;
    database
        .execute("DELETE FROM derivation WHERE ledger = ?", [ledger])
        .map(drop)
}

/// A ledger that holds more than its readings still give is not derived again unasked.
pub fn keep_after_damage(database: &Database, ledger: LedgerId) -> Result<()> {
    let sql = "SELECT 1 FROM derivation WHERE ledger = ? AND reason <> ?";
    match database.value::<bool>(sql, (ledger, Reason::Rules.name()))? {
        Some(_) => Ok(()),
        None => give_up(database, ledger, KEPT_AFTER_DAMAGE),
    }
}

/// Each meter whose last derivation was given up, and why.
pub fn given_up(database: &Database) -> Result<Vec<(String, String)>> {
    let sql = "SELECT meter, kept_because FROM ledger WHERE kept_because IS NOT NULL";
    database.rows(sql, [], |row| row.try_into())
}

pub fn next<State: DeserializeOwned>(database: &Database) -> Result<Option<Pending<State>>> {
    let sql = "SELECT meter, reason, limits, state FROM derivation JOIN ledger ON ledger.id = derivation.ledger
               ORDER BY derivation.ledger LIMIT 1";
    let row = database
        .rows(sql, [], |row| {
            <(String, String, String, Option<Vec<u8>>)>::try_from(row)
        })?
        .pop();
    Ok(row.map(|(meter, reason, limits, state)| Pending {
        meter,
        reason: Reason::from_name(&reason).unwrap_or(Reason::Rules),
        limits: serde_json::from_str(&limits).unwrap_or_default(),
        state: state.and_then(|bytes| checkpoints::decode(&bytes)),
    }))
}

pub fn save_state(database: &Database, ledger: LedgerId, state: &impl Serialize) -> Result<()> {
    let sql = "UPDATE derivation SET state = ? WHERE ledger = ?";
    database
        .execute(sql, (checkpoints::encode(state), ledger))
        .map(drop)
}

/// The draft becomes the current ledger.
pub fn adopt_draft(database: &Database, ledger: LedgerId) -> Result<()> {
    quarters::remove(database, ledger, Version::Current)?;
    database.execute("UPDATE counter SET draft = 0 WHERE ledger = ?", [ledger])?;
    database.execute(
        "UPDATE ledger SET rules = ?, open_day = NULL, kept_because = NULL WHERE id = ?",
        [RULES, ledger],
    )?;
    checkpoints::forget_before_run(database, ledger)?;
    database
        .execute("DELETE FROM derivation WHERE ledger = ?", [ledger])
        .map(drop)
}
