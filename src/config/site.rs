//! `[site]` and `[storage]`.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use super::names;
use crate::{
    document::{Entry, Section},
    model::{Exact, Result, Zone},
};

const DEFAULT_MAX_SIZE: u64 = 4_000_000_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Site {
    pub id: String,
    pub zone: Zone,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Storage {
    pub path: PathBuf,
    /// None keeps live values until `max_size` needs their room.
    pub keep_live: Option<Duration>,
    pub max_size: u64,
    pub backups: Option<Backups>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Backups {
    pub folder: PathBuf,
    pub every: Duration,
    pub keep: usize,
}

pub fn site(root: &Section<'_>) -> Result<Site> {
    let section = root.maybe("site", |entry| entry.section(&["id", "timezone"]))?;
    let get = |key| section.as_ref().and_then(|section| section.get(key));
    Ok(Site {
        id: get("id")
            .map(names::name)
            .transpose()?
            .unwrap_or_else(|| "site".to_owned()),
        zone: get("timezone")
            .map(Entry::parsed)
            .transpose()?
            .unwrap_or_else(system_zone),
    })
}

fn system_zone() -> Zone {
    let from_variable = std::env::var("TZ")
        .ok()
        .and_then(|name| name.trim_start_matches(':').parse().ok());
    from_variable
        .or_else(|| iana_time_zone::get_timezone().ok()?.parse().ok())
        .unwrap_or(Zone::UTC)
}

pub fn storage(root: &Section<'_>, folder: &Path) -> Result<Storage> {
    let section = root.maybe("storage", |entry| {
        entry.section(&[
            "path",
            "keep_live",
            "max_size",
            "backup_dir",
            "backup_every",
            "backup_keep",
        ])
    })?;
    let get = |key| section.as_ref().and_then(|section| section.get(key));
    let default_path = if folder.starts_with("/etc") {
        "/var/lib/meterlog/meterlog.db"
    } else {
        "meterlog.db"
    };
    let path = folder.join(
        get("path")
            .map(Entry::text)
            .transpose()?
            .unwrap_or(default_path),
    );
    if let Some(entry) = get("path").filter(|_| path.is_dir()) {
        return Err(
            entry.error("this is a folder; name the database file in it, as in \"/var/lib/meterlog/meterlog.db\"")
        );
    }
    let keep_live = get("keep_live").filter(|entry| entry.text() != Ok("forever"));
    Ok(Storage {
        path,
        backups: section
            .as_ref()
            .map_or(Ok(None), |section| backups(section, folder))?,
        keep_live: keep_live
            .map(|entry| {
                entry.duration(Duration::from_secs(1)..=Duration::from_secs(100 * 31_557_600))
            })
            .transpose()?,
        max_size: get("max_size")
            .map(size)
            .transpose()?
            .unwrap_or(DEFAULT_MAX_SIZE),
    })
}

fn backups(section: &Section<'_>, folder: &Path) -> Result<Option<Backups>> {
    const DAY: Duration = Duration::from_secs(24 * 3600);
    let Some(entry) = section.get("backup_dir") else {
        section.forbid(
            &["backup_every", "backup_keep"],
            "it needs `backup_dir`; add that",
        )?;
        return Ok(None);
    };
    Ok(Some(Backups {
        folder: folder.join(names::label(entry)?),
        every: section.or("backup_every", DAY, |it| {
            it.duration(Duration::from_secs(1)..=366 * DAY)
        })?,
        keep: section.or("backup_keep", 7, |it| it.integer(1..=10_000))?,
    }))
}

fn size(entry: Entry<'_>) -> Result<u64> {
    const UNITS: [(&str, i64); 8] = [
        ("kb", 1_000),
        ("mb", 1_000_000),
        ("gb", 1_000_000_000),
        ("tb", 1_000_000_000_000),
        ("kib", 1 << 10),
        ("mib", 1 << 20),
        ("gib", 1 << 30),
        ("tib", 1 << 40),
    ];
    let text = entry.text().unwrap_or_default().to_lowercase();
    let bytes = UNITS.iter().find_map(|(unit, factor)| {
        text.strip_suffix(unit)?
            .trim()
            .parse::<Exact>()
            .ok()?
            .checked_mul((*factor).into())?
            .rounded_to(0)
    });
    let enough = bytes
        .and_then(|bytes| u64::try_from(bytes).ok())
        .filter(|bytes| *bytes >= 100_000);
    enough.ok_or_else(|| {
        entry.error(
            "give a size of at least 100 kB with its unit, in quotes, such as \"500MB\" or \"4GB\"",
        )
    })
}
