//! `db`.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use clap::Subcommand;
use serde_json::json;

use super::{
    context::{Context, DOCUMENT},
    database::{naming_invoices, open_for_intervals, open_to_write, require_database},
    progress, restore, salvage,
};
use crate::{
    config::Config,
    daemon::control::{self, Request},
    export::{Destination, Format, records::Query},
    model::{Failure, Result, Span},
    recording,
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
    /// Put a backup in the database's place, with the logger stopped; the old database is kept
    #[command(after_help = "Example:\n  meterlog db restore /mnt/usb/meterlog.db")]
    Restore {
        /// The backup, which stays as it is
        file: PathBuf,
    },
    /// Seal every finished day, apply retention and shrink the file
    Compact,
    /// Derive the intervals from the readings again, as after a change of max_kw
    Rebuild {
        /// Only this meter [default: every one in the configuration]
        #[arg(short, long)]
        meter: Option<String>,
    },
    /// Repair a damaged database, or add the sound records of another file that this one lacks
    #[command(
        after_help = "Examples:\n  meterlog db salvage\n  meterlog db salvage meterlog.db.damaged-20261001T101500Z"
    )]
    Salvage {
        /// A database that was set aside, or a backup
        file: Option<PathBuf>,
    },
    /// Move records that a wrong clock stamped, where no rule could
    #[command(after_help = "Example:\n  meterlog db retime --from-seq 1200 --to-seq 1385 --by -2h")]
    Retime {
        /// The first record to move, as `meterlog export readings` numbers them
        #[arg(long, value_name = "SEQ")]
        from_seq: i64,
        /// The last
        #[arg(long, value_name = "SEQ")]
        to_seq: i64,
        /// How far, such as 90min or -2h; the opposite moves them back
        #[arg(long, value_name = "DURATION", allow_hyphen_values = true, value_parser = signed_seconds)]
        by: i64,
    },
}

fn signed_seconds(text: &str) -> Result<i64, String> {
    let (sign, size) = match text.strip_prefix('-') {
        Some(size) => (-1, size),
        None => (1, text.trim_start_matches('+')),
    };
    let whole = humantime::parse_duration(size)
        .ok()
        .filter(|it| it.subsec_nanos() == 0);
    let seconds = whole
        .and_then(|it| i32::try_from(it.as_secs()).ok())
        .filter(|it| *it > 0);
    seconds
        .map(|seconds| sign * i64::from(seconds))
        .ok_or_else(|| {
            "give whole seconds with a unit, such as 90min or -2h, up to 68 years".to_owned()
        })
}

pub fn run(context: &Context, command: &Db) -> Result<()> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    let path = &config.storage.path;
    if !matches!(command, Db::Salvage { file: Some(_) } | Db::Restore { .. }) {
        require_database(&config)?;
    }
    let (document, words) = match command {
        Db::Verify => {
            let Verified {
                records,
                lost,
                problems,
                unchecked,
            } = upkeep::verify(&open_for_intervals(&config)?, &config)?;
            if !problems.is_empty() {
                return Err(Failure::runtime(problems.join("\nerror: ")));
            }
            let mut words = format!("All {records} records are sound.");
            if lost > 0 {
                words += &format!(" {lost} more were lost to earlier damage.");
            }
            if !unchecked.is_empty() {
                words += &format!(
                    "\nThe intervals of {} were not checked: they are being derived again, were kept after damage, or the meter has left the configuration.",
                    unchecked.join(", ")
                );
            }
            (
                json!({ "ok": true, "records": records, "lost": lost, "unchecked": unchecked }),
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
            upkeep::compact(&open_to_write(&config)?, &config, SystemClock.read())?;
            let after = total_bytes(path);
            (
                json!({ "bytes_before": before, "bytes": after }),
                format!("The database took {before} bytes and now takes {after}."),
            )
        }
        Db::Restore { file } => restore::run(&config, file)?,
        Db::Salvage { file } => salvage::run(&config, file.as_deref())?,
        &Db::Retime {
            from_seq,
            to_seq,
            by,
        } => {
            let event = naming_invoices(&config, || {
                let database = open_to_write(&config)?;
                let now = SystemClock.now();
                let event = recording::retime(&database, &config, from_seq..=to_seq, by, now)?;
                upkeep::derive_waiting(&database, &config, now, &mut progress::of_upkeep())?;
                Ok(event)
            })?;
            (json!(event.details), format!("Done: {}.", event.message))
        }
        Db::Rebuild { meter } => {
            let meters = naming_invoices(&config, || {
                let database = open_to_write(&config)?;
                Query {
                    meter: meter.clone(),
                    span: Span::ALWAYS,
                }
                .check(&config, &database)?;
                upkeep::rebuild(
                    &database,
                    &config,
                    meter.as_deref(),
                    SystemClock.now(),
                    &mut progress::of_upkeep(),
                )
            })?;
            (
                json!({ "meters": meters }),
                format!("Derived the intervals of {} meters again.", meters.len()),
            )
        }
    };
    if !matches!(command, Db::Verify | Db::Backup { .. }) {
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
    let keepsakes = config.keepsakes();
    keepsakes
        .failures
        .iter()
        .for_each(|why| tracing::warn!("the backup lacks a file: {why}"));
    let staged = Destination::stage_beside(target).map_err(cannot)?;
    Database::open_to_read(&config.storage.path)?.back_up(staged.path(), &keepsakes.files)?;
    staged.as_file().sync_all()?;
    Ok(staged
        .persist(target)
        .map_err(|failed| cannot(failed.error))?
        .metadata()?
        .len())
}
