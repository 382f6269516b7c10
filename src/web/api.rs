//! The commands' own output, over HTTP.

use super::{context::RequestContext, reply::Reply};
use crate::{
    billing::{self, Asked},
    export::{
        Format, Style,
        intervals::{self, Every},
        records::{self, Query},
        write_document,
    },
    invoicing,
    model::{Failure, Result, Span, channel::ELECTRICAL, time::QUARTER},
    printing,
    store::{ledger::intervals::extent, records::seqs_in},
};

const FORMATS: &[Format] = &[Format::Json, Format::Csv, Format::Xlsx];
const MOST_READINGS: i64 = 2_000_000;
/// Over five years of 31 meters.
const MOST_QUARTERS: i64 = 6_000_000;

pub fn status(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    reply.is_in(context.style(&[Format::Json])?.format, "status");
    write_document(&context.status()?, reply)
}

fn query(context: &RequestContext, reply: &mut Reply, name: &str) -> Result<(Query, Style)> {
    let query = Query {
        meter: context.asked.get("meter").map(str::to_owned),
        span: context.asked.span(context.zone())?,
    };
    query
        .check(&context.config, &context.database)
        .map_err(|failure| failure.context("meter"))?;
    let style = context.style(FORMATS)?;
    reply.is_in(style.format, name);
    Ok((query, style))
}

fn too_wide(command: &str) -> Failure {
    Failure::input(format!(
        "from: the range is too wide for one request; narrow `from` and `to`, or use `meterlog {command}`"
    ))
}

fn meter_count(context: &RequestContext) -> i64 {
    context.config.meters.len().max(1) as i64
}

/// Whether the ledger can be read for so many meters. An open end stops where the data does.
fn is_modest(context: &RequestContext, span: Span, meters: i64) -> Result<bool> {
    let data = extent(&context.database, None, ELECTRICAL)?.unwrap_or(Span {
        from: context.now,
        to: context.now,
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

pub fn readings(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let (query, style) = query(context, reply, "readings")?;
    let records = seqs_in(&context.database, query.span)?.map_or(0, |(first, last)| last - first);
    if records / query.meter.as_ref().map_or(1, |_| meter_count(context)) > MOST_READINGS {
        return Err(too_wide("export readings"));
    }
    records::readings(&context.database, &query, style, reply)
}

pub fn intervals(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let (query, style) = query(context, reply, "intervals")?;
    let every = context
        .asked
        .parsed("every", str::parse)?
        .unwrap_or(Every::Quarter);
    if !is_modest(
        context,
        query.span,
        if query.meter.is_some() {
            1
        } else {
            meter_count(context)
        },
    )? {
        return Err(too_wide("export intervals"));
    }
    intervals::write(
        &context.database,
        &context.config,
        &query,
        every,
        &[],
        style,
        reply,
    )
}

pub fn gaps(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let (query, style) = query(context, reply, "gaps")?;
    records::gaps(&context.database, &query, style, reply)
}

pub fn events(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let (query, style) = query(context, reply, "events")?;
    records::events(&context.database, &query, style, reply)
}

pub fn bill(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    statements(
        context,
        reply,
        &[
            Format::Json,
            Format::Csv,
            Format::Xlsx,
            Format::Html,
            Format::Pdf,
        ],
    )
}

pub fn statement(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    statements(
        context,
        reply,
        &[
            Format::Html,
            Format::Json,
            Format::Csv,
            Format::Xlsx,
            Format::Pdf,
        ],
    )
}

/// `meters` is how many the answer reads.
fn asked_time(context: &RequestContext, meters: usize, command: &str) -> Result<Asked> {
    let asked = &context.asked;
    let time = match asked.parsed("month", billing::parse_month)? {
        Some(_) if asked.get("from").or(asked.get("to")).is_some() => {
            return Err(Failure::input(
                "month: give either this, or `from` and `to`",
            ));
        }
        Some(month) => Asked::Month(month),
        None => Asked::Range(asked.span(context.zone())?),
    };
    if !is_modest(context, time.span(context.zone()), meters.max(1) as i64)? {
        return Err(too_wide(command));
    }
    Ok(time)
}

fn statements(context: &RequestContext, reply: &mut Reply, formats: &[Format]) -> Result<()> {
    let RequestContext { config, asked, .. } = context;
    let style = context.style(formats)?;
    let tenant = asked.get("tenant");
    tenant
        .map(|name| config.billing.tenant(name))
        .transpose()
        .map_err(|failure| failure.context("tenant"))?;
    let shares = config
        .billing
        .tenants
        .iter()
        .map(|tenant| tenant.entry_on(context.today()).shares.len());
    let time = asked_time(context, shares.sum(), "bill")?;
    let name: Vec<&str> = [tenant.or(Some("statements")), asked.get("month")]
        .into_iter()
        .flatten()
        .collect();
    reply.is_in(style.format, &name.join(" "));
    let drafts = invoicing::statements(config, &context.database, time, tenant, context.now)?;
    printing::write(&drafts.statements, style, reply)
}

pub fn balance(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let style = context.style(FORMATS)?;
    let time = asked_time(context, context.config.meters.len(), "balance")?;
    reply.is_in(style.format, "balance");
    printing::write_balances(&context.balances(time)?, style, reply)
}

pub fn costs(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let style = context.style(FORMATS)?;
    reply.is_in(style.format, "costs");
    printing::write_running(&context.running_costs()?, style, reply)
}

pub fn invoices(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let RequestContext {
        config,
        database,
        asked,
        ..
    } = context;
    let style = context.style(FORMATS)?;
    reply.is_in(style.format, "invoices");
    invoicing::write_list(
        config,
        database,
        asked.get("tenant"),
        asked.span(style.zone)?,
        style,
        reply,
    )
}

pub fn invoice(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let style = context.style(&[
        Format::Html,
        Format::Pdf,
        Format::Json,
        Format::Csv,
        Format::Xlsx,
    ])?;
    let number = context
        .asked
        .get("number")
        .ok_or_else(|| Failure::input("number: name the invoice"))?;
    let invoice = invoicing::stored(&context.database, number)
        .map_err(|failure| failure.context("number"))?;
    reply.is_in(style.format, number);
    printing::write_one(&invoice, style, reply)
}
