//! `status`.

use std::{io::Write, process::ExitCode};

use super::context::{Context, DOCUMENT};
use crate::{
    daemon::control::{self, Request},
    export::{Field, Sheet},
    model::Result,
    report::{MeterStatus, Running, Status, UplinkReport},
    schedule::SystemClock,
    store::{Database, LoggerLock},
};

pub fn run(context: &Context) -> Result<ExitCode> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    let path = &config.storage.path;
    // A logger that is still starting holds the lock before it listens.
    let running = control::ask(path, &Request::Status)?
        .or_else(|| LoggerLock::is_held(path).then(Running::default));
    let status = Status::gather(
        &config,
        &Database::open_to_read(path)?,
        running.as_ref(),
        &SystemClock,
    )?;
    context.present(style, &status, |out| {
        if status.ok {
            writeln!(out, "All is well at {}.", status.site)?;
        }
        status
            .problems
            .iter()
            .try_for_each(|problem| writeln!(out, "! {problem}"))?;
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
