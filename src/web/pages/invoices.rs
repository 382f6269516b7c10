//! A year's invoices and credit notes, the newest first.

use std::collections::{BTreeSet, HashSet};

use maud::{Markup, html};

use super::{format::grouped, layout};
use crate::{
    billing::period,
    invoicing::{Entry, Register, load_register},
    model::Result,
    store::invoices::mailed,
    web::{context::RequestContext, parameters::link, reply::Reply},
};

pub fn page(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let register = load_register(&context.database)?;
    let mailed: HashSet<String> = mailed(&context.database)?
        .into_iter()
        .map(|(number, _)| number)
        .collect();
    let years = BTreeSet::from_iter(register.entries.iter().map(|it| it.issue.issued.year()));
    let parse = |text: &str| {
        text.parse()
            .ok()
            .filter(|it| (1970..2200).contains(it))
            .ok_or("give a year, such as 2026".to_owned())
    };
    let year = context
        .asked
        .parsed("year", parse)?
        .or(years.last().copied())
        .unwrap_or(context.today().year());
    let entries = Vec::from_iter(
        register
            .entries
            .iter()
            .rev()
            .filter(|it| it.issue.issued.year() == year),
    );
    let [from, to] = [year, year + 1].map(|year| format!("{year}-01-01"));
    let download = |format, comma| {
        link(
            "/api/invoices",
            &[
                ("from", &from),
                ("to", &to),
                ("format", format),
                ("decimal_comma", comma),
            ],
        )
    };
    let content = html! {
        header.title {
            h1 { "Invoices" }
            @if years.len() > 1 {
                form.picker action="/invoices" {
                    select name="year" aria-label="Year" { @for it in years.iter().rev() { option selected[*it == year] { (it) } } }
                    button.button { "Show" }
                }
            }
        }
        @if entries.is_empty() {
            p.card.empty { "No invoice was issued in " (year) ". " code { "meterlog bill --month MONTH --issue" } " issues a month's." }
        } @else {
            section.card {
                table.tenants {
                    thead { tr { th { "Invoice" } th.wide { "Period" } th.wide { "Issued" } th.wide { "Due" } th { "Total" } th {} } }
                    tbody { @for entry in entries { (row(entry, &register, mailed.contains(entry.number()))) } }
                }
            }
            p.actions {
                a.button href=(download("xlsx", "false")) { "XLSX" }
                a.button href=(download("csv", "false")) { "CSV" }
                a.button href=(download("csv", "true")) { "CSV with decimal commas" }
            }
        }
    };
    reply.html(layout::page(context, "Invoices", "/invoices", &content))
}

fn row(entry: &Entry, register: &Register, is_mailed: bool) -> Markup {
    let issue = &entry.issue;
    let in_format = |format| link("/invoice", &[("number", &issue.number), ("format", format)]);
    html! {
        tr {
            th scope="row" {
                a href=(in_format("html")) { (issue.number) } " " (entry.tenant)
                @if let Some(number) = &issue.voids { " " span.badge.idle { "Cancels " (number) } }
                @if let Some(number) = &issue.adjusts { " " span.badge.idle { "Corrects " (number) } }
                @if let Some(number) = register.voided_by(entry) { " " span.badge.warn { "Voided by " (number) } }
                @if is_mailed { " " span.badge.good { "Mailed" } }
            }
            td.wide { (period(entry.from, entry.to)) }
            td.wide { (issue.issued) }
            td.wide { (issue.due) }
            td { b { (grouped(entry.total)) } " " small { (entry.currency) } }
            td { a href=(in_format("pdf")) { "PDF" } }
        }
    }
}
