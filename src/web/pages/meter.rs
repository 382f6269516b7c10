//! One meter: its values now, and its history.

use maud::{Markup, html};

use super::format::grouped;
use super::{
    format::{ago, prose, quantity},
    history::History,
    layout,
    meter_summary::MeterSummary,
};
use crate::{
    model::{Exact, Failure, Result},
    web::{context::RequestContext, parameters::link, reply::Reply},
};

/// A row's title, unit and decimal places, and its channels for each phase and in all.
const PHASES: [(&str, &str, usize, [&str; 4]); 7] = [
    (
        "Voltage",
        "V",
        1,
        ["voltage_l1_v", "voltage_l2_v", "voltage_l3_v", ""],
    ),
    (
        "Line to line",
        "V",
        1,
        ["voltage_l1_l2_v", "voltage_l2_l3_v", "voltage_l3_l1_v", ""],
    ),
    (
        "Current",
        "A",
        2,
        ["current_l1_a", "current_l2_a", "current_l3_a", ""],
    ),
    (
        "Active",
        "kW",
        2,
        [
            "active_power_l1_kw",
            "active_power_l2_kw",
            "active_power_l3_kw",
            "active_power_kw",
        ],
    ),
    (
        "Reactive",
        "kvar",
        2,
        [
            "reactive_power_l1_kvar",
            "reactive_power_l2_kvar",
            "reactive_power_l3_kvar",
            "reactive_power_kvar",
        ],
    ),
    (
        "Power factor",
        "",
        2,
        [
            "power_factor_l1",
            "power_factor_l2",
            "power_factor_l3",
            "power_factor",
        ],
    ),
    ("Frequency", "Hz", 2, ["", "", "", "frequency_hz"]),
];

fn name(context: &RequestContext) -> Result<&str> {
    let name = context
        .asked
        .get("meter")
        .ok_or_else(|| Failure::input("meter: give a meter's name"))?;
    context
        .config
        .meter(name)
        .map(|_| name)
        .map_err(|failure| failure.context("meter"))
}

fn state(context: &RequestContext) -> Result<MeterSummary> {
    let name = name(context)?;
    let mut meters = context.status()?.meters;
    meters.retain(|meter| meter.name == name);
    MeterSummary::gather(context, meters)?
        .pop()
        .ok_or_else(|| Failure::input("meter: it has left the configuration"))
}

pub fn page(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let meter = state(context)?;
    let history = History::asked(context, name(context)?)?;
    let content = html! {
        (layout::refreshing(&link("/meter/live", &[("meter", &meter.status.name)]), 5, &live(&meter, context)))
        (layout::refreshing(&history.url(), 300, &history.draw()?))
    };
    reply.html(layout::page(context, meter.title(), "/", &content))
}

pub fn live_part(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    reply.html(live(&state(context)?, context))
}

pub fn history_part(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    reply.html(History::asked(context, name(context)?)?.draw()?)
}

fn live(meter: &MeterSummary, context: &RequestContext) -> Markup {
    let (kw, kind) = meter.power();
    let wiring = context.config.wired(&meter.status.name).ok();
    html! {
        header.title {
            div {
                h1 { (meter.title()) }
                p.soft {
                    (meter.status.name)
                    @if let Some((wiring, bus)) = wiring {
                        " · " (wiring.profile.name) " · address " (wiring.target.address) " on " (bus.name)
                    }
                    @if let Some(time) = meter.status.last_reading { " · read " (ago(time, context.now)) }
                }
            }
            (meter.badge())
        }
        @if let Some(error) = &meter.status.error { p.banner.bad { (prose(error)) } }
        div.pair {
            section.card.tiles {
                dl { dt { (kind) } dd.large { (quantity(kw, "kW")) } }
                dl { dt { "Today" } dd.large { (quantity(meter.today_kwh, "kWh")) } }
                dl { dt { "This month" } dd.large { (quantity(meter.month_kwh, "kWh")) } }
                dl {
                    dt { "Counter" }
                    dd.counter { @if let Some(level) = meter.value("active_import_kwh") { (grouped(level)) " " small { "kWh" } } @else { "–" } }
                }
            }
            section.card { (phases(meter)) }
        }
    }
}

fn phases(meter: &MeterSummary) -> Markup {
    let rows = PHASES.map(|(title, unit, places, channels)| {
        (title, unit, places, channels.map(|it| meter.value(it)))
    });
    let rows: Vec<_> = rows
        .into_iter()
        .filter(|(.., values)| values.iter().any(Option::is_some))
        .collect();
    let shown = |value: Exact, places: usize| grouped(format!("{:.places$}", value.to_f64()));
    html! {
        @if rows.is_empty() {
            p.empty { "Voltages and currents show here while the meter answers and a job reads its group " code { "live" } "." }
        } @else {
            table.phases {
                thead { tr { th { "Live" } th { "L1" } th { "L2" } th { "L3" } th { "All" } } }
                tbody {
                    @for (title, unit, places, values) in rows {
                        tr {
                            th scope="row" { (title) " " small { (unit) } }
                            @for value in values { td { @if let Some(value) = value { (shown(value, places)) } } }
                        }
                    }
                }
            }
        }
    }
}
