//! One meter: its values now, and its history.

use maud::{Markup, html};

use super::{
    frame,
    history::History,
    present::Present,
    words::{ago, prose, quantity},
};
use crate::{
    billing::grouped,
    model::{Exact, Failure, Result},
    web::{parameters::link, reply::Reply, visit::Visit},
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

fn name(visit: &Visit) -> Result<&str> {
    let name = visit
        .asked
        .get("meter")
        .ok_or_else(|| Failure::input("meter: give a meter's name"))?;
    visit
        .config
        .meter(name)
        .map(|_| name)
        .map_err(|failure| failure.context("meter"))
}

fn present(visit: &Visit) -> Result<Present> {
    let name = name(visit)?;
    let mut meters = visit.status()?.meters;
    meters.retain(|meter| meter.name == name);
    Present::gather(visit, meters)?
        .pop()
        .ok_or_else(|| Failure::input("meter: it has left the configuration"))
}

pub fn page(visit: &Visit, reply: &mut Reply) -> Result<()> {
    let meter = present(visit)?;
    let history = History::asked(visit, name(visit)?)?;
    let content = html! {
        (frame::refreshing(&link("/meter/live", &[("meter", &meter.status.name)]), 5, &live(&meter, visit)))
        (frame::refreshing(&history.url(), 300, &history.draw()?))
    };
    reply.html(frame::page(visit, meter.title(), "/", &content))
}

pub fn live_part(visit: &Visit, reply: &mut Reply) -> Result<()> {
    reply.html(live(&present(visit)?, visit))
}

pub fn history_part(visit: &Visit, reply: &mut Reply) -> Result<()> {
    reply.html(History::asked(visit, name(visit)?)?.draw()?)
}

fn live(meter: &Present, visit: &Visit) -> Markup {
    let (kw, kind) = meter.power();
    let wiring = visit.config.wired(&meter.status.name).ok();
    html! {
        header.title {
            div {
                h1 { (meter.title()) }
                p.soft {
                    (meter.status.name)
                    @if let Some((wiring, bus)) = wiring {
                        " · " (wiring.profile.name) " · address " (wiring.target.address) " on " (bus.name)
                    }
                    @if let Some(time) = meter.status.last_reading { " · read " (ago(time, visit.now)) }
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

fn phases(meter: &Present) -> Markup {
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
