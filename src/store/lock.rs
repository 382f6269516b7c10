//! One logger for each database. The kernel drops the lock when its holder dies, however that happens.
//!
//! A logger holds it alone. A command that upgrades the database holds it shared, a step at a time,
//! which shows that no logger runs and lets one start in between.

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
    held: File,
}

fn cannot_lock(database: &Path, error: &std::io::Error) -> Failure {
    Failure::runtime(format!(
        "cannot lock {}: {error}; check `storage.path`, and that this user may write there",
        sibling(database, ".lock").display()
    ))
}

/// Waits until no other command is mailing invoices, and keeps them from it until it is dropped.
pub fn lock_mail(database: &Path) -> Result<File> {
    let locked = open_beside(database, ".mail-lock").and_then(|file| file.lock().map(|()| file));
    locked.map_err(|error| cannot_lock(database, &error))
}

fn open(database: &Path) -> std::io::Result<File> {
    open_beside(database, ".lock")
}

fn open_beside(database: &Path, ending: &str) -> std::io::Result<File> {
    let path = sibling(database, ending);
    path.parent().map(std::fs::create_dir_all).transpose()?;
    create_if_shared(&path);
    File::open(&path).or_else(|_| File::options().create(true).append(true).open(&path))
}

impl LoggerLock {
    pub fn acquire(database: &Path) -> Result<Self> {
        const PAUSE: Duration = Duration::from_millis(10);
        const TRIES_BESIDE_A_LOGGER: u32 = 20;
        const TRIES_BESIDE_A_COMMAND: u32 = 6000;
        let file = open(database).map_err(|error| cannot_lock(database, &error))?;
        for tries in 0..TRIES_BESIDE_A_COMMAND {
            match file.try_lock() {
                Ok(()) => return Ok(Self { held: file }),
                Err(TryLockError::Error(error)) => return Err(cannot_lock(database, &error)),
                Err(_) if tries >= TRIES_BESIDE_A_LOGGER && Self::is_held(database) => break,
                Err(_) => std::thread::sleep(PAUSE),
            }
        }
        Err(Failure::runtime(format!(
            "another logger is already running on {}; stop it first, or give this one its own `storage.path`",
            database.display()
        )))
    }

    /// For a command. None while a logger runs.
    pub fn share(database: &Path) -> Result<Option<Self>> {
        let file = open(database).map_err(|error| cannot_lock(database, &error))?;
        match file.try_lock_shared() {
            Ok(()) => Ok(Some(Self { held: file })),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(cannot_lock(database, &error)),
        }
    }

    /// False once its file has been deleted, since another logger could then lock a new one.
    pub fn is_in_place(&self) -> bool {
        self.held.metadata().is_ok_and(|file| file.nlink() > 0)
    }

    /// Whether a logger runs.
    pub fn is_held(database: &Path) -> bool {
        File::open(sibling(database, ".lock"))
            .is_ok_and(|file| matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }
}
