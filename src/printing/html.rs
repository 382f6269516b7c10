//! Statements as one self-contained page, each on its own A4 sheet.

use std::{
    fmt::Display,
    io::{Result, Write},
};

use super::{
    chart,
    remark::Remark,
    statement::{Line, LineKind, Statement, grouped, minute, period},
};

const STYLE: &str = include_str!("statement.css");

fn escape(text: impl Display) -> String {
    let entities = [
        ("&", "&amp;"),
        ("<", "&lt;"),
        (">", "&gt;"),
        ("\"", "&quot;"),
        ("'", "&#39;"),
    ];
    entities
        .iter()
        .fold(text.to_string(), |text, (sign, entity)| {
            text.replace(sign, entity)
        })
}

fn month_name(statement: &Statement) -> String {
    statement.from.date().strftime("%B %Y").to_string()
}

pub fn write(statements: &[Statement], out: &mut dyn Write) -> Result<()> {
    let title = match statements {
        [only] => format!("{}, {}", escape(&only.tenant), month_name(only)),
        _ => "Electricity statements".to_owned(),
    };
    writeln!(
        out,
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <title>{title}</title>\n<style>\n{STYLE}</style></head><body>"
    )?;
    if statements.is_empty() {
        writeln!(
            out,
            "<article><p>There is no statement for this period.</p></article>"
        )?;
    }
    for statement in statements {
        writeln!(out, "<article>")?;
        summary(statement, out)?;
        charges(statement, out)?;
        chart::write(&statement.days, out)?;
        meters(statement, out)?;
        writeln!(
            out,
            "<footer>Times are local to {}. Energy is not rounded; each amount, and VAT on their sum, is rounded half \
             up. Estimated energy was counted by the meter, and is spread evenly between the readings on either side \
             of it.</footer></article>",
            statement.from.zone
        )?;
    }
    writeln!(out, "</body></html>")
}

fn summary(statement: &Statement, out: &mut dyn Write) -> Result<()> {
    writeln!(
        out,
        "<header><div><p class=\"kicker\">Electricity statement · {}</p><h1>{}</h1><p>{} · {} · tariff {}</p></div>\
         <div class=\"due\"><p class=\"kicker\">{}</p><p><b>{}</b> {}</p></div></header>",
        month_name(statement),
        escape(&statement.tenant),
        period(statement.from, statement.to),
        escape(&statement.site),
        escape(&statement.tariff),
        if statement.provisional {
            "Provisional total"
        } else {
            "Total"
        },
        grouped(statement.total),
        escape(&statement.currency),
    )?;
    let (peak, when) = statement
        .peak
        .as_ref()
        .map_or(("–".to_owned(), "not known".to_owned()), |peak| {
            (format!("{} kW", grouped(peak.kw)), minute(peak.time))
        });
    writeln!(out, "<dl>")?;
    for (name, value, remark) in [
        (
            "Energy",
            format!("{} kWh", grouped(statement.energy_kwh)),
            "billed",
        ),
        ("Peak", peak, &when),
        (
            "Estimated",
            format!("{} kWh", grouped(statement.estimated_kwh)),
            "between readings",
        ),
        (
            "Missing",
            grouped(statement.missing_intervals),
            "× 15 minutes",
        ),
    ] {
        writeln!(
            out,
            "<div><dt>{name}</dt><dd>{value}<small>{remark}</small></dd></div>"
        )?;
    }
    writeln!(out, "</dl>")?;
    for (heading, notes) in [
        ("Provisional", &statement.reasons),
        ("Note", &statement.warnings),
    ] {
        if !notes.is_empty() {
            writeln!(
                out,
                "<aside><b>{heading}.</b> {}</aside>",
                escape(Remark::join(notes))
            )?;
        }
    }
    Ok(())
}

fn title(line: &Line) -> String {
    let kind = match line.kind {
        LineKind::Energy => "Energy",
        LineKind::Export => "Credit for exported energy",
        LineKind::Reactive => "Reactive energy",
        LineKind::Demand => "Demand",
        LineKind::Fixed => "Fixed charge",
    };
    line.band
        .as_ref()
        .map_or(kind.to_owned(), |band| format!("{kind}, {}", escape(band)))
}

fn charges(statement: &Statement, out: &mut dyn Write) -> Result<()> {
    let currency = escape(&statement.currency);
    writeln!(
        out,
        "<table><thead><tr><th>Charges<th>Quantity<th class=\"unit\"><th>Price<th>Amount, {currency}</thead><tbody>"
    )?;
    let mut shown_period = (statement.from, statement.to);
    for line in &statement.lines {
        if std::mem::replace(&mut shown_period, (line.from, line.to)) != (line.from, line.to) {
            writeln!(
                out,
                "<tr class=\"period\"><td colspan=\"5\">{}",
                period(line.from, line.to)
            )?;
        }
        let [quantity, price, amount] = [line.quantity, line.price, line.amount].map(grouped);
        let title = title(line);
        let note = escape(line.note.as_deref().unwrap_or_default());
        let unit = line.unit;
        writeln!(
            out,
            "<tr><td>{title} <small>{note}</small><td>{quantity}<td class=\"unit\">{unit}<td>{price}<td>{amount}"
        )?;
    }
    writeln!(
        out,
        "</tbody><tbody class=\"sums\"><tr><td colspan=\"4\">Net<td>{}",
        grouped(statement.net)
    )?;
    for tax in statement
        .taxes
        .iter()
        .filter(|tax| !tax.percent.0.is_zero())
    {
        writeln!(
            out,
            "<tr><td colspan=\"4\">VAT, {}% of {}<td>{}",
            tax.percent,
            grouped(tax.net),
            grouped(tax.vat)
        )?;
    }
    writeln!(
        out,
        "<tr class=\"total\"><td colspan=\"4\">Total, {currency}<td>{}</tbody></table>",
        grouped(statement.total)
    )
}

fn meters(statement: &Statement, out: &mut dyn Write) -> Result<()> {
    writeln!(
        out,
        "<table><thead><tr><th>Meters, kWh<th>Opening<th>Closing<th>Used<th>Estimated<th>Share</thead><tbody>"
    )?;
    for meter in &statement.meters {
        let name = escape(&meter.meter);
        let label = escape(meter.label.as_deref().unwrap_or_default());
        write!(out, "<tr><td>{name} <small>{label}</small>")?;
        for kwh in [
            meter.opening_kwh,
            meter.closing_kwh,
            Some(meter.used_kwh),
            Some(meter.estimated_kwh),
        ] {
            write!(out, "<td>{}", kwh.map_or("–".to_owned(), grouped))?;
        }
        writeln!(out, "<td>× {}", grouped(meter.share))?;
        for interruption in &meter.breaks {
            writeln!(out, "<tr><td colspan=\"6\"><small>↳ {interruption}</small>")?;
        }
    }
    writeln!(out, "</tbody></table>")
}
