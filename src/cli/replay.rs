//! `replay`.

use std::{io::Write, sync::Arc};

use serde_json::json;

use super::{
    args::Range,
    context::{Context, DOCUMENT},
};
use crate::{
    daemon::{self, World},
    model::{Failure, Result, did_you_mean},
    uplink::{self, MqttConnector},
};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  meterlog replay --uplink cloud --from 2026-10-01 --to 2026-10-08"
)]
pub struct ReplayArgs {
    /// The name of an [[uplink]]
    #[arg(short, long)]
    uplink: String,
    #[command(flatten)]
    range: Range,
}

pub fn run(context: &Context, args: &ReplayArgs) -> Result<()> {
    let config = Arc::new(context.config()?);
    let style = context.style(DOCUMENT, config.site.zone)?;
    let span = args.range.span(config.site.zone)?;
    let uplink = config
        .uplinks
        .iter()
        .find(|uplink| uplink.name == args.uplink)
        .ok_or_else(|| {
            Failure::input(format!(
                "there is no uplink {:?}; {}",
                args.uplink,
                did_you_mean(
                    &args.uplink,
                    config.uplinks.iter().map(|uplink| uplink.name.as_str())
                )
            ))
        })?;
    if !uplink.carries_backlog() {
        return Err(Failure::input(format!(
            "uplink {:?} gets only the newest values, since Home Assistant has no sample time; there is nothing to replay",
            uplink.name
        )));
    }
    MqttConnector::check(&uplink.login)?;
    let World {
        connector, wall, ..
    } = World::real();
    let records = daemon::runtime()?.block_on(uplink::replay(
        config.clone(),
        uplink,
        span,
        connector,
        wall,
    ))?;
    context.present(
        style,
        &json!({ "uplink": uplink.name, "records": records }),
        |out| Ok(writeln!(out, "The broker accepted {records} records.")?),
    )
}
