//! What `import` and `import --undo` tell of their work.

use std::{fmt::Display, io::Write};

use serde::Serialize;

use crate::{
    export::{Field, Out, Sheet, Style},
    import::{Parsed, Values},
    invoicing::Touched,
    model::Result,
    policy::OnConflict,
    recording::{Imported, Month, Undone},
};

#[derive(Serialize)]
pub struct Summary<T> {
    pub dry_run: bool,
    #[serde(flatten)]
    pub outcome: T,
    pub invoices: Vec<Touched>,
}

#[derive(Serialize)]
pub struct Taken {
    #[serde(flatten)]
    pub imported: Imported,
    #[serde(flatten)]
    pub parsed: Parsed,
}

fn line(out: &mut dyn Write, label: &str, value: impl Display) -> Result<()> {
    Ok(writeln!(out, "{label:<10} {value}")?)
}

fn meters(names: &[String]) -> String {
    const MOST_NAMES: usize = 8;
    if names.len() > MOST_NAMES {
        names.len().to_string()
    } else {
        names.join(", ")
    }
}

pub fn of_import(
    summary: &Summary<Taken>,
    on_conflict: OnConflict,
    style: Style,
    out: Out<'_>,
) -> Result<()> {
    let Taken { imported, parsed } = &summary.outcome;
    let counts = &imported.counts;
    parsed
        .layout
        .iter()
        .try_for_each(|name| line(out, "Layout", name))?;
    let kind = match parsed.kind {
        Values::Counter => "what the counter showed",
        Values::Interval => "the use in each interval",
        Values::Power => "the mean power in each interval",
    };
    line(out, "Rows", format_args!("{}, of {kind}", parsed.rows))?;
    let [first, last] = [parsed.first, parsed.last].map(|time| time.on_the_wall(style.zone));
    line(out, "Period", format_args!("{first} to {last}"))?;
    line(out, "Meters", meters(&imported.meters))?;
    line(out, "Added", counts.added)?;
    line(out, "Unchanged", counts.unchanged)?;
    if counts.conflicts > 0 {
        let outcome = match on_conflict {
            OnConflict::Replace if counts.under_readings > 0 => {
                "replaced, but for the counter's own readings"
            }
            OnConflict::Replace => "replaced",
            _ => "the earlier value is kept",
        };
        line(
            out,
            "Conflicts",
            format_args!("{} ({outcome})", counts.conflicts),
        )?;
    }
    if counts.suspect_values > 0 {
        line(
            out,
            "Suspect",
            format_args!(
                "{} (counter values that fell or leapt; they are stored, and not counted)",
                counts.suspect_values
            ),
        )?;
    }
    parsed
        .notes
        .iter()
        .try_for_each(|note| line(out, "Note", note))?;
    effects(summary, &imported.months, style, out)?;
    let id = imported.id;
    match (summary.dry_run, imported.repeated) {
        (_, true) => writeln!(
            out,
            "These rows came with import {id} already, so nothing changes."
        )?,
        (true, false) => writeln!(out, "This was a dry run: nothing is stored.")?,
        (false, false) => writeln!(
            out,
            "This is import {id}; `meterlog import --undo {id}` takes it back."
        )?,
    }
    Ok(())
}

pub fn of_undo(summary: &Summary<Undone>, style: Style, out: Out<'_>) -> Result<()> {
    let Undone {
        import,
        months,
        taken_over_by,
    } = &summary.outcome;
    line(
        out,
        "Import",
        format_args!("{}, of {}", import.id, import.file.escape_debug()),
    )?;
    line(out, "Meters", meters(&import.meters))?;
    for other in taken_over_by {
        line(
            out,
            "Note",
            format_args!(
                "import {other} has values for some of the same times, and those now count"
            ),
        )?;
    }
    if months.is_empty() {
        line(out, "Note", "no month's total changes")?;
    }
    effects(summary, months, style, out)?;
    let ending = if summary.dry_run {
        "This was a dry run: nothing is undone."
    } else {
        "It is undone. To bring it back, import it again."
    };
    Ok(writeln!(out, "{ending}")?)
}

fn effects<T>(summary: &Summary<T>, months: &[Month], style: Style, out: Out<'_>) -> Result<()> {
    writeln!(out)?;
    if !months.is_empty() {
        let mut sheet = Sheet::new(
            "Months",
            &["meter", "month", "counter", "before", "after"],
            style,
            out,
        )?;
        for month in months {
            let has_kwh = month.counters.is_empty()
                || !month.before_kwh.is_zero()
                || !month.after_kwh.is_zero();
            let main = has_kwh.then_some((
                crate::model::channel::ACTIVE_IMPORT,
                month.before_kwh,
                month.after_kwh,
            ));
            for (counter, before, after) in main.into_iter().chain(
                month
                    .counters
                    .iter()
                    .map(|it| (&*it.counter, it.before, it.after)),
            ) {
                let names = [&*month.meter, &month.month, counter].map(Field::text);
                sheet.row(&[&names[..], &[before, after].map(Field::Number)].concat())?;
            }
        }
        sheet.finish()?;
        writeln!(out)?;
    }
    summary
        .invoices
        .iter()
        .try_for_each(|invoice| line(out, "Invoice", invoice))
}
