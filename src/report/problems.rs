//! What fails `status`, each in words that say what to do, and under the name that its alarm has.

use std::collections::BTreeMap;

use super::{MeterState, Running, Status};
use crate::{
    config::Config,
    model::Result,
    policy::{Problem, Subject, unvouched_leap},
    store::{
        Database,
        format::Stage,
        records::losses::{self, Loss},
        state::clock,
    },
    upkeep::upgrade,
};

/// Below this much free space, a day's logging may not fit.
const LOW_DISK_BYTES: u64 = 20_000_000;
const LARGE_WAL_BYTES: u64 = 200_000_000;
const ENDS_A_LOSS: &str = "`meterlog status --acknowledge` ends this problem.";
/// Begins the name of a heartbeat's problem, which must not hold back the heartbeat.
pub const HEARTBEAT: &str = "heartbeat of ";
pub const ROUTE: &str = "notify ";

pub fn unreadable(why: impl std::fmt::Display) -> Problem {
    Problem {
        subject: Subject::of_problem("database", None),
        message: format!("The database cannot be read: {why}."),
        is_covered: false,
    }
}

#[derive(Default)]
pub struct Findings {
    pub sentences: Vec<String>,
    pub problems: Vec<Problem>,
}

pub fn find(
    status: &Status,
    config: &Config,
    database: &Database,
    running: Option<&Running>,
    stage: Stage,
) -> Result<Findings> {
    let mut found = Findings::default();
    let is_upgraded = stage != Stage::NotBegun;
    if !status.running {
        found.add("logger", "The logger is not running; start it with `systemctl start meterlog` or `meterlog run`.");
    }
    found.of_storage(status, stage);
    let is_ahead = |last| last - status.clock.time > 60;
    if status
        .meters
        .iter()
        .any(|meter| meter.last_reading.is_some_and(is_ahead))
    {
        found.add(
            "clock behind",
            "The clock is behind the newest reading, so times are in doubt; check the network time service with \
             `timedatectl`. If the clock is right, move the earlier records back with `meterlog db retime`.",
        );
    }
    found.of_meters(status, config);
    for uplink in status
        .uplinks
        .iter()
        .filter(|it| status.running && (!it.connected || it.error.is_some()))
    {
        let why = uplink.error.as_deref().unwrap_or("not connected yet");
        let message = format!(
            "Uplink {}: {why}. {} records wait in the database.",
            uplink.name, uplink.backlog
        );
        found.add(format!("uplink {}", uplink.name), message);
    }
    if is_upgraded
        && !status.clock.synchronised
        && unvouched_leap(&clock::settings(database)?).is_some()
    {
        found.add(
            "clock ahead",
            "The clock has leapt ahead of a time that was vouched for, so times are in doubt; check it and the network \
             time service with `timedatectl`.",
        );
    }
    found.of_losses(status, &losses::open(database)?);
    if !is_upgraded && running.is_none_or(|it| it.storage_error.is_none()) {
        let room = upgrade::require_room(database, &config.storage.path)
            .err()
            .map(|it| it.message);
        if let Some(why) = room.or(status.running.then(|| upgrade::OLDER_LOGGER.to_owned())) {
            found.add("upgrade", format!("Upgrade: {why}."));
        }
    }
    running
        .into_iter()
        .for_each(|running| found.of_tasks(running));
    Ok(found)
}

impl Findings {
    fn add(&mut self, name: impl Into<String>, message: impl Into<String>) {
        let message = message.into();
        self.sentences.push(message.clone());
        self.problems.push(Problem {
            subject: Subject::of_problem(name, None),
            message,
            is_covered: false,
        });
    }

    fn of_storage(&mut self, status: &Status, stage: Stage) {
        let storage = &status.storage;
        if let Some(error) = &storage.error {
            self.add("storage", format!("Readings cannot be stored: {error}."));
        } else if storage
            .free_disk_bytes
            .is_some_and(|free| free < LOW_DISK_BYTES)
        {
            self.add(
                "disk space",
                "The disk is nearly full; free some space, or lower `max_size`.",
            );
        }
        // During an upgrade, the intervals are in the file twice.
        if matches!(stage, Stage::NotBegun | Stage::Done)
            && storage.used_bytes > storage.max_bytes.saturating_add(storage.max_bytes / 10)
        {
            self.add("database size", "The database is larger than `max_size`, and energy is never dropped; raise `max_size`.");
        }
        if storage.wal_bytes > LARGE_WAL_BYTES {
            self.add("write-ahead log", "The write-ahead log is growing; close the program that holds a transaction open on the database.");
        }
    }

    /// One cut cable silences many meters. They make one sentence, and if they are all of a bus, one alarm.
    fn of_meters(&mut self, status: &Status, config: &Config) {
        let mut names_by_error: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        let mut by_bus: BTreeMap<&str, Vec<_>> = BTreeMap::new();
        for (meter, configured) in status.meters.iter().zip(&config.meters) {
            meter
                .error
                .iter()
                .for_each(|error| names_by_error.entry(error).or_default().push(&meter.name));
            let bus = configured
                .wiring
                .as_ref()
                .filter(|_| config.is_polled(&meter.name));
            by_bus
                .entry(bus.map_or("", |it| &it.bus))
                .or_default()
                .push(meter);
        }
        for (error, names) in names_by_error {
            self.sentences.push(format!(
                "Meter{} {}: {error}.",
                if names.len() > 1 { "s" } else { "" },
                names.join(", ")
            ));
        }
        for (bus, meters) in by_bus {
            let is_dead = !bus.is_empty()
                && meters.len() > 1
                && meters.iter().all(|it| it.state == MeterState::Offline);
            if let Some(error) = meters[0].error.as_ref().filter(|_| is_dead) {
                self.problems.push(Problem {
                    subject: Subject::of_problem(format!("bus {bus}"), None),
                    message: format!(
                        "None of the {} meters on bus {bus} can be read. Meter {}: {error}.",
                        meters.len(),
                        meters[0].name
                    ),
                    is_covered: false,
                });
            }
            self.problems.extend(meters.iter().filter_map(|meter| {
                Some(Problem {
                    subject: Subject::of_problem("meter", Some(&meter.name)),
                    message: format!(
                        "Meter {}: {}.",
                        config.described(&meter.name),
                        meter.error.as_ref()?
                    ),
                    is_covered: is_dead,
                })
            }));
        }
    }

    fn of_losses(&mut self, status: &Status, losses: &[Loss]) {
        for Loss { event, times, .. } in losses {
            let earlier = match times {
                1 => String::new(),
                _ => format!(" `meterlog events` has {} more like it.", times - 1),
            };
            let name = event.loss_subject().unwrap_or_default();
            self.add(
                name.trim(),
                format!(
                    "At {}, {}.{earlier} {ENDS_A_LOSS}",
                    event.time, event.message
                ),
            );
        }
        if let Some(path) = status
            .storage
            .damaged
            .as_ref()
            .filter(|_| losses.is_empty())
        {
            let message = format!(
                "A damaged database was set aside as {path}; `meterlog db salvage {path}` brings back what is sound in it. {ENDS_A_LOSS}"
            );
            self.add("damaged database", message);
        }
    }

    fn of_tasks(&mut self, running: &Running) {
        if let Some(error) = &running.upkeep_error {
            self.add(
                "upkeep",
                format!("Upkeep fails, and is tried again each minute: {error}."),
            );
        }
        if let Some(error) = &running.backup_error {
            self.add("backup", format!("The backup fails: {error}."));
        }
        if let Some(error) = &running.web_error {
            self.add("web", format!("Web: {error}."));
        }
        for (route, error) in &running.route_errors {
            self.add(
                format!("{ROUTE}{route}"),
                format!("Notify {route}: {error}. `meterlog notify test` tries it."),
            );
        }
        for (route, error) in &running.heartbeat_errors {
            self.add(
                format!("{HEARTBEAT}{route}"),
                format!("The heartbeat of notify {route} fails: {error}."),
            );
        }
    }
}
