//! Whether all is well, and where the energy goes.

use maud::{Markup, html};

use super::format::grouped;
use super::{
    chart::sparkline,
    format::{ago, bytes, prose, quantity},
    layout,
    meter_summary::MeterSummary,
};
use crate::{
    model::Result,
    report::{MeterState, Status},
    web::{context::RequestContext, parameters::link, reply::Reply},
};

const PROBLEMS_SHOWN: usize = 3;

pub fn page(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    reply.html(layout::page(
        context,
        "Meters",
        "/",
        &layout::refreshing("/live", 5, &content(context)?),
    ))
}

pub fn part(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    reply.html(content(context)?)
}

fn content(context: &RequestContext) -> Result<Markup> {
    let mut status = context.status()?;
    let verdict = verdict(&status);
    status.meters.sort_by_key(|meter| meter.error.is_none());
    let meters = MeterSummary::gather(context, std::mem::take(&mut status.meters))?;
    Ok(html! {
        (verdict)
        @if meters.is_empty() {
            p.card.empty { "There is no meter yet. " code { "meterlog scan --port PORT" } " finds them, and prints their configuration." }
        }
        div.meters { @for meter in &meters { (card(meter, context)) } }
        h2 { "System" }
        (system(&status, context))
    })
}

fn verdict(status: &Status) -> Markup {
    let online = status
        .meters
        .iter()
        .filter(|meter| meter.state == MeterState::Online)
        .count();
    let polled = status
        .meters
        .iter()
        .filter(|meter| meter.state != MeterState::Unpolled)
        .count();
    let (first, rest) = status
        .problems
        .split_at(status.problems.len().min(PROBLEMS_SHOWN));
    html! {
        @for alarm in status.passed_limits() {
            section.banner.bad { h1 { "Alarm: " (alarm.name) } p { (prose(&alarm.message)) } }
        }
        @if status.is_calm() {
            section.banner.good { h1 { "All is well" } @if polled > 0 { p { (online) " of " (polled) " meters online" } } }
        } @else if !status.ok {
            section.banner.bad {
                h1 { @if status.problems.len() == 1 { "1 problem" } @else { (status.problems.len()) " problems" } }
                ul { @for problem in first { li { (prose(problem)) } } }
                @if !rest.is_empty() {
                    details { summary { (rest.len()) " more" } ul { @for problem in rest { li { (prose(problem)) } } } }
                }
            }
        }
    }
}

fn card(meter: &MeterSummary, context: &RequestContext) -> Markup {
    let (kw, kind) = meter.power();
    let silent_since = meter
        .status
        .last_reading
        .filter(|_| meter.status.state == MeterState::Offline);
    html! {
        a.card.meter href=(link("/meter", &[("meter", &meter.status.name)])) {
            header { h2 { (meter.title()) } (meter.badge()) }
            div.now {
                dl {
                    dt { @if let Some(time) = silent_since { "Read " (ago(time, context.now)) } @else { (kind) } }
                    dd.large { (quantity(kw, "kW")) }
                }
                (sparkline(&meter.last_day))
            }
            div.figures {
                dl { dt { "Today" } dd { (quantity(meter.today_kwh, "kWh")) } }
                dl { dt { "This month" } dd { (quantity(meter.month_kwh, "kWh")) } }
            }
        }
    }
}

fn system(
    Status {
        uplinks,
        clock,
        storage,
        ..
    }: &Status,
    context: &RequestContext,
) -> Markup {
    let badge = |tone: &str, word: &str| html! { span.badge.(tone) { (word) } };
    html! {
        div.meters {
            @for uplink in uplinks {
                section.card {
                    header {
                        h3 { (uplink.name) }
                        @match (uplink.connected, &uplink.error) {
                            (true, None) => (badge("good", "Connected")),
                            (true, Some(_)) => (badge("warn", "Held up")),
                            (false, _) => (badge("bad", "Disconnected")),
                        }
                    }
                    p { "Uplink backlog: " b { (grouped(uplink.backlog)) } @if uplink.backlog == 1 { " record" } @else { " records" } }
                    @if let Some(error) = &uplink.error { p.soft { (prose(error)) } }
                }
            }
            section.card {
                header { h3 { "Clock" } @if clock.synchronised { (badge("good", "Synchronised")) } @else { (badge("warn", "Not synchronised")) } }
                p { (clock.time.local(context.zone()).strftime("%a %-d %b %Y, ")) b { (clock.time.local(context.zone()).strftime("%H:%M:%S")) } }
                @if !clock.synchronised { p.soft { "If this is wrong, see " code { "timedatectl" } "." } }
            }
            section.card {
                header { h3 { "Disk" } @if storage.error.is_some() { (badge("bad", "Failing")) } }
                p { "Database: " b { (bytes(storage.used_bytes)) } " of " (bytes(storage.max_bytes)) }
                @if let Some(free) = storage.free_disk_bytes { p.soft { (bytes(free)) " free on the disk" } }
            }
        }
    }
}
