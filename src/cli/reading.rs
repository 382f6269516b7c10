//! `meter reading`.

use std::io::Write;

use super::{
    context::{Context, DOCUMENT},
    database::{naming_invoices, open_to_write},
};
use crate::{
    daemon::control::{self, Request},
    export::intervals::parse_counter,
    import,
    model::{
        Exact, Failure, Result, Time, Zone,
        channel::{self, ACTIVE_IMPORT},
        time::{DAY, HOUR},
    },
    recording::{Entered, HandReading},
    schedule::{SystemClock, WallClock},
    store::{Database, ledger::counters},
};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  meterlog meter reading flat 5388.1
  meterlog meter reading flat 812.4 --counter water_m3 --time 2026-10-31T17:30")]
pub struct ReadingArgs {
    meter: String,
    /// What the display shows
    #[arg(value_parser = level)]
    value: Exact,
    /// When it was read [default: now]
    #[arg(long, value_name = "WHEN")]
    time: Option<String>,
    /// The counter that was read [default: active_import_kwh]
    #[arg(long, value_name = "CHANNEL", value_parser = parse_counter)]
    counter: Option<String>,
    /// Store it even if it looks like a slip
    #[arg(long)]
    force: bool,
}

fn level(text: &str) -> Result<Exact, String> {
    super::replace::within_range(import::typed(text)?)
}

pub fn run(context: &Context, args: &ReadingArgs) -> Result<()> {
    let config = context.config()?;
    let now = SystemClock.now();
    let style = context.style(DOCUMENT, config.site.zone)?;
    let meter = import::Meters::new(&config.meters)
        .find(&args.meter)
        .map_err(Failure::input)?;
    let time = args
        .time
        .as_deref()
        .map_or(Ok(now), |text| Time::parse(text, style.zone));
    let time = time.map_err(|why| Failure::input(format!("--time: {why}")))?;
    if time > now + HOUR || time < Time::EARLIEST {
        return Err(Failure::input(
            "--time is in the future or before 1970; correct it, or this computer's clock",
        ));
    }
    let database = open_to_write(&config)?;
    let counter = args
        .counter
        .as_deref()
        .map_or_else(|| usual_counter(&database, meter), Ok)?;
    let reading = HandReading {
        meter,
        counter,
        time,
        value: args.value,
        force: args.force,
    };
    let entered = naming_invoices(&config, || {
        database.transact(|| reading.store(&database, &config, now))
    })?;
    let _ = control::ask::<()>(&config.storage.path, &Request::Refresh);
    context.present(style, &entered, |out| {
        Ok(describe(&entered, style.zone, out)?)
    })
}

/// A water meter's reading must not begin a counter of kWh.
fn usual_counter(database: &Database, meter: &str) -> Result<&'static str> {
    let mut own = Vec::new();
    for name in counters::channels(database)? {
        own.extend(counters::find(database, meter, &name)?.map(|_| name));
    }
    if own.is_empty() || own.iter().any(|name| name == ACTIVE_IMPORT) {
        return Ok(ACTIVE_IMPORT);
    }
    Err(Failure::input(format!(
        "meter {meter:?} has readings of {} only; name the counter with --counter",
        own.join(" and ")
    )))
}

fn describe(entered: &Entered, zone: Zone, out: &mut dyn Write) -> std::io::Result<()> {
    let Entered {
        id,
        meter,
        time,
        value,
        ..
    } = entered;
    let unit = channel::unit(&entered.counter);
    writeln!(
        out,
        "Stored {value} {unit} for {meter} at {}.",
        time.on_the_wall(zone)
    )?;
    match (entered.used, entered.since) {
        _ if entered.suspect => writeln!(
            out,
            "It does not follow from the last trusted reading, so it is not counted. Only if the meter was really swapped, run `meterlog meter replace`."
        )?,
        (Some(used), Some(since)) => {
            let days = (*time - since) as f64 / DAY as f64;
            let pace =
                (days >= 1.0).then(|| format!(", or {:.1} {unit} a day", used.to_f64() / days));
            writeln!(
                out,
                "That is {used} {unit} since {}{}.",
                since.on_the_wall(zone),
                pace.unwrap_or_default()
            )?;
        }
        (_, Some(_)) => writeln!(
            out,
            "It is below the last reading, and is taken as a rollover or a new beginning; see `meterlog events`."
        )?,
        (_, None) => writeln!(out, "There is no reading before it.")?,
    }
    writeln!(out, "`meterlog import --undo {id}` takes it back.")
}
