//! `scan`.

use std::{io::Write, sync::Arc, time::Duration};

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::{Value, json};

use super::{
    args::{choice, duration},
    context::{Context, DOCUMENT},
    stderr::say,
};
use crate::{
    commission::scan::{Finding, Progress, Scan},
    config::Config,
    daemon,
    modbus::{Endpoint, LineSettings, Parity, SystemOpener},
    model::{Failure, Result, Zone},
    store::LoggerLock,
};

#[derive(Args)]
#[command(after_help = "Examples:
  meterlog scan --port /dev/ttyUSB0 > meterlog.toml
  meterlog scan --port /dev/ttyUSB0 --baud 9600 --parity even --addresses 1-10,255
  meterlog scan --port tcp://192.168.1.20:502 --format json")]
pub struct ScanArgs {
    /// A serial device, tcp://host:port or rtu+tcp://host:port
    #[arg(long)]
    port: Endpoint,
    /// The line's speed [default: try 1200 to 115200]
    #[arg(long, value_parser = clap::value_parser!(u32).range(300..=921_600))]
    baud: Option<u32>,
    /// The line's parity [default: try each]
    #[arg(long, value_parser = choice::<Parity>())]
    parity: Option<Parity>,
    /// Addresses and ranges, separated by commas
    #[arg(long, default_value = "1-32", value_parser = addresses)]
    addresses: Addresses,
    /// How long to wait at each address [default: 350ms, and 100ms while trying line settings]
    #[arg(long, value_parser = duration)]
    timeout: Option<Duration>,
    /// The adapter repeats what it sends
    #[arg(long)]
    echo: bool,
}

#[derive(Clone)]
struct Addresses(Vec<u8>);

fn addresses(text: &str) -> Result<Addresses, String> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        let first: u8 = first.trim().parse().ok()?;
        let last: u8 = last.trim().parse().ok()?;
        (1..=last).contains(&first).then_some(first..=last)
    };
    let ranges: Option<Vec<_>> = text.split(',').map(range).collect();
    let ranges =
        ranges.ok_or("give addresses from 1 to 255, the lower first, as in 1-32 or 1,5,10-12")?;
    Ok(Addresses(
        (1..=u8::MAX)
            .filter(|address| ranges.iter().any(|range| range.contains(address)))
            .collect(),
    ))
}

pub fn run(context: &Context, args: &ScanArgs) -> Result<()> {
    let style = context.style(DOCUMENT, Zone::UTC)?;
    // The configuration may be saved in another folder.
    let endpoint = match &args.port {
        Endpoint::Serial(path) => Endpoint::Serial(std::path::absolute(path)?),
        gateway => gateway.clone(),
    };
    require_free(context, &endpoint)?;
    let bar = ProgressBar::no_length().with_style(
        ProgressStyle::with_template("{bar:24} {msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar()),
    );
    let scan = Scan {
        endpoint,
        baud: args.baud,
        parity: args.parity,
        echo: args.echo,
        addresses: &args.addresses.0,
        timeout: args.timeout,
        opener: Arc::new(SystemOpener),
        progress: &|progress| report(&bar, progress),
    };
    let findings = daemon::runtime()?.block_on(async {
        let stop = daemon::signals()?;
        tokio::select! {
            () = stop => Err(Failure::runtime("the scan was stopped; --addresses, --baud and --parity shorten it")),
            findings = scan.run() => findings,
        }
    });
    bar.finish_and_clear();
    let mut findings = findings?;
    let Some(bus) = findings
        .iter()
        .map(|found| found.line.clone())
        .max_by_key(|line| line.data_bits)
    else {
        return Ok(());
    };
    for found in findings.iter_mut().filter(|found| found.line != bus) {
        found.doubts.push(
            "it is in ASCII mode among RTU meters; set it to RTU, or give it a bus of its own"
                .into(),
        );
    }
    let document: Vec<Value> = findings.iter().map(describe).collect();
    context.present(style, &document, |out| {
        Ok(write_toml(&bus, &findings, args, out)?)
    })
}

/// Two masters on one bus spoil each other's frames. A scan needs no configuration, but heeds one that is there.
fn require_free(context: &Context, endpoint: &Endpoint) -> Result<()> {
    let real = |endpoint: &Endpoint| match endpoint {
        Endpoint::Serial(path) => {
            Endpoint::Serial(path.canonicalize().unwrap_or_else(|_| path.clone()))
        }
        gateway => gateway.clone(),
    };
    if Config::locate(context.options.config.clone())
        .and_then(|path| Config::load(&path))
        .is_err()
    {
        return Ok(());
    }
    // This also keeps `--output` from replacing a configuration that works.
    let config = context.config()?;
    if config
        .buses
        .iter()
        .any(|bus| real(&bus.line.endpoint) == real(endpoint))
        && LoggerLock::is_held(&config.storage.path)
    {
        return Err(Failure::runtime(format!(
            "a running logger holds {endpoint}; stop it for the scan, as with `systemctl stop meterlog`"
        )));
    }
    Ok(())
}

fn report(bar: &ProgressBar, progress: Progress<'_>) {
    match progress {
        Progress::Stage(name, steps) => {
            bar.suspend(|| say(name));
            bar.set_position(0);
            bar.set_length(steps as u64);
        }
        Progress::Step(name) => {
            bar.set_message(name.to_owned());
            bar.inc(1);
        }
        Progress::Found(Finding {
            address,
            meter,
            doubts,
            ..
        }) => {
            let name = meter
                .as_ref()
                .map_or("an unknown device", |meter| &meter.profile.name);
            bar.suspend(|| {
                say(format_args!(
                    "  {address}: {name}{}",
                    if doubts.is_empty() { "" } else { " (unsure)" }
                ))
            });
        }
    }
}

fn describe(
    Finding {
        address,
        line,
        meter,
        doubts,
    }: &Finding,
) -> Value {
    let mut entry = json!({
        "address": address,
        "profile": meter.as_ref().map(|meter| &meter.profile.name),
        "description": meter.as_ref().map(|meter| &meter.profile.description),
        "sure": doubts.is_empty(),
        "doubts": doubts,
        "port": line.endpoint.to_string(),
    });
    if let Some(order) = meter.as_ref().and_then(|meter| meter.byte_order) {
        entry["encoding"] = json!("ieee");
        entry["byte_order"] = json!(order);
    }
    if matches!(line.endpoint, Endpoint::Serial(_)) {
        entry["baud"] = json!(line.baud);
        entry["parity"] = json!(line.parity);
        entry["data_bits"] = json!(line.data_bits);
        entry["stop_bits"] = json!(line.stop_bits);
    }
    entry
}

fn write_toml(
    bus: &LineSettings,
    findings: &[Finding],
    args: &ScanArgs,
    out: &mut impl Write,
) -> std::io::Result<()> {
    // TOML reads JSON's escapes.
    writeln!(
        out,
        "[[bus]]\nname = \"rs485\"\nport = {}",
        json!(bus.endpoint.to_string())
    )?;
    if matches!(bus.endpoint, Endpoint::Serial(_)) || args.baud.is_some() {
        writeln!(out, "baud = {}\nparity = \"{}\"", bus.baud, bus.parity)?;
    }
    if bus.echo {
        writeln!(out, "echo = true")?;
    }
    for Finding {
        address,
        meter,
        doubts,
        ..
    } in findings
    {
        let title = meter
            .as_ref()
            .map_or("no profile", |meter| &meter.profile.description);
        writeln!(out, "\n# Address {address}: {title}")?;
        doubts.iter().try_for_each(|doubt| {
            writeln!(out, "# Unsure: {}", doubt.replace(char::is_control, " "))
        })?;
        if let Some(meter) = meter {
            writeln!(
                out,
                "[[meter]]\nname = \"meter{address}\"\nbus = \"rs485\"\naddress = {address}"
            )?;
            writeln!(out, "{}", meter.settings().join("\n"))?;
        }
    }
    Ok(())
}
