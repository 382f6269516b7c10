//! Rows of typed fields, in any of the formats.

use std::io;

use super::{Field, destination::Out, text_table::TextTable, xlsx::Workbook};
use crate::model::{Result, Zone, named_enum, write_json_text};

named_enum! {
    Format { Table = "table", Json = "json", Csv = "csv", Xlsx = "xlsx", Html = "html", Pdf = "pdf" }
}

#[derive(Clone, Copy, Debug)]
pub struct Style {
    pub format: Format,
    pub zone: Zone,
    /// CSV with semicolons and decimal commas.
    pub european: bool,
}

/// One whole document, as every command and route gives it.
pub fn write_document(document: &impl serde::Serialize, out: Out<'_>) -> Result<()> {
    Ok(writeln!(
        out,
        "{}",
        serde_json::to_string_pretty(document).map_err(io::Error::from)?
    )?)
}

/// A JSON array, an item on each line.
pub struct JsonList<'a> {
    out: Out<'a>,
    item: String,
    started: bool,
}

impl<'a> JsonList<'a> {
    pub fn new(out: Out<'a>) -> Self {
        Self {
            out,
            item: String::new(),
            started: false,
        }
    }

    pub fn push(&mut self, write: impl FnOnce(&mut String)) -> Result<()> {
        self.item.clear();
        self.item
            .push_str(if std::mem::replace(&mut self.started, true) {
                ",\n"
            } else {
                "[\n"
            });
        write(&mut self.item);
        Ok(self.out.write_all(self.item.as_bytes())?)
    }

    pub fn finish(self) -> Result<()> {
        Ok(self
            .out
            .write_all(if self.started { b"\n]\n" } else { b"[]\n" })?)
    }
}

enum Writer<'a> {
    Table(TextTable<'a>),
    Json(JsonList<'a>, Vec<String>),
    Csv(Box<csv::Writer<Out<'a>>>, String),
    Xlsx(Box<Workbook>, Out<'a>),
}

pub struct Sheet<'a> {
    writer: Writer<'a>,
    style: Style,
}

impl<'a> Sheet<'a> {
    pub fn new(title: &str, columns: &[&str], style: Style, out: Out<'a>) -> Result<Self> {
        let writer = match style.format {
            Format::Table | Format::Html | Format::Pdf => {
                Writer::Table(TextTable::new(columns, style.zone, out))
            }
            Format::Json => Writer::Json(
                JsonList::new(out),
                columns.iter().map(|name| (*name).to_owned()).collect(),
            ),
            Format::Xlsx => Writer::Xlsx(Box::new(Workbook::new(title, columns, style.zone)?), out),
            Format::Csv => {
                if style.european {
                    // Without the mark, Excel reads names as Windows-1252.
                    out.write_all("\u{feff}".as_bytes())?;
                }
                let mut writer = csv::WriterBuilder::new()
                    .delimiter(if style.european { b';' } else { b',' })
                    .from_writer(out);
                writer.write_record(columns).map_err(io_error)?;
                Writer::Csv(Box::new(writer), String::new())
            }
        };
        Ok(Self { writer, style })
    }

    pub fn row(&mut self, fields: &[Field]) -> Result<()> {
        let Style { zone, european, .. } = self.style;
        match &mut self.writer {
            Writer::Table(table) => table.row(fields),
            Writer::Xlsx(workbook, _) => workbook.row(fields),
            Writer::Json(list, columns) => {
                list.push(|json| write_object(columns, fields, zone, json))
            }
            Writer::Csv(writer, text) => {
                for field in fields {
                    text.clear();
                    // A spreadsheet would run this as a formula.
                    if matches!(field, Field::Text(text) if text.starts_with(['=', '+', '-', '@', '\t', '\r']))
                    {
                        text.push('\'');
                    }
                    field.write_plain(zone, text);
                    if european && field.is_numeric() {
                        *text = text.replace('.', ",");
                    }
                    writer.write_field(&text).map_err(io_error)?;
                }
                Ok(writer.write_record(None::<&[u8]>).map_err(io_error)?)
            }
        }
    }

    pub fn finish(self) -> Result<()> {
        match self.writer {
            Writer::Table(table) => table.finish(),
            Writer::Json(list, _) => list.finish(),
            Writer::Csv(mut writer, _) => Ok(writer.flush()?),
            Writer::Xlsx(workbook, out) => workbook.save(out),
        }
    }

    pub fn write_all(
        title: &str,
        columns: &[&str],
        rows: impl IntoIterator<Item = Vec<Field>>,
        style: Style,
        out: Out<'a>,
    ) -> Result<()> {
        let mut sheet = Self::new(title, columns, style, out)?;
        rows.into_iter().try_for_each(|row| sheet.row(&row))?;
        sheet.finish()
    }
}

/// Keeps a closed pipe recognisable.
fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

fn write_object(columns: &[String], fields: &[Field], zone: Zone, json: &mut String) {
    for (index, (column, field)) in columns.iter().zip(fields).enumerate() {
        json.push(if index == 0 { '{' } else { ',' });
        write_json_text(column, json);
        json.push(':');
        match field {
            Field::Empty => json.push_str("null"),
            Field::Text(text) => write_json_text(text, json),
            Field::Number(_) | Field::Money(_) | Field::Flag(_) => field.write_plain(zone, json),
            Field::Date(_) | Field::Utc(_) | Field::Local(_) => {
                json.push('"');
                field.write_plain(zone, json);
                json.push('"');
            }
        }
    }
    json.push('}');
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{at, exact};

    fn render(format: Format, european: bool) -> String {
        let mut out = Vec::new();
        let style = Style {
            format,
            zone: crate::testing::rome(),
            european,
        };
        let row = vec![
            Field::text("=1+1; \"x\""),
            Field::Local(at("2026-10-01T10:15Z")),
            Field::Number(exact("-257.4")),
            Field::Empty,
        ];
        Sheet::write_all(
            "test",
            &["meter", "start", "kwh", "kvarh"],
            [row],
            style,
            &mut out,
        )
        .unwrap();
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn names_stay_text_and_numbers_stay_numbers() {
        assert_eq!(
            render(Format::Csv, false),
            "meter,start,kwh,kvarh\n\"'=1+1; \"\"x\"\"\",2026-10-01T12:15:00+02:00,-257.4,\n"
        );
        assert!(render(Format::Csv, true).ends_with(";2026-10-01T12:15:00+02:00;-257,4;\n"));
        assert_eq!(
            render(Format::Json, false),
            "[\n{\"meter\":\"=1+1; \\\"x\\\"\",\"start\":\"2026-10-01T12:15:00+02:00\",\"kwh\":-257.4,\"kvarh\":null}\n]\n"
        );
    }
}
