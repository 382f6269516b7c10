//! The tree of meters: where a month's energy went, and what is unaccounted for.

use std::cmp::Ordering;

use maud::{Markup, html};
use rust_decimal::prelude::ToPrimitive;

use super::{format::tenths, layout, month_picker::MonthPicker};
use crate::{
    billing::{Asked, Balance, Number},
    config::Config,
    model::Result,
    web::{context::RequestContext, parameters::link, reply::Reply},
};

pub fn page(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let config = &context.config;
    let picker = MonthPicker::of(context)?;
    let balances = context.balances(Asked::Month(picker.month))?;
    let roots = balances
        .iter()
        .filter(|it| config.tree.position(&it.meter).parent.is_none());
    let download = |format| {
        link(
            "/api/balance",
            &[("month", &picker.parameter()), ("format", format)],
        )
    };
    let content = html! {
        (picker.header("Balance", "/balance"))
        @if balances.is_empty() {
            p.card.empty { "No meter feeds another. Give each sub-meter its " code { "parent" } " in the configuration." }
        } @else {
            @for root in roots { (card(root, &balances, config)) }
            p.actions { a.button href=(download("xlsx")) { "XLSX" } a.button href=(download("csv")) { "CSV" } }
        }
    };
    reply.html(layout::page(context, "Balance", "/balance", &content))
}

fn size(kwh: Number) -> f64 {
    kwh.0.to_f64().unwrap_or_default()
}

/// What the bars of one tree are drawn from.
struct Branches<'a> {
    balances: &'a [Balance],
    config: &'a Config,
    /// All that was used behind the root, from the grid or from a generator.
    whole: f64,
}

fn card(root: &Balance, balances: &[Balance], config: &Config) -> Markup {
    let parts = root
        .children
        .iter()
        .map(|(_, kwh)| *kwh)
        .chain([root.unaccounted_kwh]);
    let branches = Branches {
        balances,
        config,
        whole: parts.map(|kwh| size(kwh).max(0.0)).sum(),
    };
    let unbilled = root.unbilled_kwh.rounded(1);
    html! {
        section.card {
            header {
                h2 { (branches.name(&root.meter)) }
                @match unbilled.cmp(&Number::default()) {
                    Ordering::Equal => span.badge.good { "All billed" },
                    Ordering::Greater => span.badge.warn { (tenths(unbilled)) " kWh billed to nobody" },
                    Ordering::Less => span.badge.bad { (tenths(-unbilled)) " kWh more billed than drawn" },
                }
            }
            p { b { (tenths(root.kwh)) " kWh" } span.soft { ", import less export" } }
            (branches.list(root))
        }
    }
}

impl Branches<'_> {
    fn name(&self, meter: &str) -> Markup {
        let label = self
            .config
            .meter(meter)
            .ok()
            .and_then(|it| it.label.as_deref());
        html! { a href=(link("/meter", &[("meter", meter)])) { (label.unwrap_or(meter)) } }
    }

    fn row(&self, name: &Markup, kwh: Number, class: &str) -> Markup {
        let percent = 100.0 * size(kwh).abs() / self.whole.max(1e-9);
        html! {
            div.branch {
                span { (name) }
                svg aria-hidden="true" { rect.(class) width=(format!("{:.1}%", percent.min(100.0))) height="100%" rx="3" {} }
                span { (tenths(kwh)) " " small { "kWh" } }
            }
        }
    }

    fn list(&self, parent: &Balance) -> Markup {
        let is_rest = |name: &&String| {
            self.config.tree.position(name).rest_of.as_ref() == Some(&parent.meter)
        };
        let rest = self
            .config
            .meters
            .iter()
            .map(|meter| &meter.name)
            .find(is_rest);
        // Behind a shop's meter, what its kiosk does not use is simply the shop's.
        let is_billed = size(parent.unbilled_kwh).abs() < size(parent.unaccounted_kwh) / 20.0;
        let unaccounted = html! { (if is_billed { "Without a sub-meter, and billed" } else { "Unaccounted" }) @if let Some(rest) = rest { ": " (self.name(rest)) } };
        html! {
            ul.tree {
                @for (child, kwh) in &parent.children {
                    li {
                        (self.row(&self.name(child), *kwh, if size(*kwh) < 0.0 { "export" } else { "bar" }))
                        @if let Some(own) = self.balances.iter().find(|it| it.meter == *child) { (self.list(own)) }
                    }
                }
                li { (self.row(&unaccounted, parent.unaccounted_kwh, if is_billed { "own" } else { "rest" })) }
                @if parent.missing_intervals > 0 {
                    li.soft { (parent.missing_intervals) " quarter-hours are unknown on one of these meters, so the parts are not whole." }
                }
            }
        }
    }
}
