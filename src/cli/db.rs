//! `db`.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use clap::Subcommand;
use serde_json::json;

use super::{
    context::{Context, DOCUMENT},
    database::{open_for_intervals, open_to_write},
    progress,
};
use crate::{
    config::Config,
    daemon::control::{self, Request},
    export::{Destination, Format, records::Query},
    model::{Failure, Result, Span},
    schedule::{SystemClock, WallClock},
    store::{Database, sibling, total_bytes},
    upkeep::{self, Verified},
};

#[derive(Subcommand)]
pub enum Db {
    /// Check the file, every record, and that the intervals follow from the readings
    Verify,
    /// Write a consistent copy, also while logging
    #[command(after_help = "Example:\n  meterlog db backup /mnt/usb/meterlog.db")]
    Backup {
        /// Where to; --output will do too
        file: Option<PathBuf>,
    },
    /// Seal every finished day, apply retention and shrink the file
    Compact,
    /// Derive the intervals from the readings again, as after a change of max_kw
    Rebuild {
        /// Only this meter [default: every one in the configuration]
        #[arg(short, long)]
        meter: Option<String>,
    },
}

pub fn run(context: &Context, command: &Db) -> Result<()> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    let path = &config.storage.path;
    if !path.exists() {
        return Err(Failure::runtime(format!(
            "there is no database at {} yet; `meterlog run` or `meterlog import` makes it",
            path.display()
        )));
    }
    let (document, words) = match command {
        Db::Verify => {
            let Verified {
                records,
                problems,
                unchecked,
            } = upkeep::verify(&open_for_intervals(&config)?, &config)?;
            if !problems.is_empty() {
                return Err(Failure::runtime(problems.join("\nerror: ")));
            }
            let mut words = format!("All {records} records are sound.");
            if !unchecked.is_empty() {
                words += &format!(
                    "\nThe intervals of {} were not checked: they are being derived again, or the meter has left the configuration.",
                    unchecked.join(", ")
                );
            }
            (
                json!({ "ok": true, "records": records, "unchecked": unchecked }),
                words,
            )
        }
        Db::Backup { file } => {
            let target = file
                .as_ref()
                .or(context.options.output.as_ref())
                .ok_or_else(|| {
                    Failure::input("name the copy, as in `meterlog db backup copy.db`")
                })?;
            let bytes = backup(&config, target)?;
            let document = json!({ "file": target.to_string_lossy(), "bytes": bytes });
            let words = format!("Wrote {} ({bytes} bytes).", target.display());
            if file.is_none() {
                return Ok(writeln!(
                    std::io::stdout(),
                    "{}",
                    if style.format == Format::Json {
                        document.to_string()
                    } else {
                        words
                    }
                )?);
            }
            (document, words)
        }
        Db::Compact => {
            let before = total_bytes(path);
            upkeep::compact(&open_to_write(&config)?, &config, SystemClock.now())?;
            let after = total_bytes(path);
            (
                json!({ "bytes_before": before, "bytes": after }),
                format!("The database took {before} bytes and now takes {after}."),
            )
        }
        Db::Rebuild { meter } => {
            let database = open_to_write(&config)?;
            Query {
                meter: meter.clone(),
                span: Span::ALWAYS,
            }
            .check(&config, &database)?;
            let meters = upkeep::rebuild(
                &database,
                &config,
                meter.as_deref(),
                SystemClock.now(),
                &mut progress::of_upkeep(),
            )?;
            (
                json!({ "meters": meters }),
                format!("Derived the intervals of {} meters again.", meters.len()),
            )
        }
    };
    if matches!(command, Db::Compact | Db::Rebuild { .. }) {
        let _ = control::ask::<()>(path, &Request::Refresh);
    }
    context.present(style, &document, |out| Ok(writeln!(out, "{words}")?))
}

fn backup(config: &Config, target: &Path) -> Result<u64> {
    let cannot = |error: std::io::Error| {
        Failure::input(format!(
            "cannot write {}: {error}; name a file in a folder that you may write to",
            target.display()
        ))
    };
    let needed = ["", "-wal", "-shm"].map(|ending| sibling(&config.storage.path, ending));
    if target.canonicalize().is_ok_and(|target| {
        !target.is_file()
            || needed.contains(&target)
            || config.path.canonicalize().is_ok_and(|path| path == target)
    }) {
        return Err(Failure::input(format!(
            "{} is not a file that a backup may replace; choose another name",
            target.display()
        )));
    }
    let staged = Destination::stage_beside(target).map_err(cannot)?;
    Database::open_to_read(&config.storage.path)?.back_up(staged.path())?;
    staged.as_file().sync_all()?;
    Ok(staged
        .persist(target)
        .map_err(|failed| cannot(failed.error))?
        .metadata()?
        .len())
}
