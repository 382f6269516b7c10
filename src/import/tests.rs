//! From a file's text to the rows that it stages.

mod containers;
mod flags;
mod formats;
mod layouts;

use super::{Parsed, Settings, Source, parse};
use crate::{
    config::Config,
    ledger::{Quality, to_exact},
    model::{Result, Time},
    store::Staging,
};

/// Flags as on the command line, with `;` between them.
fn settings(flags: &str) -> Settings {
    let mut settings = Settings {
        file: "in.csv".into(),
        ..Settings::default()
    };
    for (flag, value) in flags.split(';').filter_map(|it| it.trim().split_once(' ')) {
        match flag {
            "meter" => settings.meter = Some(value.into()),
            "only" => settings.only = Some(value.into()),
            "layout" => settings.layout = Some(value.into()),
            "column" => settings.columns.push(value.parse().unwrap()),
            "values" => settings.values = Some(value.parse().unwrap()),
            "stamps" => settings.stamps = Some(value.parse().unwrap()),
            "unit" => settings.unit = Some(value.parse().unwrap()),
            "decimal" => settings.decimal = Some(value.parse().unwrap()),
            "timezone" => settings.zone = Some(value.parse().unwrap()),
            "on-conflict" => settings.on_conflict = value.parse().unwrap(),
            other => panic!("{other}"),
        }
    }
    settings
}

fn short(channel: &str) -> &str {
    channel
        .trim_start_matches("active_")
        .trim_end_matches("_kwh")
}

/// Each reading as `meter import 10-26 00:30 5010.4`, in UTC. An interval has `+minutes` after its start, and `~` before
/// an estimate or `?` before a partial amount. The meter `main` is not named.
fn staged(file: impl AsRef<[u8]>, flags: &str) -> Result<(Parsed, Vec<String>)> {
    let text = "[site]\ntimezone = \"Europe/Rome\"\n[[meter]]\nname = \"main\"\n[[meter]]\nname = \"shop\"\nlabel = \"Café\"\nserial = \"N2\"\n\
                [[meter]]\nname = \"flat\"\nlabel = \"N1\"";
    let config = Config::parse(text, "/site/meterlog.toml".as_ref()).unwrap();
    let mut staging = Staging::new()?;
    let parsed = parse(
        &Source::spool(file.as_ref())?,
        &config,
        &settings(flags),
        &mut staging,
        &mut |_, _| {},
    )?;
    staging.finish()?;
    let mut lines = Vec::new();
    for (meter, own) in staging.meters() {
        let start = |channel: &str, time: Time| {
            format!(
                "{meter} {} {}",
                short(channel),
                time.utc().strftime("%m-%d %H:%M")
            )
            .replace("main ", "")
        };
        if let Some(series) = &own.readings {
            let mut rows = staging.rows_of(series);
            while let Some(row) = rows.read()? {
                let cells = series.channels.iter().zip(&row.cells);
                lines.extend(cells.filter_map(|((channel, _), cell)| {
                    Some(format!("{} {}", start(channel, row.time), cell.raw()?))
                }));
            }
        }
        for (channel, series) in &own.intervals {
            let mut rows = staging.rows_of(series);
            while let Some(row) = rows.read()? {
                let it = row.interval()?;
                let mark = match it.usage.quality {
                    Quality::Measured => "",
                    Quality::Estimated => "~",
                    _ => "?",
                };
                lines.push(format!(
                    "{}+{} {mark}{}",
                    start(channel, row.time),
                    (it.span.to - row.time) / 60,
                    to_exact(it.usage.energy)
                ));
            }
        }
    }
    Ok((parsed, lines))
}

/// `wanted` has `, ` between its rows.
#[track_caller]
fn gives(file: impl AsRef<[u8]>, flags: &str, wanted: &str) -> Parsed {
    let (parsed, lines) = staged(file, flags).unwrap();
    assert_eq!(lines.join(", "), wanted);
    parsed
}

#[track_caller]
fn refuses(file: impl AsRef<[u8]>, flags: &str, part: &str) -> String {
    let failure = staged(file, flags).unwrap_err();
    assert!(
        failure.blame == crate::model::Blame::Input && failure.message.contains(part),
        "{}",
        failure.message
    );
    failure.message
}
