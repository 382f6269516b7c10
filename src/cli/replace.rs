//! `meter replace`.

use std::{collections::BTreeSet, io::Write};

use serde_json::json;

use super::{
    context::{Context, DOCUMENT},
    database::{naming_invoices, open_to_write},
};
use crate::{
    daemon::control::{self, Request},
    export::intervals::parse_counter,
    ledger::Replacement,
    model::{
        Exact, Failure, Result, Time,
        channel::{self, ACTIVE_IMPORT},
        did_you_mean,
    },
    recording::replace_meter,
    schedule::{SystemClock, WallClock},
    store::{Database, ledger::counters},
};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  meterlog meter replace main --final 5010 --initial 3
  meterlog meter replace main --final 5010 --initial 3 --counter reactive_import_kvarh=880:0 --at 2026-10-01T09:30
  meterlog meter replace flat --counter water_m3=812.4:0")]
pub struct ReplaceArgs {
    meter: String,
    /// The old meter's last reading of imported kWh
    #[arg(long = "final", value_name = "KWH", value_parser = level, requires = "initial", required_unless_present = "counter")]
    last: Option<Exact>,
    /// The new meter's first
    #[arg(long, value_name = "KWH", value_parser = level, requires = "last")]
    initial: Option<Exact>,
    /// The same for another counter; may be repeated
    #[arg(long, value_name = "CHANNEL=FINAL:INITIAL", value_parser = counter)]
    counter: Vec<Replacement>,
    /// When it was swapped [default: where the readings show it, or else now]
    #[arg(long, value_name = "WHEN")]
    at: Option<String>,
    /// Accepted for symmetry with the other commands; nothing is written to the meter
    #[arg(short, long, hide = true)]
    yes: bool,
}

fn level(text: &str) -> Result<Exact, String> {
    within_range(text.parse()?)
}

pub fn within_range(level: Exact) -> Result<Exact, String> {
    if level.is_negative() || level.rounded_to(-6).is_none() {
        Err("a counter reads from 0 to 9e12".to_owned())
    } else {
        Ok(level)
    }
}

fn counter(text: &str) -> Result<Replacement, String> {
    let parts = text
        .split_once('=')
        .and_then(|(channel, levels)| Some((channel, levels.split_once(':')?)));
    let (channel, (last, first)) = parts.ok_or("write it as reactive_import_kvarh=880:0")?;
    if channel == ACTIVE_IMPORT {
        return Err("give its readings with --final and --initial".to_owned());
    }
    Ok(Replacement {
        channel: parse_counter(channel)?,
        last: level(last)?,
        first: level(first)?,
    })
}

pub fn run(context: &Context, args: &ReplaceArgs) -> Result<()> {
    let config = context.config()?;
    let now = SystemClock.now();
    let style = context.style(DOCUMENT, config.site.zone)?;
    let meter = &config.real_meter(&args.meter)?.name;
    let at = args
        .at
        .as_ref()
        .map(|text| {
            Time::parse(text, style.zone).map_err(|why| Failure::input(format!("--at: {why}")))
        })
        .transpose()?;
    if at.is_some_and(|at| at > now) && config.meter(meter)?.wiring.is_some() {
        return Err(Failure::input(
            "--at is in the future; record the swap once it is done",
        ));
    }
    let main = args.last.zip(args.initial);
    let mut counters = Vec::from_iter(main.map(|(last, first)| Replacement {
        channel: ACTIVE_IMPORT.to_owned(),
        last,
        first,
    }));
    for other in &args.counter {
        if counters.iter().any(|known| known.channel == other.channel) {
            return Err(Failure::input(format!(
                "--counter {} is given twice; keep one",
                other.channel
            )));
        }
        counters.push(other.clone());
    }
    let database = open_to_write(&config)?;
    counters
        .iter()
        .try_for_each(|counter| require_known(&database, meter, &counter.channel))?;
    let (time, id) = naming_invoices(&config, || {
        replace_meter(&database, &config, meter, &counters, at, now)
    })?;
    let _ = control::ask::<()>(&config.storage.path, &Request::Refresh);
    let Replacement {
        channel,
        last,
        first,
    } = &counters[0];
    context.present(style, &json!({ "meter": meter, "time": time, "final": last, "initial": first, "id": id }), |out| {
        Ok(writeln!(
            out,
            "Recorded that {meter} was replaced at {}: {last} {} on the old meter, {first} on the new.\n`meterlog import --undo {id}` takes it back.",
            time.on_the_wall(style.zone),
            channel::unit(channel),
        )?)
    })
}

/// A slip in a counter's name would make a new counter, and leave the real one with its break.
fn require_known(database: &Database, meter: &str, name: &str) -> Result<()> {
    if channel::ELECTRICAL.contains(&name) || counters::find(database, meter, name)?.is_some() {
        return Ok(());
    }
    let known = counters::channels(database)?;
    let others = known
        .iter()
        .map(String::as_str)
        .filter(|known| *known != name);
    let hint = did_you_mean(
        name,
        others
            .chain(channel::ELECTRICAL.iter().copied())
            .collect::<BTreeSet<_>>(),
    );
    Err(Failure::input(format!(
        "--counter: meter {meter:?} has no readings of {name}; {hint}"
    )))
}
