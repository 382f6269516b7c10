//! The row that each meter has in the ledger.

use std::collections::HashMap;

use crate::{ledger::RULES, model::Result, store::Database};

pub type LedgerId = i64;

pub fn find(database: &Database, meter: &str) -> Result<Option<LedgerId>> {
    database.value("SELECT id FROM ledger WHERE meter = ?", [meter])
}

pub fn find_or_add(database: &Database, meter: &str) -> Result<LedgerId> {
    if let Some(id) = find(database, meter)? {
        return Ok(id);
    }
    database.execute(
        "INSERT INTO ledger (meter, rules) VALUES (?, ?)",
        (meter, RULES),
    )?;
    Ok(database.sql.last_insert_rowid())
}

/// Every meter that has a ledger, configured or not.
pub fn meters(database: &Database) -> Result<Vec<String>> {
    database.rows("SELECT meter FROM ledger ORDER BY id", [], |row| row.get(0))
}

/// The version of the rules that derived it.
pub fn rules(database: &Database, ledger: LedgerId) -> Result<i64> {
    Ok(database
        .value("SELECT rules FROM ledger WHERE id = ?", [ledger])?
        .unwrap_or(0))
}

pub fn has_present_rules(database: &Database, ledger: LedgerId) -> Result<bool> {
    Ok(rules(database, ledger)? == RULES)
}

/// The meters whose intervals other rules derived, and are not being derived again yet.
pub fn outdated(database: &Database) -> Result<Vec<String>> {
    let sql =
        "SELECT meter FROM ledger 
               WHERE rules <> ? AND kept_because IS NULL AND id NOT IN (SELECT ledger FROM derivation)";
    database.rows(sql, [RULES], |row| row.get(0))
}

/// Why each meter's counters are not being counted.
pub fn troubles(database: &Database) -> Result<HashMap<String, String>> {
    let sql = "SELECT meter, trouble FROM ledger WHERE trouble IS NOT NULL";
    Ok(database
        .rows(sql, [], |row| row.try_into())?
        .into_iter()
        .collect())
}

pub fn set_trouble(database: &Database, ledger: LedgerId, trouble: Option<&str>) -> Result<()> {
    let sql = "UPDATE ledger SET trouble = ?2 WHERE id = ?1 AND trouble IS NOT ?2";
    database.execute(sql, (ledger, trouble)).map(drop)
}

/// In days since 1970.
pub(super) fn open_day(database: &Database, ledger: LedgerId) -> Result<Option<i64>> {
    database.value("SELECT open_day FROM ledger WHERE id = ?", [ledger])
}
