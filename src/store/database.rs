//! Opening the database, and what any connection can ask of it.

use std::{cell::RefCell, path::Path, sync::Arc, time::Duration};

use rusqlite::{
    Connection, OpenFlags, OptionalExtension, ToSql, Transaction, TransactionBehavior,
    types::FromSql,
};

use super::journal_index::JournalIndex;
use crate::{
    model::{Failure, Result},
    schedule::Corrections,
};

/// SQLite's `user_version`.
pub const FORMAT: usize = 3;
/// "mlog", so that another program's database is never taken for ours.
pub(super) const APPLICATION_ID: i32 = 0x6D6C_6F67;
/// Each gives the format of its number.
const MIGRATIONS: [&str; FORMAT] = [
    include_str!("../../migrations/001-journal.sql"),
    include_str!("../../migrations/002-ledger.sql"),
    include_str!("../../migrations/003-counters.sql"),
];
pub(super) const VIEWS: &str = include_str!("../../migrations/003-counters-views.sql");
/// A sweep touches a handful of pages, and each is written whole: small ones spare the card.
pub(super) const PAGE_BYTES: i64 = 2048;
const CACHE_KIB: i64 = 192;
const WAL_BYTES_KEPT: i64 = 4 * 1024 * 1024;
const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

pub struct Database {
    pub(super) sql: Connection,
    pub(super) cache: RefCell<Cache>,
}

/// What a connection remembers of the file. A transaction that fails empties it.
#[derive(Default)]
pub(super) struct Cache {
    /// With the generation in which they were read.
    pub corrections: Option<(Option<i64>, Arc<Corrections>)>,
    /// No upgrade is copying it, nor will one.
    pub has_whole_ledger: bool,
    pub keeps_journal_index: bool,
    pub journal_index: Option<JournalIndex>,
}

fn is_empty(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|file| file.is_file() && file.len() == 0)
}

impl Database {
    /// Opens it for writing, and creates it if need be. One in an earlier format stays in that.
    pub fn open(path: &Path) -> Result<Self> {
        if let Some(folder) = path.parent() {
            std::fs::create_dir_all(folder).map_err(|error| {
                Failure::runtime(format!(
                    "cannot create {}: {error}; check `storage.path`",
                    folder.display()
                ))
            })?;
        }
        let is_new = !path.exists();
        super::lock::create_if_shared(path);
        let open = || Self::connect(path, OpenFlags::SQLITE_OPEN_CREATE)?.prepared_for_writing();
        open().map_err(|failure| {
            // An empty file would be taken for a database that was lost.
            if is_new && is_empty(path) {
                let _ = std::fs::remove_file(super::sibling(path, ""));
            }
            failure.context(path.display())
        })
    }

    /// For a file that is thrown away unless it is finished, and so needs no log.
    pub fn open_unlogged(path: &Path) -> Result<Self> {
        let database = Self::open(path)?;
        database
            .sql
            .execute_batch("PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF")?;
        Ok(database)
    }

    /// Creates nothing: a database that does not exist yet reads as an empty one.
    pub fn open_to_read(path: &Path) -> Result<Self> {
        let open = || {
            // SQLite would delete the log of an empty file, which may be all that is left.
            if matches!(path.try_exists(), Ok(false)) || is_empty(path) {
                return Self::temporary();
            }
            let database = Self::connect(path, OpenFlags::empty())?;
            match database.version()? {
                0 => Self::temporary(),
                _ => Ok(database),
            }
        };
        open().map_err(|failure| failure.context(path.display()))
    }

    /// For a reader that must not take a file that has gone for an empty one.
    pub fn open_existing(path: &Path) -> Result<Self> {
        let open = || {
            if !path.exists() || is_empty(path) {
                return Err(Failure::runtime(
                    "the database is gone; see `meterlog status`",
                ));
            }
            let database = Self::connect(path, OpenFlags::empty())?;
            database.version().map(|_| database)
        };
        open().map_err(|failure| failure.context(path.display()))
    }

    /// An empty database that is gone when it is dropped.
    pub fn temporary() -> Result<Self> {
        Self::on(Connection::open("")?)?.prepared_for_writing()
    }

    fn connect(path: &Path, flags: OpenFlags) -> Result<Self> {
        let flags = flags | OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        Self::on(Connection::open_with_flags(path, flags)?)
    }

    pub(super) fn on(sql: Connection) -> Result<Self> {
        sql.busy_timeout(BUSY_TIMEOUT)?;
        sql.set_prepared_statement_cache_capacity(64);
        sql.pragma_update(None, "cache_size", -CACHE_KIB)?;
        Ok(Self {
            sql,
            cache: RefCell::default(),
        })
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
            Ok(version) if version <= FORMAT => Ok(version),
            _ => Err(Failure::runtime(format!(
                "a newer meterlog wrote this database (format {version}; this one reads up to {FORMAT}); upgrade meterlog"
            ))),
        }
    }

    fn prepared_for_writing(self) -> Result<Self> {
        let version = self.version()?;
        self.sql.execute_batch(&format!(
            "PRAGMA page_size = {PAGE_BYTES}; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = {WAL_BYTES_KEPT};"
        ))?;
        if version == 0 {
            self.transact(|| self.create())?;
        }
        Ok(self)
    }

    fn create(&self) -> Result<()> {
        // Another process may have got there first.
        if self.version()? > 0 {
            return Ok(());
        }
        self.sql
            .pragma_update(None, "application_id", APPLICATION_ID)?;
        self.run_migrations()?;
        self.sql.execute_batch(VIEWS)?;
        self.sql.execute_batch("DROP TABLE quarter")?;
        self.note_roots()
    }

    /// Inside the caller's transaction.
    pub(super) fn run_migrations(&self) -> Result<()> {
        // Or renaming a table would fail for any view of the user's own whose table is gone.
        self.sql.pragma_update(None, "legacy_alter_table", true)?;
        for script in MIGRATIONS.iter().skip(self.version()?) {
            self.sql.execute_batch(script)?;
        }
        Ok(self
            .sql
            .pragma_update(None, "user_version", FORMAT as i64)?)
    }

    /// The logger may raise it while this connection is open.
    pub fn format(&self) -> Result<usize> {
        Ok(self
            .value::<u16>("PRAGMA user_version", [])?
            .map_or(0, usize::from))
    }

    /// Changes whenever another connection has written.
    pub fn data_version(&self) -> Result<Option<i64>> {
        self.value("PRAGMA data_version", [])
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
    pub fn transact<T>(&self, write: impl FnOnce() -> Result<T>) -> Result<T> {
        let run = || {
            let transaction =
                Transaction::new_unchecked(&self.sql, TransactionBehavior::Immediate)?;
            let result = write()?;
            transaction.commit()?;
            Ok(result)
        };
        run().inspect_err(|_| self.forget())
    }

    /// Runs `write` as [`Self::transact`] does, and keeps none of it.
    pub fn rehearse<T>(&self, write: impl FnOnce() -> Result<T>) -> Result<T> {
        let transaction = Transaction::new_unchecked(&self.sql, TransactionBehavior::Immediate)?;
        let result = write();
        drop(transaction);
        self.forget();
        result
    }

    fn forget(&self) {
        let mut cache = self.cache.borrow_mut();
        *cache = Cache {
            keeps_journal_index: cache.keeps_journal_index,
            ..Cache::default()
        };
    }

    /// For work on one meter after another, which would else pass over the whole journal for each.
    /// The index takes about two bytes for each row of the journal.
    pub fn keep_journal_index(&self, keep: bool) {
        let mut cache = self.cache.borrow_mut();
        cache.keeps_journal_index = keep;
        cache.journal_index.take_if(|_| !keep);
    }

    /// Keeps the index for as long as `work` runs.
    pub fn with_journal_index<T>(&self, work: impl FnOnce() -> T) -> T {
        let was_kept = self.cache.borrow().keeps_journal_index;
        self.keep_journal_index(true);
        let result = work();
        self.keep_journal_index(was_kept);
        result
    }

    #[cfg(test)]
    pub fn sql(&self) -> &Connection {
        &self.sql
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

    /// For more rows than should be in memory at once.
    pub(super) fn each_row(
        &self,
        sql: &str,
        parameters: impl rusqlite::Params,
        mut visit: impl FnMut(&rusqlite::Row<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut statement = self.sql.prepare_cached(sql)?;
        let mut rows = statement.query(parameters)?;
        while let Some(row) = rows.next()? {
            visit(row)?;
        }
        Ok(())
    }

    pub(super) fn meta<T: FromSql>(&self, key: &str) -> Result<Option<T>> {
        self.value("SELECT value FROM meta WHERE key = ?", [key])
    }

    pub(super) fn set_meta(&self, key: &str, value: impl ToSql) -> Result<()> {
        self.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, value))
            .map(drop)
    }

    pub(super) fn remove_meta(&self, key: &str) -> Result<()> {
        self.execute("DELETE FROM meta WHERE key = ?", [key])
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

    /// Without the pages that are free to be used again.
    pub fn used_bytes(&self) -> Result<u64> {
        let sql = "SELECT ((SELECT * FROM pragma_page_count) - (SELECT * FROM pragma_freelist_count)) * (SELECT * FROM pragma_page_size)";
        Ok(self.value::<i64>(sql, [])?.unwrap_or(0).unsigned_abs())
    }

    /// The pages inside the file that are free to be used again.
    pub fn spare_bytes(&self) -> Result<u64> {
        let sql = "SELECT (SELECT * FROM pragma_freelist_count) * (SELECT * FROM pragma_page_size)";
        Ok(self.value::<i64>(sql, [])?.unwrap_or(0).unsigned_abs())
    }
}
