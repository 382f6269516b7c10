//! Statements as one self-contained page, each on its own sheet. maud escapes every text.

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::{
    chart::{Chart, HEIGHT, WIDTH},
    language::Words,
    page::{Page, Pair, Table},
};
use crate::{
    billing::Statement,
    config::billing::{Language, Paper},
};

const STYLE: &str = include_str!("statement.css");

pub fn document(statements: &[Statement]) -> Markup {
    let language = statements
        .first()
        .map_or(Language::English, |it| it.language);
    let paper = statements.first().map_or(Paper::A4, |it| it.issuer.paper);
    let pages = Vec::from_iter(statements.iter().map(Page::of));
    let title = match &pages[..] {
        [only] => format!("{}, {} – {}", only.recipient[0], only.title, only.subject),
        _ => Words::of(language).get("head.statement"),
    };
    html! {
        (DOCTYPE)
        html lang=(language) {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                style { "@page { size: " (paper) "; }\n" (PreEscaped(STYLE)) }
            }
            body {
                @if pages.is_empty() { article { p { (Words::of(language).get("head.nothing")) } } }
                @for (page, statement) in pages.iter().zip(statements) {
                    article lang=(statement.language) { (sheet(page)) }
                    "\n"
                }
            }
        }
    }
}

fn sheet(page: &Page) -> Markup {
    html! {
        header {
            address { b { (page.issuer[0]) } @for line in &page.issuer[1..] { br; (line) } }
            div { h2 { (page.title) } p { (page.subject) } }
        }
        section.parties {
            div { h1 { (page.recipient[0]) } @for line in &page.recipient[1..] { p { (line) } } }
            dl.facts { (pairs(&page.facts)) }
        }
        dl.figures { (pairs(&page.figures)) }
        @for notice in &page.notices { aside { (notice) } }
        (table(&page.charges, &page.sums))
        @if let Some((heading, lines)) = &page.payment {
            section.payment { h3 { (heading) } @for line in lines { p { (line) } } }
        }
        @for part in &page.evidence { (table(part, &[])) }
        @if let Some(chart) = &page.chart { (figure(chart)) }
        footer { @for line in &page.footer { p { (line) } } }
    }
}

fn pairs(pairs: &[Pair]) -> Markup {
    html! { @for (label, value) in pairs { div { dt { (label) } dd { (value) } } } }
}

fn table(table: &Table, sums: &[Pair]) -> Markup {
    html! {
        table {
            thead { tr { th { (table.heading) } @for column in &table.columns { th { (column) } } } }
            tbody {
                @for row in &table.rows {
                    tr { td { (row.title) " " small { (row.note) } } @for cell in &row.cells { td { (cell) } } }
                }
            }
            @if !sums.is_empty() {
                tbody.sums { @for (label, value) in sums { tr { td colspan=(table.columns.len()) { (label) } td { (value) } } } }
            }
        }
        @for remark in &table.remarks { p.remark { (remark) } }
    }
}

fn figure(chart: &Chart) -> Markup {
    let short = |value: f32| format!("{value:.2}");
    html! {
        figure {
            figcaption { b { (chart.heading) } span { @for (paint, name) in &chart.legend { i.(paint) {} (name) } } }
            svg viewBox=(format!("0 0 {WIDTH} {HEIGHT}")) role="img" aria-label=(chart.heading) {
                @for (x, y) in &chart.grid { path d=(format!("M{x} {y:.1}H{WIDTH}")) {} }
                @for bar in &chart.bars {
                    rect.(bar.paint) x=(short(bar.x)) y=(short(bar.y)) width=(short(bar.width)) height=(short(bar.height)) {}
                }
                @for label in &chart.labels {
                    text x=(short(label.x)) y=(short(label.y)) text-anchor=(label.anchor) { (label.text) }
                }
            }
        }
    }
}
