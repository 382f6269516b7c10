//! `status`.

use std::{io::Write, process::ExitCode};

use super::{
    context::{Context, DOCUMENT},
    database::open_to_write,
    stderr::say,
};
use crate::{
    config::Config,
    daemon::control::{self, Request},
    export::{Field, Sheet},
    model::{Blame, Result},
    recording,
    report::{MeterStatus, Running, Status, UplinkReport},
    schedule::{SystemClock, WallClock},
    store::{Beacon, Database, LoggerLock},
};

fn acknowledge(config: &Config) -> Result<()> {
    let path = &config.storage.path;
    if recording::unacknowledged(&Database::open_to_read(path)?)?.is_empty() {
        say("There is no past loss and no swap to acknowledge.");
        return Ok(());
    }
    for loss in recording::acknowledge(&open_to_write(config)?, SystemClock.now())? {
        say(format_args!("Acknowledged: {loss}."));
    }
    let _ = control::ask::<()>(path, &Request::Refresh);
    Ok(())
}

pub fn run(context: &Context, acknowledges: bool) -> Result<ExitCode> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    if acknowledges {
        acknowledge(&config)?;
    }
    let path = &config.storage.path;
    // A logger that is still starting holds the lock before it listens.
    let running = control::ask(path, &Request::Status)?.or_else(|| {
        (LoggerLock::is_held(path) || Beacon::is_lit_without_lock(path)).then(Running::default)
    });
    let status = Status::read(&config, running.as_ref(), &SystemClock)?;
    if let Some(failure) = status
        .unreadable
        .clone()
        .filter(|it| it.blame == Blame::Damage)
    {
        let _ = control::ask::<()>(path, &Request::Damaged(failure));
    }
    context.present(style, &status, |out| {
        if status.is_calm() {
            writeln!(out, "All is well at {}.", status.site)?;
        }
        status
            .problems
            .iter()
            .try_for_each(|problem| writeln!(out, "! {problem}"))?;
        for alarm in status.passed_limits() {
            writeln!(out, "Alarm {}: {}", alarm.name, alarm.message)?;
        }
        if let Some(percent) = status.storage.upgrade_percent {
            writeln!(
                out,
                "The upgrade of the database is {percent}% done; intervals and bills wait for it."
            )?;
        } else if let count @ 1.. = status.storage.deriving.len() {
            writeln!(
                out,
                "The intervals of {count} of the meters are still to be derived again."
            )?;
        }
        writeln!(out)?;
        let row = |meter: &MeterStatus| {
            vec![
                Field::text(&meter.name),
                Field::text(meter.state),
                Field::maybe(meter.last_reading, Field::Utc),
            ]
        };
        Sheet::write_all(
            "Meters",
            &["meter", "state", "last reading"],
            status.meters.iter().map(row),
            style,
            out,
        )?;
        if !status.uplinks.is_empty() {
            writeln!(out)?;
            let row = |uplink: &UplinkReport| {
                vec![
                    Field::text(&uplink.name),
                    Field::Flag(uplink.connected),
                    Field::count(uplink.backlog),
                ]
            };
            Sheet::write_all(
                "Uplinks",
                &["uplink", "connected", "backlog"],
                status.uplinks.iter().map(row),
                style,
                out,
            )?;
        }
        let clock = if status.clock.synchronised {
            "synchronised"
        } else {
            "not synchronised"
        };
        Ok(writeln!(
            out,
            "\n{} records in {:.1} MB; the clock is {clock}.",
            status.storage.records,
            status.storage.used_bytes as f64 / 1e6
        )?)
    })?;
    Ok(if status.ok {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}
