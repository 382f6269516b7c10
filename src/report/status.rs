//! The state of the meters, the uplinks, the store and the clock.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::problems::{self, Findings};
use crate::{
    config::Config,
    model::{Blame, Failure, Result, Time, named_enum},
    policy::{Notice, Problem},
    schedule::WallClock,
    store::{
        Database, disk,
        format::{self, Stage},
        free_disk_bytes,
        ledger::ledgers,
        sibling,
        state::{alarms, cursors, tasks},
    },
    upkeep::{derivation, upgrade},
    uplink::UplinkStatus,
};

/// What only the running logger knows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Running {
    pub uplinks: BTreeMap<String, UplinkStatus>,
    pub storage_error: Option<String>,
    /// A logger of an earlier release does not say.
    #[serde(default)]
    pub upkeep_error: Option<String>,
    #[serde(default)]
    pub is_repairing: bool,
    pub web_error: Option<String>,
    #[serde(default)]
    pub backup_error: Option<String>,
    /// None until the logger has read the stored ones.
    #[serde(default)]
    pub alarms: Option<Vec<Notice>>,
    /// Why each of these routes cannot be told, and why its heartbeat fails.
    #[serde(default)]
    pub route_errors: BTreeMap<String, String>,
    #[serde(default)]
    pub heartbeat_errors: BTreeMap<String, String>,
}

named_enum! {
    MeterState {
        Online = "online",
        Offline = "offline",
        /// It answers, but a counter is not trusted.
        Suspect = "suspect",
        /// Its first slot has not come yet.
        Waiting = "waiting",
        /// No job reads it.
        Unpolled = "unpolled",
    }
}

#[derive(Debug, Serialize)]
pub struct MeterStatus {
    pub name: String,
    pub label: Option<String>,
    pub state: MeterState,
    pub last_reading: Option<Time>,
    pub error: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct UplinkReport {
    pub name: String,
    pub connected: bool,
    pub backlog: i64,
    pub error: Option<String>,
}

#[derive(Debug, Serialize)]
pub struct StorageStatus {
    pub records: i64,
    pub used_bytes: u64,
    pub max_bytes: u64,
    pub free_disk_bytes: Option<u64>,
    pub wal_bytes: u64,
    /// A damaged database that was set aside.
    pub damaged: Option<String>,
    pub error: Option<String>,
    pub format: usize,
    /// How far an upgrade is, while intervals and bills wait for it.
    pub upgrade_percent: Option<u8>,
    /// The meters whose intervals are being derived again.
    pub deriving: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct ClockStatus {
    pub time: Time,
    pub synchronised: bool,
}

#[derive(Debug, Serialize)]
pub struct Status {
    pub ok: bool,
    pub running: bool,
    pub site: String,
    pub stream: String,
    /// Each says what to do.
    pub problems: Vec<String>,
    /// The same, as alarms take them.
    #[serde(skip)]
    pub by_subject: Vec<Problem>,
    /// Those that are raised.
    pub alarms: Vec<Notice>,
    pub meters: Vec<MeterStatus>,
    pub uplinks: Vec<UplinkReport>,
    pub storage: StorageStatus,
    pub clock: ClockStatus,
    #[serde(skip)]
    pub unreadable: Option<Failure>,
}

impl Status {
    /// The raised `[[alarm]]`s. The other alarms are among the problems.
    pub fn passed_limits(&self) -> impl Iterator<Item = &Notice> {
        self.alarms.iter().filter(|alarm| alarm.is_limit)
    }

    pub fn is_calm(&self) -> bool {
        self.ok && self.passed_limits().next().is_none()
    }

    pub fn gather(
        config: &Config,
        database: &Database,
        running: Option<&Running>,
        wall: &dyn WallClock,
    ) -> Result<Self> {
        database.snapshot(|| {
            let head = database.head()?;
            let uplinks = config.uplinks.iter().map(|uplink| {
                let stored = || {
                    Ok::<_, Failure>(UplinkStatus {
                        cursor: cursors::load(database, &uplink.name)?,
                        ..UplinkStatus::default()
                    })
                };
                let UplinkStatus {
                    connected,
                    cursor,
                    error,
                    ..
                } = running
                    .and_then(|running| running.uplinks.get(&uplink.name).cloned())
                    .map_or_else(stored, Ok)?;
                Ok(UplinkReport {
                    name: uplink.name.clone(),
                    connected,
                    backlog: if uplink.carries_backlog() {
                        (head - cursor.delivered).max(0)
                    } else {
                        0
                    },
                    error,
                })
            });
            let stage = format::stage(database)?;
            let is_upgraded = stage != Stage::NotBegun;
            let mut status = Self {
                ok: false,
                unreadable: None,
                running: running.is_some(),
                site: config.site.id.clone(),
                stream: database.stream()?,
                problems: Vec::new(),
                by_subject: Vec::new(),
                alarms: match running.and_then(|it| it.alarms.clone()) {
                    Some(raised) => raised,
                    None => alarms::load(database)?.standing(config.site.zone),
                },
                meters: meters(config, database)?,
                uplinks: uplinks.collect::<Result<_>>()?,
                storage: StorageStatus {
                    records: head,
                    used_bytes: database.used_bytes()?,
                    max_bytes: config.storage.max_size,
                    free_disk_bytes: free_disk_bytes(&config.storage.path),
                    wal_bytes: sibling(&config.storage.path, "-wal")
                        .metadata()
                        .map_or(0, |file| file.len()),
                    damaged: database
                        .predecessor()?
                        .filter(|path| path.exists())
                        .map(|path| path.display().to_string()),
                    error: storage_error(config, running),
                    format: database.format()?,
                    upgrade_percent: upgrade::percent(database)?,
                    deriving: if is_upgraded {
                        derivation::waiting(database, config)?
                    } else {
                        Vec::new()
                    },
                },
                clock: ClockStatus {
                    time: wall.now(),
                    synchronised: wall.is_synchronised(),
                },
            };
            let Findings {
                sentences,
                problems,
            } = problems::find(&status, config, database, running, stage)?;
            status.problems = sentences;
            status.by_subject = problems;
            status.ok = status.problems.is_empty();
            Ok(status)
        })
    }

    /// If the database cannot be read, that is a problem like any other.
    pub fn read(config: &Config, running: Option<&Running>, wall: &dyn WallClock) -> Result<Self> {
        let path = &config.storage.path;
        let gather = |database| Self::gather(config, &database, running, wall);
        let is_no_mistake = |why: &Failure| {
            matches!(why.blame, Blame::Damage | Blame::Disk) || disk::trouble(path).is_some()
        };
        match Database::open_to_read(path).and_then(gather) {
            Err(why) if is_no_mistake(&why) => {
                let mut status = gather(Database::temporary()?)?;
                let problem = problems::unreadable(&why);
                status.problems.insert(0, problem.message.clone());
                status.by_subject.insert(0, problem);
                Ok(Self {
                    ok: false,
                    stream: String::new(),
                    unreadable: Some(why),
                    ..status
                })
            }
            outcome => outcome,
        }
    }
}

/// The logger learns of these only at its next commit, and on such a disk may have no socket to tell of them.
fn storage_error(config: &Config, running: Option<&Running>) -> Option<String> {
    let path = &config.storage.path;
    if running.is_some_and(|it| it.is_repairing) {
        return Some(
            "the logger is repairing the database, and holds its readings until that is done"
                .to_owned(),
        );
    }
    let is_gone = running.is_some() && disk::file_bytes(path, "").unwrap_or(0) == 0;
    let gone = || {
        if disk::folder(path).exists() {
            format!(
                "{} is gone or empty; the logger makes it again when it can",
                path.display()
            )
        } else {
            disk::gone(path).message
        }
    };
    running
        .and_then(|running| running.storage_error.clone())
        .or_else(|| disk::trouble(path).map(|failure| failure.message))
        .or_else(|| is_gone.then(gone))
}

fn meters(config: &Config, database: &Database) -> Result<Vec<MeterStatus>> {
    let last_readings = tasks::last_readings(database)?;
    let problems = tasks::problems(database)?.into_iter();
    let mut problems = BTreeMap::from_iter(problems.map(|(task, miss)| (task.meter, miss.message)));
    let mut troubles = ledgers::troubles(database)?;
    let statuses = config.meters.iter().map(|meter| {
        let is_polled = config.is_polled(&meter.name);
        let last_reading = last_readings.get(&meter.name).copied();
        let error = problems.remove(&meter.name).filter(|_| is_polled);
        let trouble = troubles.remove(&meter.name);
        let state = match (&error, last_reading) {
            (Some(_), _) => MeterState::Offline,
            _ if trouble.is_some() => MeterState::Suspect,
            _ if !is_polled => MeterState::Unpolled,
            (None, Some(_)) => MeterState::Online,
            (None, None) => MeterState::Waiting,
        };
        MeterStatus {
            name: meter.name.clone(),
            label: meter.label.clone(),
            state,
            last_reading,
            error: error.or(trouble),
        }
    });
    Ok(statuses.collect())
}
