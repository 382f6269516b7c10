//! A statement as text for a terminal, which is for whoever bills and is always in English.

use super::{
    language::Words,
    rows::{charge, number, totals},
    wording,
};
use crate::{
    billing::{Line, LineKind, MeterUse, PoolShare, Statement},
    export::{Field, Out, Sheet, Style},
    model::Result,
};

pub fn write(statement: &Statement, style: Style, out: Out<'_>) -> Result<()> {
    let words = Words::plain();
    if let Some(issue) = &statement.issue {
        writeln!(
            out,
            "{}, issued {}, due {}",
            wording::title(statement, words),
            issue.issued,
            issue.due
        )?;
    }
    let period = words.period(statement.from, statement.to);
    let mark = if statement.provisional {
        " (provisional)"
    } else {
        ""
    };
    writeln!(
        out,
        "{}, {period}, tariff {}{mark}\n",
        statement.tenant, statement.tariff
    )?;
    charges(statement, style, out)?;
    if statement.readings().next().is_some() {
        meters(statement, style, out)?;
    }
    if !statement.pools.is_empty() {
        pools(statement, style, out)?;
    }
    let peak = statement.peak.iter().map(|peak| match peak.estimated {
        true => format!(
            "Peak: about {} kW, estimated from the mean between two readings.",
            peak.kw.shown()
        ),
        false => format!(
            "Peak: {} kW in the quarter-hour from {}.",
            peak.kw.shown(),
            peak.time.minute()
        ),
    });
    for remark in peak
        .chain(wording::meter_remarks(statement, words))
        .chain(wording::standing(statement, words))
    {
        writeln!(out, "{remark}")?;
    }
    for doubt in &statement.doubts {
        writeln!(
            out,
            "! {}{}: {}",
            doubt.code,
            if doubt.accepted { " (accepted)" } else { "" },
            doubt.message
        )?;
    }
    Ok(statement
        .other_warnings()
        .try_for_each(|warning| writeln!(out, "! {warning}"))?)
}

fn charges(statement: &Statement, style: Style, out: Out<'_>) -> Result<()> {
    let row = |line: &Line| {
        let note = wording::line_note(statement, line, Words::plain());
        let mut row = Vec::from(charge(line, line.quantity.shown()));
        if let Some(name) = &line.name {
            row[0] = Field::Text(if line.kind == LineKind::Charge {
                name.clone()
            } else {
                format!("{} {name}", line.kind)
            });
        }
        row.push(Field::Text(note));
        row
    };
    let sums = totals(statement, &Field::text(""))
        .into_iter()
        .map(Vec::from);
    let columns = [
        "charge",
        "band",
        "quantity",
        "unit",
        "price",
        &statement.currency,
        "note",
    ];
    Sheet::write_all(
        "Charges",
        &columns,
        statement.lines.iter().map(row).chain(sums),
        style,
        out,
    )?;
    Ok(writeln!(out)?)
}

fn meters(statement: &Statement, style: Style, out: Out<'_>) -> Result<()> {
    let words = Words::plain();
    let row = |(meter, counter): (&MeterUse, _)| {
        vec![
            Field::text(&meter.meter),
            Field::Money(wording::reading(
                meter.opening_kwh,
                meter.opening_estimated,
                words,
            )),
            Field::Money(wording::reading(
                meter.closing_kwh,
                meter.closing_estimated,
                words,
            )),
            number(meter.used_kwh.shown()),
            Field::Money(wording::share(meter, words)),
            Field::Text(wording::meter_note(statement, meter, counter, words).join("; ")),
        ]
    };
    let used = if statement.counters.is_empty() {
        "used kWh"
    } else {
        "used"
    };
    let columns = ["meter", "opening", "closing", used, "share", ""];
    Sheet::write_all(
        "Meters",
        &columns,
        statement.readings().map(row),
        style,
        out,
    )?;
    Ok(writeln!(out)?)
}

fn pools(statement: &Statement, style: Style, out: Out<'_>) -> Result<()> {
    let words = Words::plain();
    let row = |pool: &PoolShare| {
        let [split, figures @ ..] = wording::pool_cells(statement, pool, words);
        let mut row = vec![Field::text(&pool.name), Field::Text(split)];
        row.extend(figures.map(Field::Money));
        row.push(Field::Text(wording::pool_dates(statement, pool, words)));
        row
    };
    let columns = ["pool", "split by", "own / all", "whole", "part", ""];
    Sheet::write_all(
        "Pools",
        &columns,
        statement.pools.iter().map(row),
        style,
        out,
    )?;
    Ok(writeln!(out)?)
}
