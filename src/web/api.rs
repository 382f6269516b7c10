//! The commands' own output, over HTTP.

use super::{reply::Reply, visit::Visit};
use crate::{
    billing,
    export::{
        Format, Style,
        intervals::{self, Every},
        records::{self, Query},
        write_document,
    },
    model::{Failure, Result, Span, time::QUARTER},
    store::intervals::extent,
};

const FORMATS: &[Format] = &[Format::Json, Format::Csv, Format::Xlsx];
const MOST_READINGS: i64 = 2_000_000;
/// Over five years of 31 meters.
const MOST_QUARTERS: i64 = 6_000_000;

pub fn status(visit: &Visit, reply: &mut Reply) -> Result<()> {
    reply.is_in(visit.style(&[Format::Json])?.format, "status");
    write_document(&visit.status()?, reply)
}

fn query(visit: &Visit, reply: &mut Reply, name: &str) -> Result<(Query, Style)> {
    let query = Query {
        meter: visit.asked.get("meter").map(str::to_owned),
        span: visit.asked.span(visit.zone())?,
    };
    query
        .check(&visit.config, &visit.database)
        .map_err(|failure| failure.context("meter"))?;
    let style = visit.style(FORMATS)?;
    reply.is_in(style.format, name);
    Ok((query, style))
}

fn too_wide(command: &str) -> Failure {
    Failure::input(format!(
        "from: the range is too wide for one request; narrow `from` and `to`, or use `meterlog {command}`"
    ))
}

fn meter_count(visit: &Visit) -> i64 {
    visit.config.meters.len().max(1) as i64
}

/// Whether the ledger can be read for so many meters. An open end stops where the data does.
fn is_modest(visit: &Visit, span: Span, meters: i64) -> Result<bool> {
    let data = extent(&visit.database, None)?.unwrap_or(Span {
        from: visit.now,
        to: visit.now,
    });
    let from = if span.from == Span::ALWAYS.from {
        data.from
    } else {
        span.from
    };
    let to = if span.to == Span::ALWAYS.to {
        data.to
    } else {
        span.to
    };
    Ok((to - from) / QUARTER * meters <= MOST_QUARTERS)
}

pub fn readings(visit: &Visit, reply: &mut Reply) -> Result<()> {
    let (query, style) = query(visit, reply, "readings")?;
    let records = visit
        .database
        .seqs_in(query.span)?
        .map_or(0, |(first, last)| last - first);
    if records / query.meter.as_ref().map_or(1, |_| meter_count(visit)) > MOST_READINGS {
        return Err(too_wide("export readings"));
    }
    records::readings(&visit.database, &query, style, reply)
}

pub fn intervals(visit: &Visit, reply: &mut Reply) -> Result<()> {
    let (query, style) = query(visit, reply, "intervals")?;
    let every = visit
        .asked
        .parsed("every", str::parse)?
        .unwrap_or(Every::Quarter);
    if !is_modest(
        visit,
        query.span,
        if query.meter.is_some() {
            1
        } else {
            meter_count(visit)
        },
    )? {
        return Err(too_wide("export intervals"));
    }
    intervals::write(&visit.database, &visit.config, &query, every, style, reply)
}

pub fn gaps(visit: &Visit, reply: &mut Reply) -> Result<()> {
    let (query, style) = query(visit, reply, "gaps")?;
    records::gaps(&visit.database, &query, style, reply)
}

pub fn events(visit: &Visit, reply: &mut Reply) -> Result<()> {
    let (query, style) = query(visit, reply, "events")?;
    records::events(&visit.database, &query, style, reply)
}

pub fn bill(visit: &Visit, reply: &mut Reply) -> Result<()> {
    statements(
        visit,
        reply,
        &[Format::Json, Format::Csv, Format::Xlsx, Format::Html],
    )
}

pub fn statement(visit: &Visit, reply: &mut Reply) -> Result<()> {
    statements(
        visit,
        reply,
        &[Format::Html, Format::Json, Format::Csv, Format::Xlsx],
    )
}

fn statements(visit: &Visit, reply: &mut Reply, formats: &[Format]) -> Result<()> {
    let Visit { config, asked, .. } = visit;
    let style = visit.style(formats)?;
    let tenant = asked.get("tenant");
    let span = match asked.parsed("month", billing::parse_month)? {
        Some(_) if asked.get("from").or(asked.get("to")).is_some() => {
            return Err(Failure::input(
                "month: give either this, or `from` and `to`",
            ));
        }
        Some(month) => billing::month_span(month, visit.zone()),
        None => asked.span(visit.zone())?,
    };
    tenant
        .map(|name| config.billing.tenant(name))
        .transpose()
        .map_err(|failure| failure.context("tenant"))?;
    let shares: usize = config
        .billing
        .tenants
        .iter()
        .map(|tenant| tenant.shares.len())
        .sum();
    if !is_modest(visit, span, shares.max(1) as i64)? {
        return Err(too_wide("bill"));
    }
    let name: Vec<&str> = [tenant.or(Some("statements")), asked.get("month")]
        .into_iter()
        .flatten()
        .collect();
    reply.is_in(style.format, &name.join(" "));
    billing::write(
        &billing::statements(config, &visit.database, span, tenant, visit.now)?,
        style,
        reply,
    )
}
