//! Invoices, and which of them were mailed. Their JSON means nothing here.

use std::path::Path;

use super::{Database, FORMAT, lock::create_if_shared, records::CRC, sibling};
use crate::{
    document::text,
    model::{Failure, Result, Time},
};

/// The ending of the file beside the database.
pub const LAST_INVOICE: &str = ".last-invoice";

const UNSURE: &str = "invoices_unsure";
const LAST_YEAR: &str = "invoices_after_year";
const LAST_COUNT: &str = "invoices_after_count";

/// `sql` gives a number, a text and its checksum.
fn texts(
    database: &Database,
    sql: &str,
    parameters: impl rusqlite::Params,
) -> Result<Vec<(String, Result<String>)>> {
    let found: Vec<(String, Vec<u8>, i64)> = rows(database, sql, parameters, |row| row.try_into())?;
    let checked = |(number, bytes, checksum): (String, Vec<u8>, i64)| {
        let is_sound = i64::from(CRC.checksum(&bytes)) == checksum;
        let text = String::from_utf8(bytes).ok().filter(|_| is_sound).ok_or_else(|| {
            Failure::runtime(format!(
                "what is stored of invoice {number} is damaged; `meterlog db salvage BACKUP` takes it from a backup"
            ))
        });
        (number, text)
    };
    Ok(found.into_iter().map(checked).collect())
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

/// Each with its number. A damaged one is an error of its own, since its statement holds the same.
pub fn summaries(database: &Database) -> Result<Vec<(String, Result<String>)>> {
    texts(
        database,
        "SELECT number, CAST(summary AS BLOB), summary_checksum FROM invoice ORDER BY id",
        [],
    )
}

pub fn statement(database: &Database, number: &str) -> Result<Option<String>> {
    let sql =
        "SELECT number, CAST(statement AS BLOB), statement_checksum FROM invoice WHERE number = ?";
    texts(database, sql, [number])?
        .pop()
        .map(|(_, text)| text)
        .transpose()
}

/// Its summary and its statement.
pub fn find(database: &Database, number: &str) -> Result<Option<[String; 2]>> {
    let sql =
        "SELECT number, CAST(summary AS BLOB), summary_checksum FROM invoice WHERE number = ?";
    let summary = texts(database, sql, [number])?
        .pop()
        .map(|(_, text)| text)
        .transpose()?;
    Ok(summary
        .zip(statement(database, number)?)
        .map(<[String; 2]>::from))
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
pub fn waivers(database: &Database) -> Result<Vec<(String, Result<String>)>> {
    texts(
        database,
        "SELECT number, CAST(amounts AS BLOB), checksum FROM invoice_waiver",
        [],
    )
}

pub fn add_waiver(database: &Database, number: &str, time: Time, amounts: &str) -> Result<()> {
    let sql = "INSERT INTO invoice_waiver
               SELECT ?1, coalesce(max(place), 0) + 1, ?2, ?3, ?4 FROM invoice_waiver WHERE number = ?1";
    database
        .execute(
            sql,
            (number, time, amounts, CRC.checksum(amounts.as_bytes())),
        )
        .map(drop)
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

/// The year and count of the last number that a user has named as given out, if the database lacked it.
pub fn named_last(database: &Database) -> Result<Option<(i16, u32)>> {
    Ok(database.meta(LAST_YEAR)?.zip(database.meta(LAST_COUNT)?))
}

pub fn name_last(database: &Database, last: Option<(i16, u32)>) -> Result<()> {
    let Some((year, count)) = last else {
        return database.remove_meta(LAST_COUNT);
    };
    database.set_meta(LAST_YEAR, year)?;
    database.set_meta(LAST_COUNT, count)
}

/// The last number that was given out, by a file beside the database, which a restore leaves as it is.
pub fn marked_last(database: &Path) -> Option<String> {
    let number = text::read(&sibling(database, LAST_INVOICE), 4096).ok()?;
    Some(number.trim().to_owned()).filter(|number| !number.is_empty())
}

/// It is only a second guard, so a failure stops nothing.
pub fn mark_last(database: &Path, number: &str) {
    let path = sibling(database, LAST_INVOICE);
    create_if_shared(&path);
    let _ = std::fs::write(path, number);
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
            ("invoice_waiver", "?, ?, ?, ?, ?"),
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
