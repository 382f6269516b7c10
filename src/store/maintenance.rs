//! What `meterlog db` does. All of it works beside a running logger.

use std::path::Path;

use super::{Database, Records, Upkeep, books, intervals};
use crate::{
    config::Config,
    model::{Failure, Result, Span, Time, time::DAY},
};

fn meters_with_readings(database: &Database) -> Result<Vec<String>> {
    database.rows(
        "SELECT DISTINCT meter FROM shape ORDER BY meter",
        [],
        |row| row.get(0),
    )
}

/// Derives the ledger of one meter, or of all, again. Gives their names.
pub fn rebuild(database: &Database, config: &Config, only: Option<&str>) -> Result<Vec<String>> {
    let mut meters = meters_with_readings(database)?;
    meters.retain(|meter| only.is_none_or(|only| only == meter));
    for meter in &meters {
        database.transact(|| {
            books::rebuild(
                database,
                database,
                meter,
                config.limits(meter),
                &mut |_, _, _| Ok(()),
            )
        })?;
    }
    Ok(meters)
}

pub fn compact(database: &Database, config: &Config, now: Time) -> Result<()> {
    let mut upkeep = Upkeep::new(now);
    while upkeep.step(database, config)? {}
    Ok(database
        .sql
        .execute_batch("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")?)
}

/// Writes a consistent copy to `target`, which is empty or does not exist.
pub fn backup(database: &Database, target: &Path) -> Result<()> {
    let name = target
        .to_str()
        .ok_or_else(|| Failure::input("the backup's path is not UTF-8; choose another"))?;
    database.sql.execute("VACUUM INTO ?", [name])?;
    let copy = Database {
        sql: rusqlite::Connection::open(target)?,
    };
    copy.set_meta("is_backup", true)
}

/// A restored backup would give out numbers that its original has used, and consumers would drop those records
/// as duplicates. So it goes on as a new stream, which uplinks send from its start. Says whether it did.
pub fn adopt_backup(database: &Database) -> Result<bool> {
    if database.meta::<bool>("is_backup")?.is_none() {
        return Ok(false);
    }
    database.transact(|| {
        let renew = "DELETE FROM meta WHERE key = 'is_backup'; DELETE FROM cursor; UPDATE meta SET value = lower(hex(randomblob(8))) WHERE key = 'stream';";
        Ok(database.sql.execute_batch(renew).map(|()| true)?)
    })
}

/// Gives the number of records, and what is wrong.
pub fn verify(database: &Database, config: &Config) -> Result<(i64, Vec<String>)> {
    let mut problems: Vec<String> =
        database.rows("PRAGMA integrity_check(10)", [], |row| row.get(0))?;
    problems.retain(|finding| finding != "ok");
    if !problems.is_empty() {
        return Err(Failure::damage(problems.join("; ")));
    }
    let head = database.snapshot(|| {
        let sql = "SELECT (SELECT count(*) FROM journal) + (SELECT count(*) FROM gap) + (SELECT count(*) FROM event) + (SELECT total(readings) FROM block)";
        let (head, stored) = (database.head()?, database.value::<f64>(sql, [])?.unwrap_or(0.0) as i64);
        if stored != head {
            problems.push(format!("the journal should hold {head} records, but holds {stored}; restore a backup"));
        }
        Ok(head)
    })?;
    let (mut records, mut expected) = (Records::after(0), 1);
    while let Some(record) = records.peek(database, head)? {
        if record.seq != expected && problems.len() < 10 {
            problems.push(format!(
                "record {} follows record {}; restore a backup",
                record.seq,
                expected - 1
            ));
        }
        expected = record.seq + 1;
        records.advance();
    }
    for meter in meters_with_readings(database)? {
        if let Some(start) = database.snapshot(|| first_difference(database, config, &meter))? {
            problems.push(format!("the intervals of meter {meter:?} from {start} on do not follow from its readings and settings; run `meterlog db rebuild`"));
        }
    }
    Ok((head, problems))
}

fn first_difference(database: &Database, config: &Config, meter: &str) -> Result<Option<Time>> {
    let derived = Database::temporary()?;
    derived.transact(|| {
        books::rebuild(
            database,
            &derived,
            meter,
            config.limits(meter),
            &mut |_, _, _| Ok(()),
        )
    })?;
    let extents = [
        intervals::extent(database, Some(meter))?,
        intervals::extent(&derived, Some(meter))?,
    ];
    let Some(extent) = extents.into_iter().flatten().reduce(|a, b| Span {
        from: a.from.min(b.from),
        to: a.to.max(b.to),
    }) else {
        return Ok(None);
    };
    for span in extent.pieces(32 * DAY) {
        let [stored, fresh] = [
            intervals::quarters(database, &[meter], span)?.concat(),
            intervals::quarters(&derived, &[meter], span)?.concat(),
        ];
        if let Some((quarter, _)) = stored.iter().zip(&fresh).find(|(a, b)| a != b) {
            return Ok(Some(quarter.start));
        }
    }
    Ok(None)
}
