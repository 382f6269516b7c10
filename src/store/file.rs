//! The database as a file: checking, copying and shrinking it, and moving it aside.

use std::path::{Path, PathBuf};

use super::{Database, sibling};
use crate::model::{Failure, Result, Time};

/// With its write-ahead log.
pub fn total_bytes(database: &Path) -> u64 {
    let size = |ending| {
        sibling(database, ending)
            .metadata()
            .map_or(0, |file| file.len())
    };
    size("") + size("-wal")
}

/// On the disk that holds the database, for this user.
pub fn free_disk_bytes(database: &Path) -> Option<u64> {
    let file = std::path::absolute(sibling(database, "")).ok()?;
    let disk = rustix::fs::statvfs(file.parent()?).ok()?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// With its folder, where the lock and the write-ahead log go.
pub fn is_writable(database: &Path) -> bool {
    let may_write = |path: &Path| rustix::fs::access(path, rustix::fs::Access::WRITE_OK).is_ok();
    let file = sibling(database, "");
    may_write(&file) && file.parent().is_some_and(may_write)
}

/// No connection of this process may be open. Gives the file's new name.
pub fn move_aside(path: &Path, now: Time) -> Result<PathBuf> {
    let stamp = now.to_string().replace(['-', ':'], "");
    let mut names = (1..).map(|attempt| match attempt {
        1 => sibling(path, &format!(".damaged-{stamp}")),
        _ => sibling(path, &format!(".damaged-{stamp}-{attempt}")),
    });
    let aside = names.find(|name| !name.exists()).unwrap_or_default();
    // The log first: a new database must never meet the old one's.
    for ending in ["-wal", "-shm", ""] {
        let file = sibling(path, ending);
        if file.exists() {
            std::fs::rename(file, sibling(&aside, ending)).map_err(|error| {
                Failure::runtime(format!(
                    "cannot set the damaged {} aside: {error}; move it yourself",
                    path.display()
                ))
            })?;
        }
    }
    Ok(aside)
}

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

    /// Where this database's damaged predecessor lies, for as long as nobody has dealt with it.
    pub fn predecessor(&self) -> Result<Option<PathBuf>> {
        Ok(self
            .meta::<String>("predecessor")?
            .map(PathBuf::from)
            .filter(|path| path.exists()))
    }

    pub fn set_predecessor(&self, path: &Path) -> Result<()> {
        self.set_meta("predecessor", path.to_string_lossy())
    }

    pub fn shrink(&self) -> Result<()> {
        Ok(self
            .sql
            .execute_batch("VACUUM; PRAGMA wal_checkpoint(TRUNCATE);")?)
    }

    /// Writes a consistent copy to `target`, which is empty or does not exist.
    pub fn back_up(&self, target: &Path) -> Result<()> {
        let name = target
            .to_str()
            .ok_or_else(|| Failure::input("the backup's path is not UTF-8; choose another"))?;
        self.sql.execute("VACUUM INTO ?", [name])?;
        Self::on(rusqlite::Connection::open(target)?)?.set_meta("is_backup", true)
    }

    pub fn is_backup(&self) -> Result<bool> {
        Ok(self.meta::<bool>("is_backup")?.is_some())
    }

    /// A backup made at `seq` 100 would give out 101 again, which consumers would drop as a duplicate.
    /// So it goes on as a new stream, which uplinks send from its start. Says whether it was a backup.
    pub fn adopt_backup(&self) -> Result<bool> {
        const RENEW: &str = "
            DELETE FROM meta WHERE key = 'is_backup';
            DELETE FROM cursor;
            UPDATE meta SET value = lower(hex(randomblob(8))) WHERE key = 'stream'";
        if !self.is_backup()? {
            return Ok(false);
        }
        self.transact(|| Ok(self.sql.execute_batch(RENEW).map(|()| true)?))
    }
}
