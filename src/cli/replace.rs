//! `meter replace`.

use std::io::Write;

use serde_json::json;

use super::context::{Context, DOCUMENT};
use crate::{
    daemon::control::{self, Request},
    ledger::Replacement,
    model::{Exact, Failure, Result, Time, channel::ELECTRICAL, did_you_mean},
    schedule::{SystemClock, WallClock},
    store::{Database, replace_meter},
};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  meterlog meter replace main --final 5010 --initial 3
  meterlog meter replace main --final 5010 --initial 3 --counter reactive_import_kvarh=880:0 --at 2026-10-01T09:30")]
pub struct ReplaceArgs {
    meter: String,
    /// The old meter's last reading of imported kWh
    #[arg(long = "final", value_name = "KWH", value_parser = level)]
    last: Exact,
    /// The new meter's first
    #[arg(long, value_name = "KWH", value_parser = level)]
    initial: Exact,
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
    let level: Exact = text.parse()?;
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
    if !ELECTRICAL[1..].contains(&channel) {
        return Err(did_you_mean(channel, ELECTRICAL[1..].iter().copied()));
    }
    Ok(Replacement {
        channel: channel.to_owned(),
        last: level(last)?,
        first: level(first)?,
    })
}

pub fn run(context: &Context, args: &ReplaceArgs) -> Result<()> {
    let config = context.config()?;
    let now = SystemClock.now();
    let style = context.style(DOCUMENT, config.site.zone)?;
    let meter = &config.meter(&args.meter)?.name;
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
    let mut counters = vec![Replacement {
        channel: ELECTRICAL[0].to_owned(),
        last: args.last,
        first: args.initial,
    }];
    for other in &args.counter {
        if counters.iter().any(|known| known.channel == other.channel) {
            return Err(Failure::input(format!(
                "--counter {} is given twice; keep one",
                other.channel
            )));
        }
        counters.push(other.clone());
    }
    let time = replace_meter(
        &Database::open(&config.storage.path)?,
        &config,
        meter,
        &counters,
        at,
        now,
    )?;
    let _ = control::ask::<()>(&config.storage.path, &Request::Refresh);
    context.present(
        style,
        &json!({ "meter": meter, "time": time, "final": args.last, "initial": args.initial }),
        |out| {
            Ok(writeln!(
                out,
                "Recorded that {meter} was replaced at {}: {} kWh on the old meter, {} on the new.",
                time.on_the_wall(style.zone),
                args.last,
                args.initial
            )?)
        },
    )
}
