//! Backups: making one that is known to be sound, and keeping the newest in a folder.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
};

use super::verify::verify_records;
use crate::{
    config::{Backups, Keepsake},
    model::{Failure, Result, Time},
    store::{
        Database,
        disk::{MOUNT_POINTS, device},
        records::lost,
        sibling,
    },
};

pub fn verify(file: &Path) -> Result<()> {
    let copy = Database::open_existing(file)?;
    verify_records(&copy)?
        .problems
        .pop()
        .map_or(Ok(()), |problem| Err(Failure::runtime(problem)))
}

/// What to add for the packaged service to reach this folder, if anything.
pub fn sandbox_advice(folder: &Path) -> Option<String> {
    let is_open = MOUNT_POINTS
        .iter()
        .chain(&["/var/lib/meterlog"])
        .any(|open| folder.starts_with(open));
    (!is_open).then(|| {
        format!(
            "the packaged service can write backups only under /mnt and /media; mount the disk there, or add \
             `ReadWritePaths=-{}` under [Service] with `systemctl edit meterlog`",
            folder.display()
        )
    })
}

pub fn require_folder(folder: &Path) -> Result<()> {
    let why = match device(folder).filter(|_| folder.is_dir()) {
        None => "is missing, or is not a folder; mount its disk, and make the folder there",
        own if own == device("/".as_ref())
            && MOUNT_POINTS.iter().any(|it| folder.starts_with(it)) =>
        {
            "is on the system's own card; mount its disk"
        }
        Some(_) => return Ok(()),
    };
    Err(Failure::runtime(format!("{} {why}", folder.display())))
}

/// The backups of one stream in a folder. They are numbered, since a clock can be wrong.
pub struct Shelf<'a> {
    settings: &'a Backups,
    prefix: String,
    /// Oldest first.
    kept: Vec<(u32, Time, PathBuf)>,
}

fn number_and_time(name: &str) -> Option<(u32, Time)> {
    let (number, stamp) = name.strip_suffix("Z.db")?.split_once('-')?;
    Some((
        number.parse().ok()?,
        Time::from_utc(jiff::civil::DateTime::strptime("%Y%m%dT%H%M%S", stamp).ok()?),
    ))
}

impl<'a> Shelf<'a> {
    pub fn read(settings: &'a Backups, stream: &str) -> Result<Self> {
        require_folder(&settings.folder)?;
        let prefix = format!("meterlog-{stream}-");
        let mut kept = Vec::new();
        for entry in settings
            .folder
            .read_dir()
            .map_err(|error| unusable(settings, &error))?
        {
            let entry = entry.map_err(|error| unusable(settings, &error))?;
            let own = entry
                .file_name()
                .to_str()
                .and_then(|name| number_and_time(name.strip_prefix(&prefix)?));
            kept.extend(own.map(|(number, time)| (number, time, entry.path())));
        }
        kept.sort();
        Ok(Self {
            settings,
            prefix,
            kept,
        })
    }

    /// One that lies far ahead was made on a wrong clock, and must not put off the next.
    pub fn is_due(&self, now: Time) -> bool {
        self.kept.last().is_none_or(|(_, time, _)| {
            (now - *time).unsigned_abs() >= self.settings.every.as_secs()
        })
    }

    /// The oldest go only once the new one is whole.
    pub fn add(
        mut self,
        database: &Database,
        keepsakes: &[Keepsake],
        now: Time,
    ) -> Result<PathBuf> {
        let folder = &self.settings.folder;
        let cannot = |error: io::Error| unusable(self.settings, &error);
        let draft = folder.join(format!("{}draft.part", self.prefix));
        let discard_draft =
            || ["-journal", ""].map(|ending| fs::remove_file(sibling(&draft, ending)).is_ok());
        let number = self
            .kept
            .last()
            .map_or(1, |(number, ..)| number.saturating_add(1));
        let file = folder.join(format!(
            "{}{number:06}-{}Z.db",
            self.prefix,
            now.utc().strftime("%Y%m%dT%H%M%S")
        ));
        let write = || {
            let created = File::create_new(&draft).map_err(cannot)?;
            database
                .back_up(&draft, keepsakes)
                .map_err(|why| why.context(format!("cannot copy to {}", folder.display())))?;
            created.sync_all().map_err(cannot)?;
            // So that it is read back from the disk, and not from memory.
            let _ = rustix::fs::fadvise(&created, 0, None, rustix::fs::Advice::DontNeed);
            verify(&draft).map_err(|why| {
                Failure::runtime(format!(
                    "the copy is not sound ({}); run `meterlog db verify`, and check the disk",
                    why.message
                ))
            })?;
            fs::rename(&draft, &file)
                .and_then(|()| File::open(folder)?.sync_all())
                .map_err(cannot)
        };
        discard_draft();
        let written = write();
        discard_draft();
        written?;
        // The one before a loss may be all that holds those records, so it takes a name that is never deleted.
        let lost_in = |file: &Path| lost::count(&Database::open_existing(file)?);
        let lost = lost_in(&file)?;
        if let Some((.., fuller)) = self
            .kept
            .pop_if(|(.., old)| lost > 0 && lost_in(old).is_ok_and(|then| then < lost))
        {
            fs::rename(&fuller, fuller.with_extension("before-damage.db")).map_err(cannot)?;
        }
        let surplus = (self.kept.len() + 1).saturating_sub(self.settings.keep);
        self.kept[..surplus]
            .iter()
            .try_for_each(|(.., old)| fs::remove_file(old))
            .map_err(cannot)?;
        Ok(file)
    }
}

fn unusable(settings: &Backups, error: &io::Error) -> Failure {
    let advice = sandbox_advice(&settings.folder)
        .filter(|_| error.kind() == io::ErrorKind::ReadOnlyFilesystem);
    let advice = advice
        .as_deref()
        .unwrap_or("check that its disk has room, and that the logger's user may write there");
    Failure::runtime(format!(
        "cannot use {} ({error}); {advice}",
        settings.folder.display()
    ))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{config::Config, testing::minute};

    fn site(folder: &Path) -> (Config, Database) {
        let text = "[site]\ntimezone = \"UTC\"\n[storage]\nbackup_dir = \".\"\nbackup_keep = 2";
        (
            Config::parse(text, &folder.join("meterlog.toml")).unwrap(),
            Database::temporary().unwrap(),
        )
    }

    fn shelf<'a>(config: &'a Config, stream: &str) -> Shelf<'a> {
        Shelf::read(config.storage.backups.as_ref().unwrap(), stream).unwrap()
    }

    #[test]
    fn the_last_made_stay_whatever_the_clock_said_and_another_streams_are_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let (config, database) = site(folder.path());
        let shelf = |stream| shelf(&config, stream);
        let other = shelf("b").add(&database, &[], minute(0)).unwrap();
        let made = [0, 9999, 1].map(|day| {
            assert!(shelf("a").is_due(minute(1440 * day)));
            shelf("a").add(&database, &[], minute(1440 * day)).unwrap()
        });
        assert_eq!(made.map(|file| file.exists()), [false, true, true]);
        assert!(other.exists() && !shelf("a").is_due(minute(2879)));
    }

    #[test]
    fn a_copy_that_lacks_records_is_not_kept_and_pushes_out_no_good_one() {
        let folder = tempfile::tempdir().unwrap();
        let (config, database) = site(folder.path());
        let add = |day| shelf(&config, "a").add(&database, &[], minute(day));
        let good = [1, 2].map(|day| add(day).unwrap());
        database
            .sql()
            .execute_batch("UPDATE meta SET value = 5 WHERE key = 'sealed_through'")
            .unwrap();
        assert!(add(3).unwrap_err().message.contains("not sound"));
        assert!(
            good.iter().all(|file| file.exists()) && folder.path().read_dir().unwrap().count() == 2
        );
    }

    #[test]
    fn the_last_backup_before_a_loss_of_records_is_never_deleted() {
        let folder = tempfile::tempdir().unwrap();
        let (config, database) = site(folder.path());
        let add = |day| {
            shelf(&config, "a")
                .add(&database, &[], minute(day))
                .unwrap()
        };
        let fuller = add(0).with_extension("before-damage.db");
        lost::write_off(&database, 5, minute(0)).unwrap();
        assert_eq!(
            [1, 2, 3].map(add).map(|file| file.exists()),
            [false, true, true]
        );
        assert!(fuller.exists() && folder.path().read_dir().unwrap().count() == 3);
    }
}
