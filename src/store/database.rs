//! Opening the database, and what any connection can ask of it.

use std::{path::Path, time::Duration};

use rusqlite::{
    Connection, OpenFlags, OptionalExtension, ToSql, Transaction, TransactionBehavior,
    types::FromSql,
};
use rusqlite_migration::{M, Migrations};

use crate::model::{Failure, Result, Span};

/// "mlog", so that another program's database is never taken for ours.
const APPLICATION_ID: i32 = 0x6D6C_6F67;
const MIGRATIONS: &[&str] = &[
    include_str!("../../migrations/001-journal.sql"),
    include_str!("../../migrations/002-ledger.sql"),
];
/// A sweep touches a handful of pages, and each is written whole: small ones spare the card.
const PAGE_BYTES: i64 = 2048;
const CACHE_KIB: i64 = 192;
const WAL_BYTES_KEPT: i64 = 4 * 1024 * 1024;
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

/// An uplink's place in the journal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Cursor {
    /// Everything up to this `seq` has been accepted.
    pub delivered: i64,
    /// The highest `seq` that has ever left.
    pub sent: i64,
}

pub struct Database {
    pub(super) sql: Connection,
}

impl Database {
    /// Opens it for writing, creating or migrating it as needed.
    pub fn open(path: &Path) -> Result<Self> {
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder).map_err(|error| {
                Failure::runtime(format!(
                    "cannot create {}: {error}; check `storage.path`",
                    folder.display()
                ))
            })?;
        }
        super::lock::create_if_shared(path);
        let open = || Self::connect(path, OpenFlags::SQLITE_OPEN_CREATE)?.prepared_for_writing();
        open().map_err(|failure| failure.context(path.display()))
    }

    /// Creates nothing: a database that does not exist yet reads as an empty one.
    pub fn open_to_read(path: &Path) -> Result<Self> {
        let open = || {
            if matches!(path.try_exists(), Ok(false)) {
                return Self::temporary();
            }
            let database = Self::connect(path, OpenFlags::empty())?;
            match database.version()? {
                0 => Self::temporary(),
                version if version < MIGRATIONS.len() => database.prepared_for_writing(),
                _ => Ok(database),
            }
        };
        open().map_err(|failure| failure.context(path.display()))
    }

    /// An empty database that is gone when it is dropped.
    pub fn temporary() -> Result<Self> {
        Self {
            sql: Connection::open("")?,
        }
        .prepared_for_writing()
    }

    fn connect(path: &Path, flags: OpenFlags) -> Result<Self> {
        let sql = Connection::open_with_flags(
            path,
            flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?;
        sql.busy_timeout(BUSY_TIMEOUT)?;
        sql.set_prepared_statement_cache_capacity(32);
        sql.pragma_update(None, "cache_size", -CACHE_KIB)?;
        Ok(Self { sql })
    }

    /// Refuses what this release must not touch.
    fn version(&self) -> Result<usize> {
        let (application, version, tables): (i32, i64, i64) = self.sql.query_row(
            "SELECT (SELECT * FROM pragma_application_id), (SELECT * FROM pragma_user_version), (SELECT count(*) FROM sqlite_schema)",
            [],
            |row| row.try_into(),
        )?;
        match usize::try_from(version) {
            _ if application != APPLICATION_ID && tables > 0 => Err(Failure::input(
                "this database is not meterlog's; give `storage.path` a file of its own",
            )),
            Ok(version) if version <= MIGRATIONS.len() => Ok(version),
            _ => Err(Failure::runtime(format!(
                "a newer meterlog wrote this database (format {version}; this one reads up to {}); upgrade meterlog",
                MIGRATIONS.len()
            ))),
        }
    }

    fn prepared_for_writing(mut self) -> Result<Self> {
        let version = self.version()?;
        self.sql.execute_batch(&format!(
            "PRAGMA page_size = {PAGE_BYTES}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = {WAL_BYTES_KEPT};"
        ))?;
        if version < MIGRATIONS.len() {
            let mark_as_ours = |transaction: &Transaction<'_>| {
                Ok(transaction.pragma_update(None, "application_id", APPLICATION_ID)?)
            };
            let migrations = Migrations::new(
                MIGRATIONS
                    .iter()
                    .map(|sql| M::up_with_hook(sql, mark_as_ours))
                    .collect(),
            );
            self.sql
                .set_transaction_behavior(TransactionBehavior::Immediate);
            let migrated = migrations.to_latest(&mut self.sql);
            self.sql
                .set_transaction_behavior(TransactionBehavior::Deferred);
            match migrated {
                // Another process may have got there first.
                _ if self.version()? == MIGRATIONS.len() => {}
                Err(rusqlite_migration::Error::RusqliteError { err, .. }) => return Err(err.into()),
                other => other.map_err(|error| {
                    Failure::runtime(format!(
                        "cannot migrate the database: {error}; it is unchanged"
                    ))
                })?,
            }
        }
        Ok(self)
    }

    /// Runs `read` on one consistent state of the database.
    pub fn snapshot<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T> {
        let _open = self
            .sql
            .is_autocommit()
            .then(|| self.sql.unchecked_transaction())
            .transpose()?;
        read()
    }

    /// Runs `write` as one transaction: all of it, or none.
    pub(super) fn transact<T>(&self, write: impl FnOnce() -> Result<T>) -> Result<T> {
        self.transact_if(true, write)
    }

    /// Unless `keep`, it is only a trial.
    pub(super) fn transact_if<T>(
        &self,
        keep: bool,
        write: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let transaction = Transaction::new_unchecked(&self.sql, TransactionBehavior::Immediate)?;
        let result = write()?;
        if keep {
            transaction.commit()?;
        }
        Ok(result)
    }

    pub(super) fn note_that_readings_moved(&self) -> Result<()> {
        self.execute(
            "UPDATE meta SET value = value + 1 WHERE key = 'generation'",
            [],
        )
        .map(drop)
    }

    pub(super) fn execute(&self, sql: &str, parameters: impl rusqlite::Params) -> Result<usize> {
        Ok(self.sql.prepare_cached(sql)?.execute(parameters)?)
    }

    pub(super) fn value<T: FromSql>(
        &self,
        sql: &str,
        parameters: impl rusqlite::Params,
    ) -> Result<Option<T>> {
        Ok(self
            .sql
            .prepare_cached(sql)?
            .query_row(parameters, |row| row.get(0))
            .optional()?
            .flatten())
    }

    pub(super) fn rows<T>(
        &self,
        sql: &str,
        parameters: impl rusqlite::Params,
        read: impl FnMut(&rusqlite::Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        Ok(self
            .sql
            .prepare_cached(sql)?
            .query_map(parameters, read)?
            .collect::<rusqlite::Result<_>>()?)
    }

    pub(super) fn meta<T: FromSql>(&self, key: &str) -> Result<Option<T>> {
        self.value("SELECT value FROM meta WHERE key = ?", [key])
    }

    pub(super) fn set_meta(&self, key: &str, value: impl ToSql) -> Result<()> {
        self.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, value))
            .map(drop)
    }

    pub fn stream(&self) -> Result<String> {
        self.meta("stream")?
            .ok_or_else(|| Failure::damage("it has no stream id"))
    }

    /// The newest `seq`; 0 when there is no record.
    pub fn head(&self) -> Result<i64> {
        let sql = "SELECT max(coalesce((SELECT max(seq) FROM journal), 0), coalesce((SELECT max(seq) FROM gap), 0),
                              coalesce((SELECT max(seq) FROM event), 0), (SELECT value FROM meta WHERE key = 'sealed_through'))";
        self.value(sql, [])?
            .ok_or_else(|| Failure::damage("it has lost its place in the journal"))
    }

    /// A range of `seq` that holds every record of this time, if there is any.
    pub fn seqs_in(&self, span: Span) -> Result<Option<(i64, i64)>> {
        let sql = "SELECT min(first), max(last) FROM (
            SELECT first_seq AS first, last_seq AS last FROM block WHERE last_time >= ?1 AND first_time < ?2
            UNION ALL SELECT seq, seq FROM journal WHERE time >= ?1 AND time < ?2
            UNION ALL SELECT seq, seq FROM event WHERE time >= ?1 AND time < ?2
            UNION ALL SELECT seq, seq FROM gap WHERE last_slot >= ?1 AND first_slot < ?2)";
        let (first, last): (Option<i64>, Option<i64>) =
            self.sql
                .query_row(sql, [span.from, span.to], |row| row.try_into())?;
        Ok(first.zip(last))
    }

    pub fn cursor(&self, uplink: &str) -> Result<Cursor> {
        let read = |row: &rusqlite::Row<'_>| {
            Ok(Cursor {
                delivered: row.get(0)?,
                sent: row.get(1)?,
            })
        };
        Ok(self
            .rows(
                "SELECT delivered, sent FROM cursor WHERE uplink = ?",
                [uplink],
                read,
            )?
            .pop()
            .unwrap_or_default())
    }

    /// Without the pages that are free to be used again.
    pub fn used_bytes(&self) -> Result<u64> {
        let sql = "SELECT ((SELECT * FROM pragma_page_count) - (SELECT * FROM pragma_freelist_count)) * (SELECT * FROM pragma_page_size)";
        Ok(self.value::<i64>(sql, [])?.unwrap_or(0).unsigned_abs())
    }
}
