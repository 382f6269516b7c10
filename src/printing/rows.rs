//! A statement as rows for CSV and XLSX. Every figure is exact.

use super::{language::Words, wording::what_broke};
use crate::{
    billing::{Line, LineKind, Local, MeterUse, Number, PoolKind, PoolShare, Statement},
    export::Field,
};

pub const COLUMNS: [&str; 12] = [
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

pub fn money(amount: Number) -> Field {
    Field::Money(amount.to_string())
}

pub fn number(value: Number) -> Field {
    value
        .to_string()
        .parse()
        .map_or_else(|_| money(value), Field::Number)
}

/// Kind, band, quantity, unit, price and amount.
pub fn charge(line: &Line, quantity: Number) -> [Field; 6] {
    [
        Field::text(line.kind),
        Field::maybe(line.band.as_ref(), Field::text),
        number(quantity),
        Field::text(&line.unit),
        money(line.price),
        money(line.amount),
    ]
}

/// The net, VAT and total, in the columns of `charge`.
pub fn totals(statement: &Statement, blank: &Field) -> Vec<[Field; 6]> {
    let row = |kind, quantity, unit, amount| {
        [
            Field::text(kind),
            blank.clone(),
            quantity,
            unit,
            blank.clone(),
            money(amount),
        ]
    };
    let sum = |kind, amount| row(kind, blank.clone(), blank.clone(), amount);
    let taxes = statement
        .taxes
        .iter()
        .map(|tax| row("vat", number(tax.percent), Field::text("%"), tax.vat));
    [sum("net", statement.net)]
        .into_iter()
        .chain(taxes)
        .chain([sum("total", statement.total)])
        .collect()
}

fn readings(meter: &MeterUse) -> String {
    let level = |kwh: Option<Number>, is_estimated| match (kwh, is_estimated) {
        (None, _) => "unknown".to_owned(),
        (Some(kwh), true) => format!("{kwh} (estimated)"),
        (Some(kwh), false) => kwh.to_string(),
    };
    let mut text = format!(
        "{}: opening {}, closing {}, share {}",
        meter.meter,
        level(meter.opening_kwh, meter.opening_estimated),
        level(meter.closing_kwh, meter.closing_estimated),
        meter.fraction.clone().unwrap_or(meter.share.to_string())
    );
    for it in &meter.breaks {
        let what = what_broke(it, Words::plain());
        let [from, to] = [it.from, it.to].map(Local::minute);
        text += &format!(
            "; {what}: {} kWh at {from}, then {} kWh at {to}",
            it.before_kwh, it.after_kwh
        );
    }
    text
}

fn basis(pool: &PoolShare) -> String {
    let PoolShare {
        name,
        whole,
        split,
        basis,
        basis_of_all,
        ..
    } = pool;
    match pool.kind {
        PoolKind::Solar => format!("{name}: part of {whole}"),
        _ => format!("{name}: part of {whole}, by {split}, {basis} of {basis_of_all}"),
    }
}

pub fn rows(statement: &Statement) -> Vec<Vec<Field>> {
    let row = |edges: [Local; 2], charge: [Field; 6], note: Option<String>| {
        let mut row = vec![Field::text(&statement.tenant)];
        row.extend(edges.map(|edge| Field::Local(edge.time)));
        row.extend(charge);
        row.extend([
            Field::text(&statement.currency),
            Field::Flag(statement.provisional),
            Field::maybe(note, Field::Text),
        ]);
        row
    };
    let whole = [statement.from, statement.to];
    let fact_in = |edges, kind: &str, quantity: Field, unit: Option<&str>, note: Option<String>| {
        let unit = Field::maybe(unit, Field::text);
        row(
            edges,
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
    let fact = |kind, quantity, unit, note| fact_in(whole, kind, quantity, unit, note);
    let mut rows = Vec::new();
    for line in &statement.lines {
        let name = line.name.clone().filter(|_| line.kind == LineKind::Charge);
        let note = name
            .into_iter()
            .chain(line.note.clone())
            .reduce(|name, note| format!("{name}: {note}"));
        rows.push(row([line.from, line.to], charge(line, line.quantity), note));
    }
    rows.extend(
        totals(statement, &Field::Empty)
            .into_iter()
            .map(|total| row(whole, total, None)),
    );
    for (it, counter) in statement.readings() {
        let unit = counter.map_or("kWh", |it| &it.unit);
        rows.push(fact_in(
            [it.from, it.to],
            "meter",
            number(it.used_kwh),
            Some(unit),
            Some(readings(it)),
        ));
    }
    for pool in statement
        .pools
        .iter()
        .filter(|pool| pool.kind != PoolKind::Cost)
    {
        let kind = if pool.kind == PoolKind::Solar {
            "solar"
        } else {
            "pooled"
        };
        rows.push(fact_in(
            [pool.from, pool.to],
            kind,
            number(pool.part),
            Some("kWh"),
            Some(basis(pool)),
        ));
    }
    if let Some(peak) = &statement.peak {
        let when = if peak.estimated {
            "estimated".to_owned()
        } else {
            peak.time.minute()
        };
        rows.push(fact("peak", number(peak.kw), Some("kW"), Some(when)));
    }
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
    rows.extend(
        statement
            .invoice
            .iter()
            .map(|number| fact("invoice", Field::Empty, None, Some(number.clone()))),
    );
    let doubts = statement.doubts.iter().map(|doubt| &doubt.message);
    rows.extend(
        doubts
            .chain(statement.other_warnings())
            .map(|note| fact("note", Field::Empty, None, Some(note.clone()))),
    );
    rows
}
