//! One logger for each database. The kernel drops the lock when its holder dies, however that happens.

use std::{
    fs::{File, Permissions, TryLockError},
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::{Path, PathBuf},
    time::Duration,
};

use crate::model::{Failure, Result};

/// The file beside the database that has this ending, by whichever name the database was reached.
pub fn sibling(database: &Path, ending: &str) -> PathBuf {
    let mut name = database
        .canonicalize()
        .unwrap_or_else(|_| database.to_owned())
        .into_os_string();
    name.push(ending);
    name.into()
}

/// In a folder that a group shares, as the package's is, the whole group must be able to write a new file, whoever
/// makes it: otherwise one `sudo meterlog import` would lock the service out. SQLite's other files copy the database's mode.
pub fn create_if_shared(path: &Path) {
    const SETGID_AND_GROUP_WRITE: u32 = 0o2020;
    let folder = path.parent().and_then(|folder| folder.metadata().ok());
    if folder.is_some_and(|folder| folder.mode() & SETGID_AND_GROUP_WRITE == SETGID_AND_GROUP_WRITE)
    {
        // Whoever opens it next reports any failure.
        let _ = File::create_new(path)
            .and_then(|file| file.set_permissions(Permissions::from_mode(0o660)));
    }
}

pub struct LoggerLock {
    _held: File,
}

impl LoggerLock {
    pub fn acquire(database: &Path) -> Result<Self> {
        let path = sibling(database, ".lock");
        let cannot = |error| {
            Failure::runtime(format!(
                "cannot lock {}: {error}; check `storage.path`, and that this user may write there",
                path.display()
            ))
        };
        path.parent()
            .map(std::fs::create_dir_all)
            .transpose()
            .map_err(cannot)?;
        create_if_shared(&path);
        let file = File::open(&path)
            .or_else(|_| File::options().create(true).append(true).open(&path))
            .map_err(cannot)?;
        // `is_held` takes the lock for an instant, so one refusal proves nothing.
        for _ in 0..10 {
            match file.try_lock() {
                Ok(()) => return Ok(Self { _held: file }),
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
                Err(TryLockError::Error(error)) => return Err(cannot(error)),
            }
        }
        Err(Failure::runtime(format!(
            "another logger is already running on {}; stop it first, or give this one its own `storage.path`",
            database.display()
        )))
    }

    pub fn is_held(database: &Path) -> bool {
        File::open(sibling(database, ".lock"))
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }
}
