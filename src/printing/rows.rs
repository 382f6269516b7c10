//! Statements in each of the formats.

use std::io::Write;

use super::{
    html,
    statement::{Line, Local, MeterUse, Number, Statement, minute, period},
};
use crate::{
    export::{Field, Format, Sheet, Style, write_document},
    model::Result,
};

const COLUMNS: [&str; 12] = [
    "tenant",
    "from",
    "to",
    "kind",
    "band",
    "quantity",
    "unit",
    "price",
    "amount",
    "currency",
    "provisional",
    "note",
];

pub fn write(statements: &[Statement], style: Style, out: &mut (dyn Write + Send)) -> Result<()> {
    match style.format {
        Format::Json => write_document(&statements, out),
        Format::Html => Ok(html::write(statements, out)?),
        Format::Csv | Format::Xlsx => Sheet::write_all(
            "Statements",
            &COLUMNS,
            statements.iter().flat_map(rows),
            style,
            out,
        ),
        Format::Table => statements
            .iter()
            .enumerate()
            .try_for_each(|(index, statement)| {
                out.write_all(if index == 0 { b"" } else { b"\n\n" })?;
                table(statement, style, out)
            }),
    }
}

fn money(amount: Number) -> Field {
    Field::Money(amount.to_string())
}

fn number(value: Number) -> Field {
    value
        .to_string()
        .parse()
        .map_or_else(|_| money(value), Field::Number)
}

/// Kind, band, quantity, unit, price and amount.
fn charge(line: &Line) -> [Field; 6] {
    let band = Field::maybe(line.band.as_ref(), Field::text);
    [
        Field::text(line.kind),
        band,
        number(line.quantity),
        Field::text(line.unit),
        money(line.price),
        money(line.amount),
    ]
}

/// The net, VAT and total, in the columns of `charge`.
fn totals(statement: &Statement, blank: &Field) -> Vec<[Field; 6]> {
    let sum = |kind, amount| {
        [
            Field::text(kind),
            blank.clone(),
            blank.clone(),
            blank.clone(),
            blank.clone(),
            money(amount),
        ]
    };
    let taxes = statement.taxes.iter().map(|tax| {
        [
            Field::text("vat"),
            blank.clone(),
            number(tax.percent),
            Field::text("%"),
            blank.clone(),
            money(tax.vat),
        ]
    });
    [sum("net", statement.net)]
        .into_iter()
        .chain(taxes)
        .chain([sum("total", statement.total)])
        .collect()
}

fn readings(meter: &MeterUse) -> String {
    let [opening, closing] = [meter.opening_kwh, meter.closing_kwh]
        .map(|kwh| kwh.map_or("unknown".to_owned(), |kwh| kwh.to_string()));
    let breaks: String = meter.breaks.iter().map(|it| format!("; {it}")).collect();
    format!(
        "{}: opening {opening}, closing {closing}, share {}{breaks}",
        meter.meter, meter.share
    )
}

fn rows(statement: &Statement) -> Vec<Vec<Field>> {
    let row = |(from, to): (Local, Local), charge: [Field; 6], note: Option<String>| {
        let [from, to] = [from, to].map(|edge| Field::Local(edge.time));
        let end = [
            Field::text(&statement.currency),
            Field::Flag(statement.provisional),
            Field::maybe(note, Field::Text),
        ];
        [Field::text(&statement.tenant), from, to]
            .into_iter()
            .chain(charge)
            .chain(end)
            .collect()
    };
    let whole = (statement.from, statement.to);
    let fact = |kind: &str, quantity: Field, unit: Option<&str>, note: Option<String>| {
        let unit = Field::maybe(unit, Field::text);
        row(
            whole,
            [
                Field::text(kind),
                Field::Empty,
                quantity,
                unit,
                Field::Empty,
                Field::Empty,
            ],
            note,
        )
    };
    let mut rows: Vec<Vec<Field>> = statement
        .lines
        .iter()
        .map(|line| row((line.from, line.to), charge(line), line.note.clone()))
        .collect();
    rows.extend(
        totals(statement, &Field::Empty)
            .into_iter()
            .map(|total| row(whole, total, None)),
    );
    let meters = statement.meters.iter();
    rows.extend(meters.map(|meter| {
        fact(
            "meter",
            Field::Number(meter.used_kwh),
            Some("kWh"),
            Some(readings(meter)),
        )
    }));
    rows.extend(
        statement
            .peak
            .iter()
            .map(|peak| fact("peak", number(peak.kw), Some("kW"), Some(minute(peak.time)))),
    );
    rows.push(fact(
        "estimated",
        number(statement.estimated_kwh),
        Some("kWh"),
        None,
    ));
    rows.push(fact(
        "missing",
        Field::count(statement.missing_intervals),
        Some("quarter-hours"),
        None,
    ));
    let notes = statement.reasons.iter().chain(&statement.warnings);
    rows.extend(notes.map(|note| fact("note", Field::Empty, None, Some(note.text.clone()))));
    rows
}

fn table(statement: &Statement, style: Style, out: &mut (dyn Write + Send)) -> Result<()> {
    let Statement {
        tenant,
        tariff,
        currency,
        estimated_kwh,
        missing_intervals,
        ..
    } = statement;
    let mark = if statement.provisional {
        " (provisional)"
    } else {
        ""
    };
    writeln!(
        out,
        "{tenant}, {}, tariff {tariff}{mark}\n",
        period(statement.from, statement.to)
    )?;
    let blank = Field::text("");
    let lines = statement
        .lines
        .iter()
        .map(|line| [&charge(line)[..], &[Field::Text(statement.explain(line))]].concat());
    let rows = lines.chain(totals(statement, &blank).into_iter().map(Vec::from));
    Sheet::write_all(
        "Charges",
        &[
            "charge", "band", "quantity", "unit", "price", currency, "note",
        ],
        rows,
        style,
        out,
    )?;
    writeln!(out)?;
    let row = |meter: &MeterUse| {
        let kwh = [meter.opening_kwh, meter.closing_kwh, Some(meter.used_kwh)]
            .map(|kwh| Field::maybe(kwh, Field::Number));
        [Field::text(&meter.meter)]
            .into_iter()
            .chain(kwh)
            .chain([number(meter.share)])
            .collect()
    };
    let columns = ["meter", "opening", "closing", "used kWh", "share"];
    Sheet::write_all(
        "Meters",
        &columns,
        statement.meters.iter().map(row),
        style,
        out,
    )?;
    writeln!(out)?;
    for meter in &statement.meters {
        meter
            .breaks
            .iter()
            .try_for_each(|it| writeln!(out, "On {}, {it}.", meter.meter))?;
    }
    if let Some(peak) = &statement.peak {
        writeln!(
            out,
            "Peak: {} kW in the quarter-hour from {}.",
            peak.kw,
            minute(peak.time)
        )?;
    }
    writeln!(
        out,
        "Estimated: {estimated_kwh} kWh. Missing quarter-hours: {missing_intervals}."
    )?;
    Ok(statement
        .reasons
        .iter()
        .chain(&statement.warnings)
        .try_for_each(|note| writeln!(out, "! {}", note.text))?)
}
