//! `meter`.

use std::io::{IsTerminal, Write as _};

use serde_json::{Value, json};

use super::{
    access,
    context::{Context, DOCUMENT},
    reading, replace,
    stderr::say,
};
use crate::{
    commission::{Action, Answer, Info, Write, WriteRequest},
    config::Config,
    export::{Field, Sheet, Style},
    model::{Basis, Failure, Groups, Result},
};

#[derive(clap::Subcommand)]
pub enum Meter {
    /// Show identity, ratios, units, status and settings
    #[command(after_help = "Example:\n  meterlog meter info main")]
    Info {
        meter: String,
        /// Show the frames on stderr
        #[arg(long)]
        trace: bool,
    },
    /// Reset maxima, partial counters or other values; `meterlog profiles NAME` lists the resets
    #[command(after_help = "Example:\n  meterlog meter reset main max-demand --yes")]
    Reset {
        #[command(flatten)]
        to: Recipient,
        what: String,
        /// Allow a reset that can only be sent to every meter on the bus
        #[arg(long)]
        broadcast: bool,
    },
    /// Change a setting, read it back and save it; `meterlog profiles NAME` lists the settings
    #[command(
        after_help = "Examples:\n  meterlog meter set main ct_ratio 40 --yes\n  meterlog meter set main demand_period 15"
    )]
    Set {
        #[command(flatten)]
        to: Recipient,
        setting: String,
        #[arg(allow_hyphen_values = true)]
        value: String,
        /// Keep it only until `meter revert` or the meter's restart, where the meter can
        #[arg(long)]
        no_save: bool,
    },
    /// Switch a relay, or put it under local or remote control
    #[command(
        after_help = "Examples:\n  meterlog meter relay workshop 1 on\n  meterlog meter relay main slot2 remote\n  meterlog meter relay main slot2 on-off"
    )]
    Relay {
        #[command(flatten)]
        to: Recipient,
        relay: String,
        state: String,
    },
    /// Make the settings that were changed with --no-save last
    Save(Recipient),
    /// Go back to the saved settings
    Revert(Recipient),
    /// Add a reading that was taken by hand, and show the use since the last
    Reading(reading::ReadingArgs),
    /// Record a swap of meters, so that no energy is lost
    Replace(replace::ReplaceArgs),
}

#[derive(clap::Args)]
pub struct Recipient {
    meter: String,
    /// Write without asking
    #[arg(short, long)]
    yes: bool,
    /// Show the frames on stderr
    #[arg(long)]
    trace: bool,
}

pub fn run(context: &Context, command: Meter) -> Result<()> {
    let (to, requested) = match command {
        Meter::Reading(args) => return reading::run(context, &args),
        Meter::Replace(args) => return replace::run(context, &args),
        Meter::Info { meter, trace } => return info(context, &meter, trace),
        Meter::Reset {
            to,
            what,
            broadcast,
        } => (
            to,
            WriteRequest::Reset {
                name: what.replace('_', "-"),
                broadcast,
            },
        ),
        Meter::Set {
            to,
            setting,
            value,
            no_save,
        } => (
            to,
            WriteRequest::Set {
                name: setting.replace('-', "_"),
                value,
                save: !no_save,
            },
        ),
        Meter::Relay { to, relay, state } => (
            to,
            WriteRequest::Relay {
                name: format!("{relay} {state}"),
            },
        ),
        Meter::Save(to) => (to, WriteRequest::Save),
        Meter::Revert(to) => (to, WriteRequest::Revert),
    };
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    let (wiring, _) = config.wired(&to.meter)?;
    let write = Write::plan(&requested, &wiring.profile)?;
    let whom = if write.is_broadcast() {
        "EVERY meter".to_owned()
    } else {
        format!("meter {} (address {})", to.meter, wiring.target.address)
    };
    say(format_args!(
        "On {whom} on bus {}: {}",
        wiring.bus, write.summary
    ));
    write
        .preview(wiring.target.address)
        .iter()
        .for_each(|line| say(format_args!("  {line}")));
    if !to.yes {
        confirm()?;
    }
    require_in_place(&config, &to.meter)
        .map_err(|failure| failure.context("nothing was written"))?;
    if write.is_broadcast() {
        store_the_others(&config, &to.meter, &wiring.bus)?;
    }
    let Answer::Done(done) =
        access::perform(&config, &to.meter, Action::Write(requested), to.trace)?
    else {
        return Err(access::unexpected());
    };
    context.present(
        style,
        &json!({ "meter": to.meter, "ok": true, "result": done }),
        |out| Ok(writeln!(out, "{done}")?),
    )
}

/// A write to a swapped meter would reach another tenant's, whose counters could not be stored first.
fn require_in_place(config: &Config, meter: &str) -> Result<()> {
    let reading = access::read(config, meter, Groups::default(), false)?;
    access::swap(config, meter, &reading.shape.basis)
        .map_or(Ok(()), |swap| Err(Failure::runtime(swap)))
}

fn confirm() -> Result<()> {
    if !std::io::stdin().is_terminal() {
        return Err(Failure::input(
            "nothing was written; to go ahead without a terminal, add --yes",
        ));
    }
    say("Go ahead? [y/N]");
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    if matches!(answer.trim().to_lowercase().as_str(), "y" | "yes") {
        Ok(())
    } else {
        Err(Failure::input("nothing was written"))
    }
}

fn store_the_others(config: &Config, meter: &str, bus: &str) -> Result<()> {
    let mut others = config.meters.iter().filter(|other| {
        other.name != meter
            && other
                .wiring
                .as_ref()
                .is_some_and(|wiring| wiring.bus == bus)
    });
    others.try_for_each(|other| {
        require_in_place(config, &other.name)
            .and_then(|()| access::perform(config, &other.name, Action::StoreCounters, false))
            .map(drop)
            .map_err(|failure| failure.context("nothing was written"))
    })
}

fn info(context: &Context, meter: &str, trace: bool) -> Result<()> {
    let config = context.config()?;
    let style = context.style(DOCUMENT, config.site.zone)?;
    let Answer::Info(info) = access::perform(&config, meter, Action::Info, trace)? else {
        return Err(access::unexpected());
    };
    let basis = Basis {
        ct_ratio: info.ct_ratio,
        vt_ratio: info.vt_ratio,
        serial: info.serial.clone(),
        setbacks: None,
    };
    access::swap(&config, meter, &basis)
        .iter()
        .chain(&info.warning)
        .for_each(|warning| say(format_args!("warning: {warning}")));
    context.present(style, &info, |out| show(&info, style, out))
}

fn show(info: &Info, style: Style, out: &mut (dyn std::io::Write + Send)) -> Result<()> {
    writeln!(
        out,
        "{}: {} at address {} (profile {})\n",
        info.meter, info.description, info.address, info.profile
    )?;
    let plain = |value: &Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned)
    };
    let ratios = [("ct_ratio", info.ct_ratio), ("vt_ratio", info.vt_ratio)].map(|(name, ratio)| {
        (
            name,
            ratio
                .map(|ratio| ratio.to_string())
                .filter(|_| !info.settings.contains_key(name)),
        )
    });
    let facts = [
        (
            "serial",
            info.serial.clone().or(Some("not told".to_owned())),
        ),
        ("status", info.status.clone()),
        ("id_bytes", info.id_bytes.clone()),
    ]
    .into_iter()
    .chain(ratios);
    let rows = facts
        .filter_map(|(name, value)| Some((name.to_owned(), value?)))
        .chain(info.units.iter().map(|(scale, unit)| {
            (
                if scale == Info::UNIT_REGISTER {
                    "counters are in".to_owned()
                } else {
                    format!("one {scale} count")
                },
                format!(
                    "{} {}",
                    plain(unit),
                    if scale == "energy" || scale == Info::UNIT_REGISTER {
                        "kWh"
                    } else {
                        "kW"
                    }
                ),
            )
        }))
        .chain(
            info.settings
                .iter()
                .map(|(name, value)| (name.clone(), plain(value))),
        );
    Sheet::write_all(
        "Info",
        &["item", "value"],
        rows.map(|(name, value)| vec![Field::Text(name), Field::Text(value)]),
        style,
        out,
    )?;
    if !info.unavailable.is_empty() {
        writeln!(
            out,
            "\nThis meter or its firmware does not give: {}.",
            info.unavailable.join(", ")
        )?;
    }
    Ok(())
}
