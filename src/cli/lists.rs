//! `gaps`, `events` and `export`.

use std::io::Write;

use super::{
    args::Filter,
    context::{Context, EXPORT, Formats, LIST},
};
use crate::{
    config::Config,
    export::{
        Style,
        intervals::{self, Every},
        records::{self, Query},
    },
    model::Result,
    store::Database,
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

pub fn intervals(context: &Context, filter: &Filter, every: Every) -> Result<()> {
    run(
        context,
        filter,
        EXPORT,
        |database, config, query, style, out| {
            intervals::write(database, config, query, every, style, out)
        },
    )
}

fn run(
    context: &Context,
    filter: &Filter,
    formats: Formats,
    list: impl FnOnce(&Database, &Config, &Query, Style, &mut (dyn Write + Send)) -> Result<()>,
) -> Result<()> {
    let config = context.config()?;
    let style = context.style(formats, config.site.zone)?;
    let span = filter.range.span(config.site.zone)?;
    let database = Database::open_to_read(&config.storage.path)?;
    let query = Query {
        meter: filter.meter.clone(),
        span,
    };
    query.check(&config, &database)?;
    context.write(|out| list(&database, &config, &query, style, out))
}
