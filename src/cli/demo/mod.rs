//! `demo`: the real logger on a simulated switchboard.

mod folder;
mod history;
mod scenario;

use std::sync::Arc;

use scenario::Scenario;

use super::args::DemoArgs;
use crate::{
    config::{Config, Wiring},
    daemon::{self, World},
    model::{Failure, Result},
    sim::{Circuit, Line, Load, Pty, Receiver, SimMeter, Switch},
};

/// The mean kW of the bakery, the offices, the workshop and the common areas, which have no meter.
const MEAN_KW: [f64; 4] = [18.0, 11.0, 15.0, 3.0];
const ROOF_PEAK_KW: f64 = 14.0;
const INVERTER_STANDBY_KW: f64 = 0.01;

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
        history::issue_last_month(&config, real.wall.now())?;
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

/// Of the meters in `site.toml`, in their order.
fn loads() -> Vec<Load> {
    let kw = MEAN_KW.into_iter().chain([INVERTER_STANDBY_KW]);
    let circuits = Vec::from_iter(kw.zip(2..).map(|(mean_kw, seed)| Circuit { mean_kw, seed }));
    let tenants = circuits[..3].iter().copied().map(Load::of);
    let roof = Load {
        sun_exported_kw: ROOF_PEAK_KW,
        ..Load::of(circuits[4])
    };
    let main = Load {
        circuits: circuits.clone(),
        sun_used_kw: ROOF_PEAK_KW,
        sun_exported_kw: 0.0,
    };
    [main].into_iter().chain(tenants).chain([roof]).collect()
}

fn meters(config: &Config) -> Vec<SimMeter> {
    let wired = config
        .meters
        .iter()
        .filter_map(|meter| meter.wiring.as_ref());
    let meter = |(wiring, load): (&Wiring, Load)| SimMeter {
        ct_ratio: if load.circuits.len() > 1 { 40 } else { 8 },
        load,
        ..SimMeter::new(wiring.target.address, wiring.profile.clone())
    };
    wired.zip(loads()).map(meter).collect()
}
