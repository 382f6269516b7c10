//! Statements and invoices in each format and language.

mod balances;
mod chart;
mod costs;
mod file_name;
mod html;
mod language;
mod page;
mod pdf;
mod rows;
mod tariff;
mod terminal;
mod wording;

use std::io::Write;

pub use balances::write_balances;
pub use costs::{write_offers, write_running};
pub use file_name::file_name;
pub use language::grouped_by;
pub use pdf::{document as pdf, unprintable};
pub use rows::money;
pub use tariff::write_tariff;
pub use wording::{Letter, letter};

use crate::{
    billing::Statement,
    export::{Format, Sheet, Style, write_document},
    model::Result,
};

pub fn write(statements: &[Statement], style: Style, out: &mut (dyn Write + Send)) -> Result<()> {
    match style.format {
        Format::Json => write_document(&statements, out),
        Format::Html => Ok(out.write_all(html::document(statements).0.as_bytes())?),
        Format::Pdf => Ok(out.write_all(&pdf::document(statements)?)?),
        Format::Csv | Format::Xlsx => Sheet::write_all(
            "Statements",
            &rows::COLUMNS,
            statements.iter().flat_map(rows::rows),
            style,
            out,
        ),
        Format::Table => statements
            .iter()
            .enumerate()
            .try_for_each(|(index, statement)| {
                out.write_all(if index == 0 { b"" } else { b"\n\n" })?;
                terminal::write(statement, style, out)
            }),
    }
}

/// In the zone in which it was made. As JSON it is one object.
pub fn write_one(
    statement: &Statement,
    mut style: Style,
    out: &mut (dyn Write + Send),
) -> Result<()> {
    style.zone = statement.timezone.parse().unwrap_or(style.zone);
    match style.format {
        Format::Json => write_document(statement, out),
        _ => write(std::slice::from_ref(statement), style, out),
    }
}

#[cfg(test)]
mod tests;
