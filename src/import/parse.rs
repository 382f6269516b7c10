//! Tells what kind of file it is, and has that read.

use super::{
    Layout, Settings, Source, Values, green_button, header,
    job::{Job, Output, Parsed},
    meters::Meters,
    nem12, recognise,
    roles::known_channels,
    table_rows,
    top::Top,
};
use crate::{
    config::Config,
    model::{Failure, Result, Time},
    store::Staging,
};

/// What `--layout` takes for a table that only the flags describe.
const NO_LAYOUT: &str = "none";

/// `progress` is told the work done and its total.
pub fn parse(
    source: &Source,
    config: &Config,
    settings: &Settings,
    staging: &mut Staging,
    progress: &mut dyn FnMut(u64, u64),
) -> Result<Parsed> {
    let meters = Meters::new(&config.meters);
    let only_meter = settings
        .meter
        .as_deref()
        .map(|name| meters.find(name))
        .transpose();
    let job = Job {
        source,
        settings,
        only_meter: only_meter.map_err(|why| Failure::input(format!("--meter: {why}")))?,
        meters,
        channels: known_channels(config)?,
        site_zone: config.site.zone,
    };
    let mut out = Output {
        staging,
        parsed: Parsed {
            layout: None,
            kind: Values::Interval,
            rows: 0,
            values: 0,
            first: Time::LATEST,
            last: Time::EARLIEST,
            encoding: source.encoding(),
            notes: Vec::from_iter(source.note.clone()),
            repeats: 0,
            conflicts: 0,
        },
        progress: &mut |done| progress(done, 2 * source.size()),
    };
    read(job, &mut out)?;
    if out.parsed.values == 0 {
        let notes = String::from_iter(out.parsed.notes.iter().map(|note| format!("; {note}")));
        return Err(Failure::input(format!(
            "there is no value in it to import{notes}. Check the period and the kind of the download"
        )));
    }
    Ok(out.parsed)
}

fn read(job: Job<'_>, out: &mut Output<'_>) -> Result<()> {
    let asked = job.settings.layout.as_deref();
    let may_be = |name| asked.is_none_or(|asked| asked == name);
    if may_be(green_button::NAME) && green_button::is_xml(&job) {
        out.parsed.layout = Some(green_button::NAME.to_owned());
        return green_button::read(&job, out);
    }
    let tops = Top::each_way(job.source);
    if let Some(top) = tops
        .iter()
        .find(|top| may_be(nem12::NAME) && nem12::is_one(top))
    {
        out.parsed.layout = Some(nem12::NAME.to_owned());
        return nem12::read(&job, top.separator, out);
    }
    let is_described = job
        .settings
        .columns
        .iter()
        .any(|it| ["time", "end"].contains(&&*it.meaning));
    let layouts = match asked {
        None if !is_described => Layout::built_in()?,
        None | Some(NO_LAYOUT | nem12::NAME | green_button::NAME) => Vec::new(),
        Some(name) => vec![Layout::named(
            name,
            &[nem12::NAME, green_button::NAME, NO_LAYOUT],
        )?],
    };
    let job: Job<'_> = job;
    let table = match (recognise::table(&job, &tops, &layouts)?, asked) {
        (Some(table), _) => table,
        (None, None | Some(NO_LAYOUT)) => header::find(&job, &tops, out)?,
        (None, Some(name)) => {
            let header = layouts
                .first()
                .map(|it| &it.header)
                .filter(|it| !it.is_empty());
            let example =
                header.map_or(String::new(), |it| format!(", whose header is like {it:?}"));
            return Err(Failure::input(format!(
                "it is not in the layout {name}{example}; leave out --layout, and the error says what may fit"
            )));
        }
    };
    drop(tops);
    out.parsed.layout = table.known.as_ref().map(|it| it.layout.name.clone());
    table_rows::read(&job, &table, out)
}
