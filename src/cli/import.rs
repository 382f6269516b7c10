//! `import`.

use std::{io::Write, path::PathBuf};

use super::{
    args::choice,
    context::{Context, DOCUMENT},
    database::{naming_invoices, open_to_rehearse, open_to_write},
    progress,
};
use crate::{
    config::Config,
    daemon::control::{self, Request},
    import::{self, DateOrder, Decimal, Parsed, RepeatedHour, Settings, Source},
    model::{Blame, Failure, Result, Zone, time::DAY},
    policy::OnConflict,
    recording::{Import, Imported},
    schedule::{SystemClock, WallClock},
    store::Staging,
};

#[derive(clap::Args)]
#[command(after_help = "A file looks like this:
  time,meter,active_import_kwh
  2026-10-01 08:30,main,5010.4")]
pub struct ImportArgs {
    /// CSV with `time`, `meter` and a column for each channel; - reads standard input
    file: PathBuf,
    /// The meter, for a file with no meter column
    #[arg(short, long, value_name = "NAME")]
    meter: Option<String>,
    /// Skip this column; may be repeated
    #[arg(long, value_name = "NAME")]
    ignore_column: Vec<String>,
    /// The decimal mark [default: as the file shows]
    #[arg(long, value_parser = choice::<Decimal>(), value_name = "MARK")]
    decimal: Option<Decimal>,
    /// How to read a date such as 01/02/2026 [default: as the file shows]
    #[arg(long, value_parser = choice::<DateOrder>(), value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The zone of times that have no offset [default: the site's]
    #[arg(long, value_name = "ZONE")]
    timezone: Option<Zone>,
    /// Which of autumn's repeated hours is meant, where the order of rows does not tell
    #[arg(long, value_parser = choice::<RepeatedHour>(), value_name = "WHICH")]
    repeated_hour: Option<RepeatedHour>,
    /// What to do with a value that contradicts a stored one, or another row
    #[arg(long, value_parser = choice::<OnConflict>(), default_value = "refuse", value_name = "ACTION")]
    on_conflict: OnConflict,
    /// Accept times more than a day ahead of this computer's clock
    #[arg(long)]
    allow_future: bool,
    /// Take a file that was refused as implausible
    #[arg(long)]
    force: bool,
    /// Check the file and report what it would add, but change nothing
    #[arg(long)]
    dry_run: bool,
}

#[derive(serde::Serialize)]
struct Summary {
    dry_run: bool,
    #[serde(flatten)]
    imported: Imported,
    #[serde(flatten)]
    parsed: Parsed,
}

pub fn run(context: &Context, args: &ImportArgs) -> Result<()> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    let file = args.file.canonicalize().ok();
    if file.is_some()
        && context
            .options
            .output
            .as_ref()
            .and_then(|output| output.canonicalize().ok())
            == file
    {
        return Err(Failure::input(
            "--output would overwrite the file to import; choose another name",
        ));
    }
    let loaded = match args.dry_run {
        true => load(&config, args),
        false => naming_invoices(&config, || load(&config, args)),
    };
    let summary = loaded.map_err(|failure| match failure.blame {
        Blame::Input if args.file.as_os_str() == "-" => failure.context("standard input"),
        Blame::Input => failure.context(args.file.display()),
        _ => failure.context(format_args!("importing {}", args.file.display())),
    })?;
    if !args.dry_run {
        // The import stands even if a running logger does not hear of it at once.
        let _ = control::ask::<()>(&config.storage.path, &Request::Refresh);
    }
    context.present(style, &summary, |out| {
        Ok(describe(&summary, args.on_conflict, style.zone, out)?)
    })
}

fn load(config: &Config, args: &ImportArgs) -> Result<Summary> {
    let settings = Settings {
        meter: args.meter.clone(),
        ignored_columns: args.ignore_column.clone(),
        decimal: args.decimal,
        date_order: args.date_order,
        zone: args.timezone,
        repeated_hour: args.repeated_hour,
        latest: (!args.allow_future).then(|| SystemClock.now() + DAY),
    };
    let source = Source::open(&args.file)?;
    let mut staging = Staging::new()?;
    let parsed = import::parse(
        &source,
        config,
        &settings,
        &mut |row, meter, time, values| staging.add(row, meter, time, values),
        &mut progress::bar("Reading"),
    )?;
    let database = if args.dry_run {
        open_to_rehearse(config)?
    } else {
        open_to_write(config)?
    };
    let import = Import {
        config,
        file: &args.file.to_string_lossy(),
        on_conflict: args.on_conflict,
        rows: parsed.rows,
        force: args.force,
        now: SystemClock.now(),
    };
    let store = || import.store(staging, &database, &mut progress::bar("Storing"));
    let imported = if args.dry_run {
        database.rehearse(store)?
    } else {
        database.transact(store)?
    };
    Ok(Summary {
        dry_run: args.dry_run,
        imported,
        parsed,
    })
}

fn describe(
    summary: &Summary,
    on_conflict: OnConflict,
    zone: Zone,
    out: &mut dyn Write,
) -> std::io::Result<()> {
    const MOST_NAMES: usize = 8;
    let Summary {
        dry_run,
        imported,
        parsed,
    } = summary;
    let mut line =
        |label: &str, value: &dyn std::fmt::Display| writeln!(out, "{label:<10} {value}");
    line("Rows", &parsed.rows)?;
    line(
        "Period",
        &format_args!(
            "{} to {}",
            parsed.first.on_the_wall(zone),
            parsed.last.on_the_wall(zone)
        ),
    )?;
    match imported.meters.len() {
        0 => {}
        1..=MOST_NAMES => line("Meters", &imported.meters.join(", "))?,
        count => line("Meters", &count)?,
    }
    line("Added", &imported.counts.added)?;
    line("Unchanged", &imported.counts.unchanged)?;
    if imported.counts.conflicts > 0 {
        let outcome = if on_conflict == OnConflict::Replace {
            "replaced"
        } else {
            "the earlier value is kept"
        };
        line(
            "Conflicts",
            &format_args!("{} ({outcome})", imported.counts.conflicts),
        )?;
    }
    if imported.counts.suspect_values > 0 {
        line(
            "Suspect",
            &format_args!(
                "{} (counters that fell or leapt; see `meterlog events`)",
                imported.counts.suspect_values
            ),
        )?;
    }
    parsed
        .notes
        .iter()
        .try_for_each(|note| line("Note", note))?;
    if *dry_run {
        writeln!(out, "This was a dry run: nothing is stored.")?;
    }
    Ok(())
}
