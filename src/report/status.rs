//! The state of the meters, the uplinks, the store and the clock, with each problem in words.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    config::Config,
    model::{Blame, Failure, Result, Time, named_enum},
    policy::unvouched_leap,
    schedule::WallClock,
    store::{
        Database, disk,
        format::{self, Stage},
        free_disk_bytes,
        ledger::ledgers,
        records::losses::{self, Loss},
        sibling,
        state::{clock, cursors, tasks},
    },
    upkeep::{derivation, upgrade},
    uplink::UplinkStatus,
};

/// Below this much free space, a day's logging may not fit.
const LOW_DISK_BYTES: u64 = 20_000_000;

const LARGE_WAL_BYTES: u64 = 200_000_000;
const ENDS_A_LOSS: &str = "`meterlog status --acknowledge` ends this problem.";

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
    pub meters: Vec<MeterStatus>,
    pub uplinks: Vec<UplinkReport>,
    pub storage: StorageStatus,
    pub clock: ClockStatus,
    #[serde(skip)]
    pub unreadable: Option<Failure>,
}

impl Status {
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
                ok: false, unreadable: None, running: running.is_some(),
                site: config.site.id.clone(),
                stream: database.stream()?,
                problems: Vec::new(),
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
                        .predecessor()?.filter(|path| path.exists()).map(|path| path.display().to_string()),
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
            status.problems = status.find_problems(stage);
            if is_upgraded && !status.clock.synchronised && unvouched_leap(&clock::settings(database)?).is_some() {
                status.problems.push(
                    "The clock has leapt ahead of a time that was vouched for, so times are in doubt; check it and \
                     the network time service with `timedatectl`.".to_owned());
            }
            let losses = losses::open(database)?;
            status.problems.extend(losses.iter().map(loss_problem));
            if let Some(path) = status.storage.damaged.as_ref().filter(|_| losses.is_empty()) {
                status.problems.push(format!(
                    "A damaged database was set aside as {path}; `meterlog db salvage {path}` brings back what is \
                     sound in it. {ENDS_A_LOSS}"
                ));
            }
            if !is_upgraded && running.is_none_or(|it| it.storage_error.is_none()) {
                status
                    .problems
                    .extend(upgrade_problem(config, database, status.running));
            }
            if let Some(error) = running.and_then(|running| running.upkeep_error.as_ref()) {
                status.problems.push(format!(
                    "Upkeep fails, and is tried again each minute: {error}."
                ));
            }
            status.problems.extend(
                running.and_then(|running| Some(format!("Web: {}.", running.web_error.as_ref()?))),
            );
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
                status
                    .problems
                    .insert(0, format!("The database cannot be read: {why}."));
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

    fn find_problems(&self, stage: Stage) -> Vec<String> {
        let mut problems = Vec::new();
        if !self.running {
            problems.push(
                "The logger is not running; start it with `systemctl start meterlog` or `meterlog run`.".to_owned(),
            );
        }
        if let Some(error) = &self.storage.error {
            problems.push(format!("Readings cannot be stored: {error}."));
        } else if self
            .storage
            .free_disk_bytes
            .is_some_and(|free| free < LOW_DISK_BYTES)
        {
            problems
                .push("The disk is nearly full; free some space, or lower `max_size`.".to_owned());
        }
        // During an upgrade, the intervals are in the file twice.
        if matches!(stage, Stage::NotBegun | Stage::Done)
            && self.storage.used_bytes
                > self
                    .storage
                    .max_bytes
                    .saturating_add(self.storage.max_bytes / 10)
        {
            problems.push(
                "The database is larger than `max_size`, and energy is never dropped; raise `max_size`.".to_owned(),
            );
        }
        if self.storage.wal_bytes > LARGE_WAL_BYTES {
            problems.push(
                "The write-ahead log is growing; close the program that holds a transaction open on the database."
                    .to_owned(),
            );
        }
        if self.meters.iter().any(|meter| {
            meter
                .last_reading
                .is_some_and(|last| last - self.clock.time > 60)
        }) {
            problems.push(
                "The clock is behind the newest reading, so times are in doubt; check the network time service with \
                 `timedatectl`. If the clock is right, move the earlier records back with `meterlog db retime`.".to_owned(),
            );
        }
        // One cut cable silences many meters.
        let mut names_by_error: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        for (error, name) in self
            .meters
            .iter()
            .filter_map(|meter| Some((meter.error.as_ref()?, &meter.name)))
        {
            names_by_error.entry(error).or_default().push(name);
        }
        for (error, names) in names_by_error {
            problems.push(format!(
                "Meter{} {}: {error}.",
                if names.len() > 1 { "s" } else { "" },
                names.join(", ")
            ));
        }
        for uplink in self
            .uplinks
            .iter()
            .filter(|uplink| self.running && (!uplink.connected || uplink.error.is_some()))
        {
            let why = uplink.error.as_deref().unwrap_or("not connected yet");
            problems.push(format!(
                "Uplink {}: {why}. {} records wait in the database.",
                uplink.name, uplink.backlog
            ));
        }
        problems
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

fn loss_problem(Loss { event, times, .. }: &Loss) -> String {
    let earlier = match times {
        1 => String::new(),
        _ => format!(" `meterlog events` has {} more like it.", times - 1),
    };
    format!(
        "At {}, {}.{earlier} {ENDS_A_LOSS}",
        event.time, event.message
    )
}

fn upgrade_problem(config: &Config, database: &Database, is_running: bool) -> Option<String> {
    let why = match upgrade::require_room(database, &config.storage.path) {
        Err(failure) => failure.message,
        Ok(()) if is_running => upgrade::OLDER_LOGGER.to_owned(),
        Ok(()) => return None,
    };
    Some(format!("Upgrade: {why}."))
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
