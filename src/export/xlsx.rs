//! Spreadsheets with real number and date cells. Rows go to a temporary file, so memory stays flat.

use rust_xlsxwriter::{Format, XlsxError};

use super::{Field, destination::Out};
use crate::model::{Failure, Result, Time, Zone, time::DAY};

const ROWS_PER_SHEET: u32 = 1_048_576;
/// The day number that spreadsheets give to 1 January 1970.
const UNIX_EPOCH_DAY: f64 = 25_569.0;

pub struct Workbook {
    book: rust_xlsxwriter::Workbook,
    title: String,
    columns: Vec<String>,
    zone: Zone,
    sheets: usize,
    next_row: u32,
    date: Format,
}

impl From<XlsxError> for Failure {
    fn from(error: XlsxError) -> Self {
        match error {
            XlsxError::IoError(error) => error.into(),
            other => Self::runtime(format!(
                "cannot write the spreadsheet: {other}; try --format csv"
            )),
        }
    }
}

impl Workbook {
    pub fn new(title: &str, columns: &[&str], zone: Zone) -> Result<Self> {
        let book = rust_xlsxwriter::Workbook::new();
        let columns = columns.iter().map(|name| (*name).to_owned()).collect();
        let mut workbook = Self {
            book,
            title: title.to_owned(),
            columns,
            zone,
            sheets: 0,
            next_row: 0,
            date: Format::new().set_num_format("yyyy-mm-dd hh:mm:ss"),
        };
        workbook.add_sheet()?;
        Ok(workbook)
    }

    fn add_sheet(&mut self) -> Result<()> {
        self.sheets += 1;
        self.next_row = 1;
        let name = if self.sheets == 1 {
            self.title.clone()
        } else {
            format!("{} {}", self.title, self.sheets)
        };
        let sheet = self
            .book
            .add_worksheet_with_constant_memory()?
            .set_name(name)?
            .set_freeze_panes(1, 0)?;
        for (column, name) in (0..).zip(&self.columns) {
            sheet
                .set_column_width(column, name.len().max(18) as f64 + 2.0)?
                .write_string_with_format(0, column, name, &Format::new().set_bold())?;
        }
        Ok(())
    }

    pub fn row(&mut self, fields: &[Field]) -> Result<()> {
        if self.next_row == ROWS_PER_SHEET {
            self.add_sheet()?;
        }
        let sheet = self.book.worksheet_from_index(self.sheets - 1)?;
        let row = self.next_row;
        for (column, field) in (0..).zip(fields) {
            match field {
                Field::Empty => continue,
                Field::Text(text) => sheet.write_string(row, column, text),
                Field::Number(number) => sheet.write_number(row, column, number.to_f64()),
                Field::Flag(flag) => sheet.write_boolean(row, column, *flag),
                Field::Money(amount) => {
                    let places = amount.split_once('.').map_or(String::new(), |(_, cents)| {
                        format!(".{}", "0".repeat(cents.len()))
                    });
                    sheet.write_number_with_format(
                        row,
                        column,
                        amount.parse().unwrap_or(f64::NAN),
                        &Format::new().set_num_format(format!("#,##0{places}")),
                    )
                }
                Field::Date(date) => {
                    let days = (Time::from_utc((*date).into()).0 / DAY) as f64;
                    let format = Format::new().set_num_format("yyyy-mm-dd");
                    sheet.write_number_with_format(row, column, UNIX_EPOCH_DAY + days, &format)
                }
                Field::Utc(time) | Field::Local(time) => {
                    let days = (time.0 + time.offset_in(self.zone)) as f64 / DAY as f64;
                    sheet.write_number_with_format(row, column, UNIX_EPOCH_DAY + days, &self.date)
                }
            }?;
        }
        self.next_row += 1;
        Ok(())
    }

    pub fn save(mut self, out: Out<'_>) -> Result<()> {
        Ok(self.book.save_to_writer(out)?)
    }
}
