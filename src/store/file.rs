//! The database as a whole: checking, copying and shrinking it, and its stream.

use std::path::{Path, PathBuf};

use super::Database;
use super::{FORMAT, invoices};
use crate::{
    config::Keepsake,
    model::{Failure, Result},
};

impl Database {
    /// Reads every page once.
    pub fn quick_check(&self) -> Result<()> {
        self.check("PRAGMA quick_check(1)")
    }

    /// Also holds each index against its table.
    pub fn full_check(&self) -> Result<()> {
        self.check("PRAGMA integrity_check(10)")
    }

    fn check(&self, pragma: &str) -> Result<()> {
        let findings: Vec<String> = self.rows(pragma, [], |row| row.get(0))?;
        if findings == ["ok"] {
            return Ok(());
        }
        Err(Failure::damage(findings.join("; ").replace('\n', " ")))
    }

    /// Where this database's damaged predecessor was put, until someone acknowledges that.
    pub fn predecessor(&self) -> Result<Option<PathBuf>> {
        Ok(self.meta::<String>("predecessor")?.map(PathBuf::from))
    }

    pub fn set_predecessor(&self, path: &Path) -> Result<()> {
        self.set_meta("predecessor", path.to_string_lossy())
    }

    pub fn forget_predecessor(&self) -> Result<()> {
        self.remove_meta("predecessor")
    }

    /// SQLite opens a file for reading where it may not write, and stays so.
    pub fn is_read_only(&self) -> bool {
        self.sql.is_readonly(rusqlite::MAIN_DB).unwrap_or(true)
    }

    /// Keeps other writers out until this connection closes, which then leaves the files alone.
    pub fn freeze(&self) -> Result<()> {
        let setting = rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
        self.sql.set_db_config(setting, true)?;
        Ok(self.sql.execute_batch("BEGIN IMMEDIATE")?)
    }

    /// Where each table begins, for a salvage that has lost a page of the schema.
    pub fn note_roots(&self) -> Result<()> {
        let sql = "INSERT OR REPLACE INTO meta SELECT 'roots', json_group_object(name, rootpage) FROM sqlite_schema
                   WHERE type = 'table'";
        self.execute(sql, []).map(drop)
    }

    pub fn try_a_write(&self) -> Result<()> {
        self.execute("INSERT OR REPLACE INTO meta VALUES ('probe', random())", [])
            .map(drop)
    }

    pub fn shrink(&self) -> Result<()> {
        self.sql.execute_batch("VACUUM")?;
        self.note_roots()?;
        Ok(self.sql.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")?)
    }

    /// Writes a consistent copy to `target`, which is empty or does not exist.
    pub fn copy_to(&self, target: &Path) -> Result<()> {
        let name = target
            .to_str()
            .ok_or_else(|| Failure::input("the copy's path is not UTF-8; choose another"))?;
        super::lock::create_if_shared(target);
        self.sql.execute("VACUUM INTO ?", [name])?;
        Self::on(rusqlite::Connection::open(target)?)?.note_roots()
    }

    /// A copy that knows that it is one.
    pub fn back_up(&self, target: &Path, keepsakes: &[Keepsake]) -> Result<()> {
        self.copy_to(target)?;
        let copy = Self::on(rusqlite::Connection::open(target)?)?;
        copy.transact(|| {
            copy.sql.execute_batch("DROP TABLE IF EXISTS backup_file; CREATE TABLE backup_file (path TEXT, content BLOB, lacks TEXT)")?;
            for Keepsake { path, content, lacks } in keepsakes {
                copy.execute("INSERT INTO backup_file VALUES (?, ?, ?)", (path.to_string_lossy(), content, lacks.join(" ")))?;
            }
            invoices::set_unsure(&copy, true)?;
            copy.set_meta("is_backup", true)
        })
    }

    /// A backup from before there were any has none.
    pub fn keepsakes(&self) -> Result<Vec<Keepsake>> {
        if self
            .value::<i64>("SELECT 1 FROM sqlite_schema WHERE name = 'backup_file'", [])?
            .is_none()
        {
            return Ok(Vec::new());
        }
        self.rows(
            "SELECT path, content, lacks FROM backup_file ORDER BY rowid",
            [],
            |row| {
                Ok(Keepsake {
                    path: row.get::<_, String>(0)?.into(),
                    content: row.get(1)?,
                    lacks: row
                        .get::<_, String>(2)?
                        .split_whitespace()
                        .map(str::to_owned)
                        .collect(),
                })
            },
        )
    }

    pub fn is_backup(&self) -> Result<bool> {
        Ok(self.meta::<bool>("is_backup")?.is_some())
    }

    /// A backup made at `seq` 100 would give out 101 again, which consumers would drop as a duplicate.
    /// So it goes on as a new stream, which uplinks send from its start. Says whether it was a backup.
    pub fn adopt_backup(&self) -> Result<bool> {
        if !self.is_backup()? {
            return Ok(false);
        }
        self.transact(|| {
            // Someone may have named the last invoice since it was put in place.
            let is_unsure = invoices::is_unsure(self)? || self.format()? < FORMAT;
            self.remove_meta("is_backup")?;
            // They are as they were when the backup was made.
            self.remove_meta("alarms")?;
            self.sql.execute_batch("DROP TABLE IF EXISTS backup_file")?;
            self.renew_stream()?;
            invoices::set_unsure(self, is_unsure).map(|()| true)
        })
    }

    /// Inside the caller's transaction. Every uplink begins again. Another copy of the database may
    /// have given out invoice numbers, as it did record numbers.
    pub fn renew_stream(&self) -> Result<()> {
        const RENEW: &str = "
            DELETE FROM cursor;
            UPDATE meta SET value = lower(hex(randomblob(8))) WHERE key = 'stream'";
        self.sql.execute_batch(RENEW)?;
        invoices::set_unsure(self, true)
    }
}
