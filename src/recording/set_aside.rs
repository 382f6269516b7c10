//! A damaged database is set aside, never deleted, and logging goes on in a new one.

use std::path::{Path, PathBuf};

use crate::{
    model::{Event, EventKind, Failure, Result, Time},
    store::{Database, move_aside, records::Journal, sibling},
};

/// No connection of this process may be open. Gives the damaged file's new name.
pub fn set_aside(path: &Path, why: &Failure, now: Time) -> Result<PathBuf> {
    // Through a link, it is the file itself that is replaced.
    let path = sibling(path, "");
    let aside = move_aside(&path, now)?;
    let database = Database::open(&path)?;
    let message = format!(
        "{}; it is now {}, and logging goes on in a new stream",
        why.message,
        aside.display()
    );
    let event = Event::new(EventKind::DatabaseReplaced, None, now, message);
    database.transact(|| {
        database.set_predecessor(&aside)?;
        Journal::load(&database)?.add_event(&database, &event)
    })?;
    Ok(aside)
}
