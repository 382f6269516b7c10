//! Aligned columns for a terminal. The first rows set the widths, so that a long table still streams.

use super::{Field, destination::Out};
use crate::model::{Result, Zone};

const ROWS_MEASURED: usize = 500;

pub struct TextTable<'a> {
    out: Out<'a>,
    zone: Zone,
    widths: Vec<usize>,
    numeric: Vec<bool>,
    held: Vec<Vec<String>>,
    rows: usize,
}

impl<'a> TextTable<'a> {
    pub fn new(columns: &[&str], zone: Zone, out: Out<'a>) -> Self {
        let widths = columns.iter().map(|name| name.chars().count()).collect();
        let header = columns.iter().map(|name| name.to_uppercase()).collect();
        Self {
            out,
            zone,
            widths,
            numeric: vec![false; columns.len()],
            held: vec![header],
            rows: 0,
        }
    }

    pub fn row(&mut self, fields: &[Field]) -> Result<()> {
        let cells: Vec<String> = fields.iter().map(|field| self.show(field)).collect();
        for (((width, numeric), cell), field) in self
            .widths
            .iter_mut()
            .zip(&mut self.numeric)
            .zip(&cells)
            .zip(fields)
        {
            *width = cell.chars().count().max(*width);
            *numeric |= field.is_numeric();
        }
        self.held.push(cells);
        self.rows += 1;
        if self.rows >= ROWS_MEASURED {
            self.print()
        } else {
            Ok(())
        }
    }

    fn show(&self, field: &Field) -> String {
        let mut text = String::new();
        match field {
            Field::Empty => text.push('-'),
            Field::Flag(flag) => text.push_str(if *flag { "yes" } else { "no" }),
            Field::Utc(time) | Field::Local(time) => text = time.on_the_wall(self.zone),
            _ => field.write_plain(self.zone, &mut text),
        }
        text.replace(char::is_control, " ")
    }

    fn print(&mut self) -> Result<()> {
        for row in self.held.drain(..) {
            let cells = row.iter().zip(&self.widths).zip(&self.numeric);
            let line: Vec<String> = cells
                .map(|((cell, &width), &numeric)| {
                    if numeric {
                        format!("{cell:>width$}")
                    } else {
                        format!("{cell:width$}")
                    }
                })
                .collect();
            writeln!(self.out, "{}", line.join("  ").trim_end())?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.print()
    }
}
