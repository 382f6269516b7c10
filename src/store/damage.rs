//! A damaged database is set aside, never deleted, and logging goes on in a new one.

use std::path::{Path, PathBuf};

use super::{Database, journal::Journal, sibling};
use crate::model::{Event, EventKind, Failure, Result, Time};

impl Database {
    /// Reads every page once.
    pub fn quick_check(&self) -> Result<()> {
        match self.value::<String>("PRAGMA quick_check(1)", [])? {
            Some(finding) if finding != "ok" => Err(Failure::damage(finding.replace('\n', " "))),
            _ => Ok(()),
        }
    }

    /// Where this database's damaged predecessor lies, for as long as nobody has dealt with it.
    pub fn predecessor(&self) -> Result<Option<PathBuf>> {
        Ok(self
            .meta::<String>("predecessor")?
            .map(PathBuf::from)
            .filter(|path| path.exists()))
    }
}

/// No connection of this process may be open. Gives the damaged file's new name.
pub fn set_aside(path: &Path, why: &Failure, now: Time) -> Result<PathBuf> {
    let (path, stamp) = (sibling(path, ""), now.to_string().replace(['-', ':'], ""));
    let names = (1..).map(|attempt| {
        sibling(
            &path,
            &if attempt == 1 {
                format!(".damaged-{stamp}")
            } else {
                format!(".damaged-{stamp}-{attempt}")
            },
        )
    });
    let aside = names
        .into_iter()
        .find(|name| !name.exists())
        .unwrap_or_default();
    // The log first: a new database must never meet the old one's.
    for ending in ["-wal", "-shm", ""]
        .into_iter()
        .filter(|ending| sibling(&path, ending).exists())
    {
        std::fs::rename(sibling(&path, ending), sibling(&aside, ending)).map_err(|error| {
            Failure::runtime(format!(
                "cannot set the damaged {} aside: {error}; move it yourself",
                path.display()
            ))
        })?;
    }
    let database = Database::open(&path)?;
    database.transact(|| {
        database.set_meta("predecessor", aside.to_string_lossy())?;
        let cause = &why.message;
        let message = format!(
            "{cause}; it is now {}, and logging goes on in a new stream",
            aside.display()
        );
        Journal::load(&database)?.add_event(
            &database,
            &Event::new(EventKind::DatabaseReplaced, None, now, message),
        )
    })?;
    Ok(aside)
}
