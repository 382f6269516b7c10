//! A month's tenants, with the way to each statement.

use jiff::{ToSpan, civil::Date};
use maud::{Markup, html};

use super::layout;
use crate::{
    billing::{self, Remark, Statement, grouped},
    model::{Result, channel::ELECTRICAL},
    store::ledger::intervals::extent,
    web::{context::RequestContext, parameters::link, reply::Reply},
};

const MONTHS_OFFERED: i32 = 120;

pub fn page(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let this_month = context.today().first_of_month();
    let first = extent(&context.database, None, ELECTRICAL)?
        .map(|data| data.from.local(context.zone()).date().first_of_month());
    let earlier = (1..MONTHS_OFFERED).map(|back| this_month - back.months());
    let mut months: Vec<Date> = [this_month]
        .into_iter()
        .chain(earlier.take_while(|month| first.is_some_and(|first| first <= *month)))
        .collect();
    // The last finished month is the one to bill.
    let month = context
        .asked
        .parsed("month", billing::parse_month)?
        .unwrap_or(*months.get(1).unwrap_or(&this_month));
    if !months.contains(&month) {
        months.push(month);
    }
    let span = billing::month_span(month, context.zone());
    let statements =
        billing::statements(&context.config, &context.database, span, None, context.now)?;
    let content = html! {
        header.title {
            h1 { "Billing" }
            form.picker action="/billing" {
                select name="month" aria-label="Month" {
                    @for offered in &months {
                        option value=(offered.strftime("%Y-%m")) selected[*offered == month] { (offered.strftime("%B %Y")) }
                    }
                }
                button.button { "Show" }
            }
        }
        @if context.config.billing.tenants.is_empty() {
            p.card.empty { "There is nobody to bill. Add a " code { "[[tariff]]" } " and a " code { "[[tenant]]" } " to the configuration." }
        } @else if statements.is_empty() {
            p.card.empty { "No tenant was here in this month." }
        } @else {
            @for warning in context.config.billing.warnings() { p.banner.warn { (warning) } }
            (tenants(&statements, &month.strftime("%Y-%m").to_string()))
        }
    };
    reply.html(layout::page(context, "Billing", "/billing", &content))
}

fn tenants(statements: &[Statement], month: &str) -> Markup {
    let all = |format, decimal_comma| {
        link(
            "/statement",
            &[
                ("month", month),
                ("format", format),
                ("decimal_comma", decimal_comma),
            ],
        )
    };
    html! {
        section.card {
            table.tenants {
                thead { tr { th { "Tenant" } th { "kWh" } th.wide { "Peak kW" } th.wide { "Net" } th.wide { "VAT" } th { "Total" } } }
                tbody {
                    @for statement in statements {
                        tr {
                            th scope="row" {
                                a href=(link("/statement", &[("month", month), ("tenant", &statement.tenant)])) { (statement.tenant) }
                                @if statement.provisional {
                                    " " span.badge.warn { "Provisional" }
                                    p.soft.wide { (Remark::join(&statement.reasons)) }
                                }
                            }
                            td { (grouped(format!("{:.1}", statement.energy_kwh.0.round_dp(1)))) }
                            td.wide { @if let Some(peak) = &statement.peak { (grouped(format!("{:.1}", peak.kw.0.round_dp(1)))) } @else { "–" } }
                            td.wide { (grouped(statement.net)) }
                            td.wide { (grouped(statement.vat)) }
                            td { b { (grouped(statement.total)) } " " small { (statement.currency) } }
                        }
                    }
                }
            }
        }
        p.actions {
            a.button.primary href=(all("html", "false")) { "All statements" }
            a.button href=(all("xlsx", "false")) { "XLSX" }
            a.button href=(all("csv", "false")) { "CSV" }
            a.button href=(all("csv", "true")) { "CSV with decimal commas" }
        }
    }
}
