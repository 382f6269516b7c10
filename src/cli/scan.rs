//! `scan`.

use std::{sync::Arc, time::Duration};

use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};

use super::{
    args::{choice, duration},
    context::{Context, DOCUMENT},
    scan_output,
    stderr::say,
};
use crate::{
    commission::scan::{Finding, Progress, Scan},
    config::Config,
    daemon,
    modbus::{Direction, Endpoint, Parity, SystemOpener},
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
    /// The line's stop bits [default: try 1, and 2 without parity]
    #[arg(long, value_parser = clap::value_parser!(u8).range(1..=2))]
    stop_bits: Option<u8>,
    /// Who switches between sending and listening; most Pi HATs need one other than auto
    #[arg(long, default_value = "auto", value_parser = choice::<Direction>())]
    direction: Direction,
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
        (first <= last).then_some(first..=last)
    };
    let ranges: Option<Vec<_>> = text.split(',').map(range).collect();
    let ranges =
        ranges.ok_or("give addresses from 1 to 255, the lower first, as in 1-32 or 1,5,10-12")?;
    Ok(Addresses(
        (0..=u8::MAX)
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
    if args.addresses.0.contains(&0) && !endpoint.has_unit_zero() {
        return Err(Failure::input(
            "0 is a meter only over tcp://, and here it is a broadcast; give --addresses from 1 to 255",
        ));
    } else if args.direction != Direction::Auto && !endpoint.is_serial() {
        return Err(Failure::input(
            "a gateway switches its line itself; leave out --direction",
        ));
    }
    require_free(context, &endpoint)?;
    let bar = ProgressBar::no_length().with_style(
        ProgressStyle::with_template("{bar:24} {msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar()),
    );
    let scan = Scan {
        endpoint,
        baud: args.baud,
        parity: args.parity,
        stop_bits: args.stop_bits,
        echo: args.echo,
        direction: args.direction,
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
        .max_by_key(|line| (line.data_bits, line.stop_bits))
    else {
        return Ok(());
    };
    for found in findings
        .iter_mut()
        .filter(|found| found.line.data_bits != bus.data_bits)
    {
        found.doubts.push(
            "it is in ASCII mode among RTU meters; set it to RTU, or give it a bus of its own"
                .into(),
        );
    }
    let timeout = scan_output::timeout(&bus, &findings, args.timeout);
    let document = Vec::from_iter(
        findings
            .iter()
            .map(|found| scan_output::describe(found, timeout)),
    );
    context.present(style, &document, |out| {
        Ok(scan_output::write_toml(&bus, timeout, &findings, out)?)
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
                .map_or("an unknown device", |meter| &meter.best.profile.name);
            bar.suspend(|| {
                say(format_args!(
                    "  {address}: {name}{}",
                    if doubts.is_empty() { "" } else { " (unsure)" }
                ))
            });
        }
    }
}
