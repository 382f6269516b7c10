//! `import` and `imports`.

use std::path::{Path, PathBuf};

use super::{
    args::choice,
    context::{Context, DOCUMENT, LIST},
    database::{open_to_rehearse, open_to_write, require_database},
    import_summary::{self, Summary, Taken},
    progress,
};
use crate::{
    config::Config,
    daemon::control::{self, Request},
    export::{Field, Format, Sheet, write_document},
    import::{
        self, DateOrder, Decimal, Mapping, RepeatedHour, Settings, Source, Stamps, Unit, Values,
    },
    invoicing::Watch,
    model::{Blame, Failure, Result, Time, Zone, time::DAY},
    policy::OnConflict,
    recording::{self, Import},
    schedule::{SystemClock, WallClock},
    store::{Database, Staging, records::imports},
};

const OTHER_TABLES: &str = "For a table of no known layout";

#[derive(clap::Args)]
#[command(after_help = "Examples:
  meterlog import download.csv --meter main --dry-run
  meterlog import readings.xlsx
  meterlog import old.csv --meter main --column 'Usage=active_import_kwh' --values interval --stamps end --unit Wh
  meterlog import --undo 3

A file of your own looks like this:
  time,meter,active_import_kwh
  2026-10-01 08:30,main,5010.4")]
pub struct ImportArgs {
    /// A grid operator's download, another logger's export or a sheet of readings; - reads standard input
    #[arg(required_unless_present = "undo")]
    file: Option<PathBuf>,
    /// Take back the import that `meterlog imports` lists under this id
    #[arg(long, value_name = "ID", conflicts_with_all = ["file", "meter", "only"])]
    undo: Option<i64>,
    /// The meter, for a file that does not name one of the configuration
    #[arg(short, long, value_name = "NAME")]
    meter: Option<String>,
    /// Of the meters in the file, read only the one with this id
    #[arg(long, value_name = "ID")]
    only: Option<String>,
    /// Report what it would change, but change nothing
    #[arg(long)]
    dry_run: bool,
    /// The zone of times that have no offset [default: the site's]
    #[arg(long, value_name = "ZONE")]
    timezone: Option<Zone>,
    /// What to do with a value that contradicts a stored one, or another row
    #[arg(long, value_parser = choice::<OnConflict>(), default_value = "refuse", value_name = "ACTION")]
    on_conflict: OnConflict,
    /// Take a file that was refused as implausible
    #[arg(long)]
    force: bool,
    /// Accept times more than a day ahead of this computer's clock
    #[arg(long)]
    allow_future: bool,
    /// A built-in layout, a layout file, or `none` [default: as the header shows]
    #[arg(long, value_name = "NAME|FILE")]
    layout: Option<String>,
    /// What a column holds: a channel, a meter, `time`, `end`, `meter` or `net`; may be repeated
    #[arg(long, value_name = "HEADER=CHANNEL", help_heading = OTHER_TABLES)]
    column: Vec<Mapping>,
    /// Skip this column; may be repeated
    #[arg(long, value_name = "NAME", help_heading = OTHER_TABLES)]
    ignore_column: Vec<String>,
    /// What the counter showed, what was used in the row's interval, or the mean power over it
    #[arg(long, value_parser = choice::<Values>(), value_name = "KIND", help_heading = OTHER_TABLES)]
    values: Option<Values>,
    /// Which end of its interval a row's time names
    #[arg(long, value_parser = choice::<Stamps>(), value_name = "WHICH", help_heading = OTHER_TABLES)]
    stamps: Option<Stamps>,
    /// Wh, kWh, MWh, W, kW, MW, m3 or l, where the file does not tell
    #[arg(long, help_heading = OTHER_TABLES)]
    unit: Option<Unit>,
    /// The decimal mark [default: as the file shows]
    #[arg(long, value_parser = choice::<Decimal>(), value_name = "MARK", help_heading = OTHER_TABLES)]
    decimal: Option<Decimal>,
    /// How to read a date such as 01/02/2026 [default: as the file shows]
    #[arg(long, value_parser = choice::<DateOrder>(), value_name = "ORDER", help_heading = OTHER_TABLES)]
    date_order: Option<DateOrder>,
    /// Which of autumn's repeated hours is meant, where the order of rows does not tell
    #[arg(long, value_parser = choice::<RepeatedHour>(), value_name = "WHICH", help_heading = OTHER_TABLES)]
    repeated_hour: Option<RepeatedHour>,
}

pub fn run(context: &Context, args: &ImportArgs) -> Result<()> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    let now = SystemClock.now();
    let Some(file) = &args.file else {
        require_database(&config)?;
        let id = args.undo.unwrap_or_default();
        let summary = change(&config, args.dry_run, now, |database| {
            recording::undo(database, &config, id, now)
        })?;
        return context.present(style, &summary, |out| {
            import_summary::of_undo(&summary, style, out)
        });
    };
    let output = context
        .options
        .output
        .as_ref()
        .and_then(|output| output.canonicalize().ok());
    if output.is_some() && output == file.canonicalize().ok() {
        return Err(Failure::input(
            "--output would overwrite the file to import; choose another name",
        ));
    }
    let summary = load(&config, file, args, now).map_err(|failure| match failure.blame {
        Blame::Input if file.as_os_str() == "-" => failure.context("standard input"),
        Blame::Input => failure.context(file.display()),
        _ => failure.context(format_args!("importing {}", file.display())),
    })?;
    context.present(style, &summary, |out| {
        import_summary::of_import(&summary, args.on_conflict, style, out)
    })
}

/// Makes the change in one transaction, or rehearses it, and finds the invoices that it touches.
fn change<T>(
    config: &Config,
    dry_run: bool,
    now: Time,
    make: impl FnOnce(&Database) -> Result<T>,
) -> Result<Summary<T>> {
    let database = if dry_run {
        open_to_rehearse(config)?
    } else {
        open_to_write(config)?
    };
    let unknown = |failure: &Failure| {
        tracing::warn!("cannot tell whether this affects an invoice: {failure}")
    };
    let watch = Watch::begin(config, &database, now)
        .inspect_err(unknown)
        .unwrap_or_default();
    let touched = || {
        watch
            .touched(config, &database, now)
            .inspect_err(unknown)
            .unwrap_or_default()
    };
    let (outcome, invoices) = if dry_run {
        database.rehearse(|| Ok((make(&database)?, touched())))?
    } else {
        let outcome = database.transact(|| make(&database))?;
        // The change stands even if a running logger does not hear of it at once.
        let _ = control::ask::<()>(&config.storage.path, &Request::Refresh);
        (outcome, touched())
    };
    Ok(Summary {
        dry_run,
        outcome,
        invoices,
    })
}

fn load(config: &Config, file: &Path, args: &ImportArgs, now: Time) -> Result<Summary<Taken>> {
    let settings = Settings {
        file: file.to_string_lossy().into_owned(),
        meter: args.meter.clone(),
        only: args.only.clone(),
        layout: args.layout.clone(),
        columns: args.column.clone(),
        ignored_columns: args.ignore_column.clone(),
        values: args.values,
        stamps: args.stamps,
        unit: args.unit,
        decimal: args.decimal,
        date_order: args.date_order,
        zone: args.timezone,
        repeated_hour: args.repeated_hour,
        on_conflict: args.on_conflict,
        latest: (!args.allow_future).then_some(now + DAY),
    };
    let mut staging = Staging::new()?;
    let mut parsed = import::parse(
        &Source::open(file)?,
        config,
        &settings,
        &mut staging,
        &mut progress::bar("Reading"),
    )?;
    let import = Import {
        config,
        file: &settings.file,
        rows: parsed.rows,
        on_conflict: args.on_conflict,
        force: args.force,
        now,
    };
    change(config, args.dry_run, now, |database| {
        let mut imported = import.store(staging, database, &mut progress::bar("Storing"))?;
        imported.counts.unchanged += parsed.repeats;
        imported.counts.conflicts += parsed.conflicts;
        parsed.notes.append(&mut imported.notes);
        Ok(Taken { imported, parsed })
    })
}

pub fn list(context: &Context) -> Result<()> {
    let config = context.config()?;
    let style = context.style(LIST, config.site.zone)?;
    let all = imports::all(&Database::open_to_read(&config.storage.path)?)?;
    context.write(|out| {
        if style.format == Format::Json {
            return write_document(&all, out);
        }
        let mut sheet = Sheet::new(
            "Imports",
            &["id", "time", "file", "meters", "rows", "undone"],
            style,
            out,
        )?;
        for import in &all {
            sheet.row(&[
                Field::count(import.id),
                Field::Utc(import.time),
                Field::text(&import.file),
                Field::text(import.meters.join(" ")),
                Field::count(import.rows),
                Field::Flag(import.undone),
            ])?;
        }
        sheet.finish()
    })
}
