//! `profiles`.

use std::{io::Write, path::Path};

use serde_json::{Value, json};

use super::{
    args::ProfilesArgs,
    context::{Context, DOCUMENT, LIST},
};
use crate::{
    document::Place,
    export::{Field, Sheet},
    meter::{Channel, Controls, Profile, Scale, catalog},
    model::{Failure, Result, Zone, channel},
};

pub fn run(context: &Context, args: &ProfilesArgs) -> Result<()> {
    let Some(name) = &args.name else {
        let style = context.style(LIST, Zone::UTC)?;
        let profiles = catalog::all()?;
        let row = |profile: &Profile| {
            vec![
                Field::text(&profile.name),
                Field::count(profile.channels.len()),
                Field::text(&profile.description),
                Field::maybe(profile.rests_on, Field::text),
            ]
        };
        return context.write(|out| {
            Sheet::write_all(
                "Profiles",
                &["name", "channels", "description", "rests_on"],
                profiles.iter().map(row),
                style,
                out,
            )
        });
    };
    let profile = catalog::find(name, Path::new(""), &Place::named("profiles"))?;
    if args.source {
        let source = catalog::source(name).ok_or_else(|| {
            Failure::input("--source is for built-in profiles; this one is a file already")
        })?;
        return context.write(|out| Ok(out.write_all(source.as_bytes())?));
    }
    let style = context.style(DOCUMENT, Zone::UTC)?;
    context.present(style, &describe(&profile), |out| {
        let [timeout, pause] = [profile.timeout, profile.pause].map(humantime::format_duration);
        writeln!(
            out,
            "{}: {}\nAt most {} registers a read; timeout {timeout}; pause {pause}.\n",
            profile.name, profile.description, profile.max_registers
        )?;
        let row = |channel: &Channel| {
            let place = [
                Field::count(channel.field.table.function()),
                Field::text(format!("{:#06x}", channel.field.at)),
            ];
            [Field::text(&channel.name), Field::text(channel.group)]
                .into_iter()
                .chain(place)
                .chain([Field::text(channel.field.kind), Field::text(scale(channel))])
                .collect()
        };
        Sheet::write_all(
            "Channels",
            &["channel", "group", "function", "register", "type", "scale"],
            profile.channels.iter().map(row),
            style,
            out,
        )?;
        let controls = controls(&profile);
        if !controls.is_empty() {
            writeln!(out)?;
            Sheet::write_all(
                "Commands",
                &["meter ...", "name", "meaning or values"],
                controls
                    .into_iter()
                    .map(|row| row.map(Field::Text).to_vec()),
                style,
                out,
            )?;
        }
        writeln!(out)?;
        if profile.is_sunspec {
            writeln!(
                out,
                "Registers count from the start of the meter's model, which meterlog finds."
            )?;
        }
        credit(&profile)
            .iter()
            .try_for_each(|credit| writeln!(out, "{credit}"))?;
        Ok(profile
            .assumptions
            .iter()
            .try_for_each(|assumption| writeln!(out, "Assumption: {assumption}"))?)
    })
}

/// Each with its command, its name, and what it does or takes.
fn controls(profile: &Profile) -> Vec<[String; 3]> {
    let Controls {
        resets,
        relays,
        settings,
        ..
    } = &profile.controls;
    let commands = [("reset", resets), ("relay", relays)]
        .into_iter()
        .flat_map(|(verb, list)| {
            list.iter()
                .map(move |command| [verb.to_owned(), command.name.clone(), command.help.clone()])
        });
    commands
        .chain(
            settings
                .iter()
                .filter(|setting| setting.is_writable())
                .map(|setting| ["set".to_owned(), setting.name.clone(), setting.takes()]),
        )
        .collect()
}

fn scale(channel: &Channel) -> String {
    let field = &channel.field;
    let mut scale = match &field.scale {
        Scale::Fixed(unit) => unit.to_string(),
        Scale::ByRatio { .. } => "by ratio".to_owned(),
        Scale::ByUnit(_) => "by unit register".to_owned(),
    };
    scale.extend(field.times.map(|times| format!(" x {times}")));
    scale.extend(field.exponent.map(|at| format!(" x 10^[{at:#06x}]")));
    scale
}

/// As in "Rests on: one driver (volkszaehler/mbmd)."
fn credit(profile: &Profile) -> Option<String> {
    Some(match (profile.rests_on?, profile.sources.join(", ")) {
        (rests_on, sources) if sources.is_empty() => format!("Rests on: {rests_on}."),
        (rests_on, sources) => format!("Rests on: {rests_on} ({sources})."),
    })
}

fn describe(profile: &Profile) -> Value {
    let channels = profile.channels.iter().map(|channel| {
        let field = &channel.field;
        json!({
            "name": channel.name, "group": channel.group, "unit": channel::unit(&channel.name),
            "function": field.table.function(), "register": field.at, "type": field.kind, "scale": scale(channel),
        })
    });
    json!({
        "name": profile.name,
        "description": profile.description,
        "max_registers": profile.max_registers,
        "timeout_ms": profile.timeout.as_millis(),
        "pause_ms": profile.pause.as_millis(),
        "reads_serial": profile.reads_serial(),
    "reads_ratios": profile.ct_ratio.is_some(),
        "rests_on": profile.rests_on,
        "sources": profile.sources,
        "assumptions": profile.assumptions,
        "channels": channels.collect::<Vec<_>>(),
        "commands": controls(profile).into_iter().map(|[command, name, help]| json!({ "command": command, "name": name, "help": help })).collect::<Vec<_>>(),
    })
}
