//! `simulate`.

use std::{io::Write, path::Path, sync::Arc};

use tokio::net::TcpListener;

use super::{args::SimulateArgs, context::Context, stderr::say};
use crate::{
    daemon,
    document::Place,
    meter::catalog,
    modbus::Endpoint,
    model::{Failure, Result},
    schedule::SystemClock,
    sim::{Line, Pty, SimMeter},
};

const ONE_OF_EACH_FAMILY: [&str; 5] = [
    "1=ime-nemo-96hd",
    "2=ime-conto-d4pt",
    "3=ime-conto-d4pt-mid",
    "4=elcontrol-star3",
    "5=npm",
];

fn meter(text: &str) -> Result<SimMeter> {
    let parts = text
        .split_once(['=', ':'])
        .and_then(|(address, profile)| Some((address.parse().ok()?, profile)));
    let (address, profile) = parts.ok_or_else(|| {
        Failure::input(format!(
            "--meter {text}: give an address up to 255 and a profile, as in 1=npm"
        ))
    })?;
    Ok(SimMeter::new(
        address,
        Arc::new(catalog::find(
            profile,
            Path::new(""),
            &Place::named("--meter"),
        )?),
    ))
}

/// With `--config` and no `--meter`, the meters of its first bus, on that bus's port.
fn chosen(context: &Context, args: &SimulateArgs) -> Result<(Vec<SimMeter>, Option<Endpoint>)> {
    if !args.meter.is_empty() {
        return Ok((
            args.meter
                .iter()
                .map(|text| meter(text))
                .collect::<Result<_>>()?,
            args.port.clone(),
        ));
    } else if context.options.config.is_none() {
        return Ok((
            ONE_OF_EACH_FAMILY
                .into_iter()
                .map(meter)
                .collect::<Result<_>>()?,
            args.port.clone(),
        ));
    }
    let config = context.config()?;
    let bus = config.buses.first().ok_or_else(|| {
        Failure::input(
            "the configuration has no [[bus]] to simulate; add one, or name meters with --meter",
        )
    })?;
    let wired = config
        .meters
        .iter()
        .filter_map(|meter| meter.wiring.as_ref())
        .filter(|wiring| wiring.bus == bus.name);
    let meters = wired
        .map(|wiring| SimMeter::new(wiring.target.address, wiring.profile.clone()))
        .collect();
    let own_port = Some(bus.line.endpoint.clone())
        .filter(|port| !matches!(port, Endpoint::Serial(path) if path.starts_with("/dev")));
    Ok((meters, args.port.clone().or(own_port)))
}

pub fn run(context: &Context, args: &SimulateArgs) -> Result<()> {
    let (meters, port) = chosen(context, args)?;
    if meters.iter().any(|meter| meter.address == 0)
        && !port.as_ref().is_some_and(Endpoint::has_unit_zero)
    {
        return Err(Failure::input(
            "0 is a meter only over tcp://; give an address from 1 to 255",
        ));
    }
    meters.iter().for_each(|meter| {
        say(format_args!(
            "address {}: {}",
            meter.address, meter.profile.name
        ))
    });
    let line = Line::new(meters, Arc::new(SystemClock));
    daemon::runtime()?.block_on(async {
        let stop = daemon::signals()?;
        tokio::select! {
            () = stop => Ok(()),
            ended = serve(&line, port) => ended,
        }
    })
}

/// The port goes to stdout, once it is ready.
async fn serve(line: &Line, port: Option<Endpoint>) -> Result<()> {
    let (host, is_tcp) = match port {
        Some(Endpoint::Tcp(host)) => (host, true),
        Some(Endpoint::RtuOverTcp(host)) => (host, false),
        Some(Endpoint::Serial(link)) => return serve_pty(line, Some(&link)).await,
        None => return serve_pty(line, None).await,
    };
    let listener = TcpListener::bind(&host).await.map_err(|error| {
        Failure::runtime(format!(
            "cannot listen on {host}: {error}; choose another port"
        ))
    })?;
    writeln!(
        std::io::stdout(),
        "{}://{}",
        if is_tcp { "tcp" } else { "rtu+tcp" },
        listener.local_addr()?
    )?;
    Ok(line.listen(listener, is_tcp).await?)
}

async fn serve_pty(line: &Line, link: Option<&Path>) -> Result<()> {
    let mut pty = Pty::open(link)?;
    writeln!(std::io::stdout(), "{}", pty.path.display())?;
    Ok(pty.serve(line).await?)
}
