//! Invoices, and which of them were mailed. Their JSON means nothing here.

use super::{Database, FORMAT, records::CRC};
use crate::model::{Failure, Result, Time};

const UNSURE: &str = "invoices_unsure";
const LAST_YEAR: &str = "invoices_after_year";
const LAST_COUNT: &str = "invoices_after_count";

fn checked(number: &str, text: String, checksum: u32) -> Result<String> {
    if CRC.checksum(text.as_bytes()) == checksum {
        return Ok(text);
    }
    Err(Failure::runtime(format!(
        "the stored invoice {number} is damaged; `meterlog db salvage BACKUP` takes it from a backup"
    )))
}

/// An earlier format has none of these tables.
fn rows<T>(
    database: &Database,
    sql: &str,
    parameters: impl rusqlite::Params,
    read: impl FnMut(&rusqlite::Row<'_>) -> rusqlite::Result<T>,
) -> Result<Vec<T>> {
    if database.format()? < FORMAT {
        return Ok(Vec::new());
    }
    database.rows(sql, parameters, read)
}

pub fn numbers(database: &Database) -> Result<Vec<String>> {
    rows(
        database,
        "SELECT number FROM invoice ORDER BY id",
        [],
        |row| row.get(0),
    )
}

pub fn summaries(database: &Database) -> Result<Vec<String>> {
    let sql = "SELECT number, summary, summary_checksum FROM invoice ORDER BY id";
    let found: Vec<(String, String, u32)> = rows(database, sql, [], |row| row.try_into())?;
    found
        .into_iter()
        .map(|(number, text, checksum)| checked(&number, text, checksum))
        .collect()
}

/// Its summary and its statement.
pub fn find(database: &Database, number: &str) -> Result<Option<[String; 2]>> {
    let sql = "SELECT summary, summary_checksum, statement, statement_checksum FROM invoice WHERE number = ?";
    let mut found: Vec<(String, u32, String, u32)> =
        rows(database, sql, [number], |row| row.try_into())?;
    let Some((summary, of_summary, statement, of_statement)) = found.pop() else {
        return Ok(None);
    };
    Ok(Some([
        checked(number, summary, of_summary)?,
        checked(number, statement, of_statement)?,
    ]))
}

pub fn add(database: &Database, number: &str, [summary, statement]: &[String; 2]) -> Result<()> {
    let checksum = |text: &String| CRC.checksum(text.as_bytes());
    let row = (
        number,
        checksum(summary),
        summary,
        checksum(statement),
        statement,
    );
    database
        .execute("INSERT INTO invoice VALUES (NULL, ?, ?, ?, ?, ?)", row)
        .map(drop)
}

/// Each with its invoice's number.
pub fn waivers(database: &Database) -> Result<Vec<(String, String)>> {
    rows(
        database,
        "SELECT number, amounts FROM invoice_waiver",
        [],
        |row| row.try_into(),
    )
}

pub fn add_waiver(database: &Database, number: &str, time: Time, amounts: &str) -> Result<()> {
    let sql = "INSERT INTO invoice_waiver SELECT ?1, coalesce(max(place), 0) + 1, ?2, ?3 FROM invoice_waiver WHERE number = ?1";
    database.execute(sql, (number, time, amounts)).map(drop)
}

/// Changes with every invoice and every waiver.
pub fn revision(database: &Database) -> Result<i64> {
    let sql = "SELECT (SELECT count(*) FROM invoice) + (SELECT count(*) FROM invoice_waiver)";
    Ok(rows(database, sql, [], |row| row.get(0))?
        .pop()
        .unwrap_or(0))
}

pub fn mailed(database: &Database) -> Result<Vec<(String, Time)>> {
    rows(
        database,
        "SELECT number, time FROM invoice_mailed",
        [],
        |row| row.try_into(),
    )
}

pub fn note_mailed(database: &Database, number: &str, time: Time, address: &str) -> Result<()> {
    database
        .execute(
            "INSERT OR REPLACE INTO invoice_mailed VALUES (?, ?, ?)",
            (number, time, address),
        )
        .map(drop)
}

/// Whether numbers may have been given out that this database does not know.
pub fn is_unsure(database: &Database) -> Result<bool> {
    Ok(database.meta::<bool>(UNSURE)?.is_some())
}

pub fn set_unsure(database: &Database, is_unsure: bool) -> Result<()> {
    match is_unsure {
        true => database.set_meta(UNSURE, true),
        false => database.remove_meta(UNSURE),
    }
}

/// The year and count of the last number that a user has named as given out.
pub fn named_last(database: &Database) -> Result<Option<(i16, u32)>> {
    Ok(database.meta(LAST_YEAR)?.zip(database.meta(LAST_COUNT)?))
}

pub fn name_last(database: &Database, year: i16, count: u32) -> Result<()> {
    database.set_meta(LAST_YEAR, year)?;
    database.set_meta(LAST_COUNT, count)
}

pub struct Copied {
    pub added: Vec<String>,
    /// Numbers that stand for another invoice there than here. These were left out.
    pub conflicts: Vec<String>,
}

/// Copies the sound invoices that `target` lacks or holds damaged, with their mails and waivers.
pub fn copy_missing(source: &Database, target: &Database) -> Result<Copied> {
    let mut copied = Copied {
        added: Vec::new(),
        conflicts: Vec::new(),
    };
    for number in numbers(source)? {
        let Ok(Some(texts)) = find(source, &number) else {
            continue;
        };
        match find(target, &number) {
            Ok(Some(own)) if own == texts => {}
            Ok(Some(_)) => {
                copied.conflicts.push(number);
                continue;
            }
            _ => {
                target.execute("DELETE FROM invoice WHERE number = ?", [&number])?;
                add(target, &number, &texts)?;
                copied.added.push(number.clone());
            }
        }
        for (table, places) in [
            ("invoice_mailed", "?, ?, ?"),
            ("invoice_waiver", "?, ?, ?, ?"),
        ] {
            source.each_row(
                &format!("SELECT * FROM {table} WHERE number = ?"),
                [&number],
                |row| {
                    let values = (0..row.as_ref().column_count())
                        .map(|index| row.get::<_, rusqlite::types::Value>(index));
                    let values =
                        rusqlite::params_from_iter(values.collect::<rusqlite::Result<Vec<_>>>()?);
                    target
                        .execute(
                            &format!("INSERT OR IGNORE INTO {table} VALUES ({places})"),
                            values,
                        )
                        .map(drop)
                },
            )?;
        }
    }
    Ok(copied)
}
