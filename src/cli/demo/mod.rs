//! `demo`: the real logger on a simulated switchboard.

mod folder;
mod history;
mod scenario;

use std::sync::Arc;

use scenario::Scenario;

use super::args::DemoArgs;
use crate::{
    config::Config,
    daemon::{self, World},
    model::{Failure, Result},
    sim::{Line, Load, Pty, Receiver, SimMeter, Switch},
};

/// Of the meters in `site.toml`, in their order.
const MEAN_KW: [f64; 5] = [64.0, 18.0, 11.0, 15.0, 3.0];

pub fn run(args: &DemoArgs) -> Result<()> {
    let broker = args.broker().map_err(Failure::input)?;
    daemon::runtime()?.block_on(async {
        let start = tokio::time::Instant::now();
        let interrupted = daemon::signals()?;
        let receiver = if broker.is_none() {
            Some(Receiver::on_loopback().await?)
        } else {
            None
        };
        let url = receiver
            .as_ref()
            .map(|receiver| format!("mqtt://{}", receiver.address))
            .or(broker.map(|url| url.to_string()));
        let config = folder::lay_out(
            &args.dir,
            &url.unwrap_or_default(),
            args.listen,
            &args.profile,
        )?;
        let real = World::real();
        let meters = meters(&config);
        history::write(&config, &meters, real.wall.now())?;
        let line = Line::new(meters, real.wall.clone());
        let switch = Arc::new(Switch::new(real.connector.clone()));
        let mut pty = Pty::open(Some(&args.dir.join("ttyDEMO")))?;
        let mut scenario = Scenario::new(config.clone(), line.clone(), switch.clone(), receiver);
        let mut told = Ok(());
        let companion = async |logger| {
            tokio::select! {
                () = interrupted => {}
                outcome = scenario.tell(logger, start, args.duration) => told = outcome,
            }
        };
        tokio::select! {
            ended = daemon::run(config, World { connector: switch, ..real }, companion) => ended?,
            ended = pty.serve(&line) => ended?,
        }
        told.and_then(|()| scenario.conclude(&args.dir.join("meterlog.toml")))
    })
}

fn meters(config: &Config) -> Vec<SimMeter> {
    let wired = config
        .meters
        .iter()
        .filter_map(|meter| meter.wiring.as_ref())
        .zip(MEAN_KW);
    let meter = |(wiring, mean_kw): (&crate::config::Wiring, f64)| {
        let address = wiring.target.address;
        SimMeter {
            load: Load {
                mean_kw,
                seed: address,
            },
            ct_ratio: if mean_kw > 20.0 { 40 } else { 8 },
            ..SimMeter::new(address, wiring.profile.clone())
        }
    };
    wired.map(meter).collect()
}
