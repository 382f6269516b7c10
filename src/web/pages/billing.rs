//! A month's statements with their doubts, and the way to each.

use maud::{Markup, html};

use super::{
    costs,
    format::{grouped, prose, tenths},
    layout,
    month_picker::MonthPicker,
};
use crate::{
    billing::{Asked, Statement, period},
    config::Dates,
    invoicing::{self, Register, load_register},
    model::{Result, Span},
    web::{context::RequestContext, parameters::link, reply::Reply},
};

pub fn page(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let config = &context.config;
    let picker = MonthPicker::of(context)?;
    let asked = Asked::Month(picker.month);
    let span = asked.span(context.zone());
    let drafts = invoicing::statements(config, &context.database, asked, None, context.now)?;
    let register = load_register(&context.database)?;
    let warnings = [
        config.coverage_warnings(Dates::of(span, context.zone())),
        drafts.overlaps,
        drafts.notes,
    ]
    .concat();
    let content = html! {
        (picker.header("Billing", "/billing"))
        @if config.billing.tenants.is_empty() {
            p.card.empty { "There is nobody to bill. Add a " code { "[[tariff]]" } " and a " code { "[[tenant]]" } " to the configuration." }
        } @else if drafts.statements.is_empty() {
            p.card.empty { "No tenant's period ends in this month." }
        } @else {
            @for warning in &warnings { p.banner.warn { (prose(warning)) } }
            (tenants(&drafts.statements, &register, &picker.parameter(), span))
        }
        (layout::refreshing("/billing/live", 60, &costs::content(context)?))
    };
    reply.html(layout::page(context, "Billing", "/billing", &content))
}

fn standing(statement: &Statement, register: &Register) -> Markup {
    let invoice = statement
        .invoice
        .as_ref()
        .and_then(|number| register.find(number).ok());
    html! {
        @if let Some(number) = &statement.invoice {
            " " a.badge.good href=(link("/invoice", &[("number", number)])) { "Invoice " (number) }
            @if let Some(difference) = statement.difference.filter(|it| !it.is_zero()) {
                " " span.badge.warn { "Differs by " (grouped(difference)) }
            }
            @if let Some(invoice) = invoice.filter(|it| it.total != statement.total) {
                p.soft { "These figures are worked out afresh, without adjustments. The invoice is for " (grouped(invoice.total)) " " (invoice.currency) "." }
            }
        } @else if statement.provisional {
            " " span.badge.warn { "Provisional" }
        } @else {
            " " span.badge.idle { "Ready to issue" }
        }
    }
}

fn tenants(statements: &[Statement], register: &Register, month: &str, span: Span) -> Markup {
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
                                (standing(statement, register))
                                @if statement.span() != span { p.soft { (period(statement.from, statement.to)) } }
                            }
                            td { (tenths(statement.energy_kwh)) }
                            td.wide { @if let Some(peak) = &statement.peak { (tenths(peak.kw)) } @else { "–" } }
                            td.wide { (grouped(statement.net)) }
                            td.wide { (grouped(statement.vat)) }
                            td { b { (grouped(statement.total)) } " " small { (statement.currency) } }
                        }
                        @for doubt in &statement.doubts {
                            tr.doubt { td.soft colspan="6" { code { (doubt.code) } @if doubt.accepted { " (accepted)" } " " (prose(&doubt.message)) } }
                        }
                    }
                }
            }
        }
        p.actions {
            a.button.primary href=(all("html", "false")) { "All statements" }
            a.button href=(all("pdf", "false")) { "PDF" }
            a.button href=(all("xlsx", "false")) { "XLSX" }
            a.button href=(all("csv", "false")) { "CSV" }
            a.button href=(all("csv", "true")) { "CSV with decimal commas" }
        }
    }
}
