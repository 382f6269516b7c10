//! `gaps`, `events` and `export`.

use super::{
    args::Filter,
    context::{Context, EXPORT, Formats, LIST},
    database::open_for_intervals,
};
use crate::{
    config::Config,
    export::{
        Out, Style,
        intervals::{self, Every},
        records::{self, Query},
    },
    model::{Result, did_you_mean},
    store::{
        Database,
        ledger::{counters, derivations},
    },
    upkeep::derivation,
};

pub fn gaps(context: &Context, filter: &Filter) -> Result<()> {
    run(context, filter, LIST, |database, _, query, style, out| {
        records::gaps(database, query, style, out)
    })
}

pub fn events(context: &Context, filter: &Filter) -> Result<()> {
    run(context, filter, LIST, |database, _, query, style, out| {
        records::events(database, query, style, out)
    })
}

pub fn readings(context: &Context, filter: &Filter) -> Result<()> {
    run(context, filter, EXPORT, |database, _, query, style, out| {
        records::readings(database, query, style, out)
    })
}

pub fn intervals(
    context: &Context,
    filter: &Filter,
    every: Every,
    others: &[String],
) -> Result<()> {
    let list = |database: &Database, config: &Config, query: &Query, style, out: Out<'_>| {
        warn_of_doubts(database, config, query, others)?;
        intervals::write(database, config, query, every, others, style, out)
    };
    run_on(open_for_intervals, context, filter, EXPORT, list)
}

fn warn_of_doubts(
    database: &Database,
    config: &Config,
    query: &Query,
    others: &[String],
) -> Result<()> {
    let known = counters::channels(database)?;
    for unknown in others.iter().filter(|name| !known.contains(name)) {
        let hint = did_you_mean(unknown, known.iter().map(String::as_str));
        tracing::warn!("no meter has readings of {unknown}, so its column is empty; {hint}");
    }
    let is_asked = |name: &String| query.meter.as_ref().is_none_or(|meter| meter == name);
    if !others.is_empty() {
        for (meter, why) in derivations::given_up(database)?
            .iter()
            .filter(|(meter, _)| is_asked(meter))
        {
            tracing::warn!("meter {meter}: {why}");
        }
    }
    let waiting = derivation::waiting(database, config)?;
    if waiting.iter().any(is_asked) {
        tracing::warn!(
            "intervals are being derived again, and may change; `meterlog status` says when that is done"
        );
    }
    Ok(())
}

/// Records can be read in any format.
fn run(
    context: &Context,
    filter: &Filter,
    formats: Formats,
    list: impl FnOnce(&Database, &Config, &Query, Style, Out<'_>) -> Result<()>,
) -> Result<()> {
    run_on(
        |config| Database::open_to_read(&config.storage.path),
        context,
        filter,
        formats,
        list,
    )
}

fn run_on(
    open: fn(&Config) -> Result<Database>,
    context: &Context,
    filter: &Filter,
    formats: Formats,
    list: impl FnOnce(&Database, &Config, &Query, Style, Out<'_>) -> Result<()>,
) -> Result<()> {
    let config = context.config()?;
    let style = context.style(formats, config.site.zone)?;
    let span = filter.range.span(config.site.zone)?;
    let database = open(&config)?;
    let query = Query {
        meter: filter.meter.clone(),
        span,
    };
    query.check(&config, &database)?;
    context.write(|out| list(&database, &config, &query, style, out))
}
