//! The disk under the database, and the files that the database is.

use std::{
    fs::File,
    io,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use rustix::fs::StatVfsMountFlags;

use super::sibling;
use crate::model::{Failure, Result, Time};

/// The log first: a new database must never meet the old one's.
const ENDINGS: [&str; 3] = ["-wal", "-shm", ""];

/// With its write-ahead log.
pub fn total_bytes(database: &Path) -> u64 {
    file_bytes(database, "").unwrap_or(0) + file_bytes(database, "-wal").unwrap_or(0)
}

pub fn file_bytes(database: &Path, ending: &str) -> Option<u64> {
    Some(sibling(database, ending).metadata().ok()?.len())
}

pub fn folder(database: &Path) -> PathBuf {
    let file = std::path::absolute(sibling(database, "")).unwrap_or_default();
    file.parent().unwrap_or(&file).to_owned()
}

/// On the disk that holds the database, for this user.
pub fn free_disk_bytes(database: &Path) -> Option<u64> {
    let disk = rustix::fs::statvfs(folder(database)).ok()?;
    Some(disk.f_bavail.saturating_mul(disk.f_frsize))
}

/// With its folder, where the lock and the write-ahead log go.
pub fn is_writable(database: &Path) -> bool {
    let may_write = |path: &Path| rustix::fs::access(path, rustix::fs::Access::WRITE_OK).is_ok();
    may_write(&sibling(database, "")) && may_write(&folder(database))
}

/// Where other disks are mounted. The packaged service may write there.
pub const MOUNT_POINTS: [&str; 2] = ["/mnt", "/media"];

pub fn device(path: &Path) -> Option<u64> {
    Some(path.metadata().ok()?.dev())
}

pub fn gone(database: &Path) -> Failure {
    Failure::disk(format!(
        "the folder {} is not there, or not on its disk; mount that disk again. If the folder was deleted, make it \
         again, and the logger writes its database back; only if it is on another disk now, restart the logger then",
        folder(database).display()
    ))
}

/// A first start makes the database's folder, but not where a disk should be. With nothing mounted,
/// `/mnt/usb/meterlog` lies in a folder that is empty and no mount point, or directly below `/mnt`.
pub fn awaits_mount(database: &Path) -> bool {
    let folder = folder(database);
    let Some(nearest) = folder.ancestors().find(|path| path.exists()) else {
        return false;
    };
    let is_mounted = nearest.parent().and_then(device) != device(nearest);
    let is_empty = nearest
        .read_dir()
        .is_ok_and(|mut entries| entries.next().is_none());
    let holds_mounts = MOUNT_POINTS.map(Path::new).contains(&nearest)
        || nearest.parent() == Some(Path::new("/media"));
    nearest != folder && !is_mounted && (is_empty || holds_mounts)
}

/// Why nothing can be written there, if that is the disk's fault.
pub fn trouble(database: &Path) -> Option<Failure> {
    const LEAST_FREE_BYTES: u64 = 64 * 1024;
    if awaits_mount(database) {
        return Some(gone(database));
    }
    let folder = folder(database);
    let disk = folder
        .ancestors()
        .find_map(|path| rustix::fs::statvfs(path).ok())?;
    let folder = folder.display();
    if disk.f_flag.contains(StatVfsMountFlags::RDONLY) {
        return Some(Failure::disk(format!(
            "{folder} is read-only; check `dmesg` for a failing card, or allow the folder with the unit's \
             `ReadWritePaths`"
        )));
    }
    (disk.f_bavail.saturating_mul(disk.f_frsize) < LEAST_FREE_BYTES)
        .then(|| Failure::disk(format!("the disk of {folder} is full; free some space")))
}

/// The device and inode of each of the database's files. SQLite goes on writing to a file that has
/// been deleted, where nobody can read it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity([Option<(u64, u64)>; 3]);

impl Identity {
    /// `file` is no link.
    pub fn of(file: &Path) -> Self {
        Self(ENDINGS.map(|ending| {
            let mut name = file.as_os_str().to_owned();
            name.push(ending);
            let found = Path::new(&name).metadata().ok()?;
            Some((found.dev(), found.ino()))
        }))
    }
}

/// A name that no file has yet, for a database that is set aside.
pub fn aside_name(database: &Path, now: Time) -> PathBuf {
    unused_name(database, "damaged", now)
}

/// As in `meterlog.db.replaced-20261001T101500Z`.
pub fn unused_name(database: &Path, word: &str, now: Time) -> PathBuf {
    let stamp = now.to_string().replace(['-', ':'], "");
    let mut names = (1..).map(|attempt| match attempt {
        1 => sibling(database, &format!(".{word}-{stamp}")),
        _ => sibling(database, &format!(".{word}-{stamp}-{attempt}")),
    });
    names.find(|name| !name.exists()).unwrap_or_default()
}

/// A database that is to take the place of another. It is written under one name and given a second
/// when it is whole, so after a kill it is either thrown away or put in place.
pub struct Successor {
    database: PathBuf,
    pub draft: PathBuf,
    pub whole: PathBuf,
}

impl Successor {
    pub fn of(database: &Path) -> Self {
        Self {
            database: sibling(database, ""),
            draft: sibling(database, ".draft"),
            whole: sibling(database, ".next"),
        }
    }

    pub fn discard_draft(&self) {
        for ending in ENDINGS {
            let _ = std::fs::remove_file(sibling(&self.draft, ending));
        }
    }

    /// No connection to the draft may be open.
    pub fn complete(&self) -> Result<()> {
        let complete = || {
            File::open(&self.draft)?.sync_all()?;
            std::fs::rename(&self.draft, &self.whole)?;
            File::open(folder(&self.database))?.sync_all()
        };
        complete().map_err(|error| self.cannot(&error))
    }

    /// What is there now is kept as `aside`.
    pub fn put_in_place(&self, aside: &Path) -> Result<()> {
        let put = || {
            let has_old = self.database.exists();
            for ending in ENDINGS {
                let file = sibling(&self.database, ending);
                match (file.exists(), has_old) {
                    (false, _) => {}
                    (true, true) => std::fs::rename(file, sibling(aside, ending))?,
                    (true, false) => std::fs::remove_file(file)?,
                }
            }
            std::fs::rename(&self.whole, &self.database)?;
            File::open(folder(&self.database))?.sync_all()
        };
        put().map_err(|error| self.cannot(&error))
    }

    fn cannot(&self, error: &io::Error) -> Failure {
        Failure::disk(format!(
            "cannot put a new {} in place: {error}; check its disk",
            self.database.display()
        ))
    }
}
