//! Writes the first sheet of an XLSX as CSV, line for row, with each cell as a spreadsheet shows it.

use std::{
    collections::HashMap,
    fs::File,
    io::{BufWriter, Read, Write},
    os::unix::fs::FileExt,
};

use jiff::{SignedDuration, civil};

use super::{
    archive::{Archive, LARGEST_FILE},
    in_row,
    number::SHEET_NUMBER,
    quoted,
    xml::{Tag, Xml},
};
use crate::model::{Exact, Failure, Result, time::DAY};

pub const WORKBOOK: &str = "xl/workbook.xml";
const MOST_ROWS: u64 = 1_048_576;
const MOST_COLUMNS: usize = 1000;
const MOST_STYLES: usize = 100_000;
const LONGEST_ROW: usize = 1_000_000;

fn unsound(what: &str) -> Failure {
    Failure::input(format!(
        "this XLSX {what}; open it, and save the sheet as CSV"
    ))
}

#[derive(Default)]
struct Workbook {
    /// The name and link of the first that is not hidden.
    first: Option<(String, String)>,
    sheets: usize,
    counts_from_1904: bool,
}

impl Workbook {
    fn read(archive: &mut Archive) -> Result<Self> {
        let mut book = Self::default();
        let mut xml = Xml::new(archive.read(WORKBOOK)?);
        while let Some(tag) = xml.advance()? {
            let attribute = |name| xml.attribute(name).unwrap_or_default();
            if tag == Tag::Open && xml.is("/workbook/workbookPr") {
                book.counts_from_1904 |= matches!(attribute("date1904"), "1" | "true");
            } else if tag == Tag::Open
                && xml.is("/sheets/sheet")
                && matches!(attribute("state"), "" | "visible")
            {
                book.sheets += 1;
                book.first.get_or_insert_with(|| {
                    (attribute("name").to_owned(), attribute("id").to_owned())
                });
            }
        }
        Ok(book)
    }
}

/// The members that hold the sheet with this link, the shared texts and the styles.
fn parts(archive: &mut Archive, link: &str) -> Result<[Option<String>; 3]> {
    let mut parts = [None, None, None];
    let mut xml = Xml::new(archive.read("xl/_rels/workbook.xml.rels")?);
    while let Some(tag) = xml.advance()? {
        let attribute = |name| xml.attribute(name).unwrap_or_default();
        let kind = attribute("Type");
        let fits = [
            attribute("Id") == link,
            kind.ends_with("/sharedStrings"),
            kind.ends_with("/styles"),
        ];
        if let Some(place) = fits.iter().position(|fits| *fits && tag == Tag::Open) {
            let target = attribute("Target");
            parts[place] = Some(
                target
                    .strip_prefix('/')
                    .map_or_else(|| format!("xl/{target}"), str::to_owned),
            );
        }
    }
    Ok(parts)
}

/// What a cell's format makes of its number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Shown {
    Number,
    Date,
    Clock,
    DateAndClock,
}

impl Shown {
    fn built_in(id: u32) -> Self {
        match id {
            14..=17 | 27..=31 | 36 | 50..=58 => Self::Date,
            18..=21 | 32..=35 | 45..=47 => Self::Clock,
            22 => Self::DateAndClock,
            _ => Self::Number,
        }
    }

    /// `0.0 "kWh"` is a number: letters in quotes, in brackets or after a backslash are no part of a date.
    fn by_code(code: &str) -> Self {
        let mut letters = String::new();
        let code = code
            .to_lowercase()
            .replace("general", "")
            .replace("[h]", "h")
            .replace("[hh]", "h");
        let mut rest = code.chars();
        while let Some(letter) = rest.next() {
            match letter {
                '"' => drop(rest.find(|it| *it == '"')),
                '[' => drop(rest.find(|it| *it == ']')),
                '\\' | '_' | '*' => drop(rest.next()),
                _ => letters.push(letter),
            }
        }
        let has_clock = letters.contains(['h', 's']) && letters.contains([':', '/', 'd']);
        match (
            letters.contains(['d', 'y']) || letters.contains("mmm"),
            has_clock,
        ) {
            (true, true) => Self::DateAndClock,
            (true, false) => Self::Date,
            (false, true) => Self::Clock,
            (false, false) => Self::Number,
        }
    }
}

fn styles(member: impl Read) -> Result<Vec<Shown>> {
    let mut own = HashMap::new();
    let mut styles = Vec::new();
    let mut xml = Xml::new(member);
    while let Some(tag) = xml.advance()? {
        let id = || {
            xml.attribute("numFmtId")
                .and_then(|id| id.parse().ok())
                .unwrap_or(0)
        };
        if tag == Tag::Open && xml.is("/numFmts/numFmt") {
            own.insert(
                id(),
                Shown::by_code(xml.attribute("formatCode").unwrap_or_default()),
            );
        } else if tag == Tag::Open && xml.is("/cellXfs/xf") {
            styles.push(own.get(&id()).copied().unwrap_or(Shown::built_in(id())));
        }
        if own.len() + styles.len() > MOST_STYLES {
            return Err(unsound("has more than the limit of 100,000 styles"));
        }
    }
    Ok(styles)
}

/// The texts that cells share. They wait in files, since a sheet may have one for each row.
struct Texts {
    letters: File,
    /// Where each begins, and the last one's end.
    places: File,
}

impl Texts {
    fn read(member: impl Read) -> Result<Self> {
        let texts = Self {
            letters: tempfile::tempfile()?,
            places: tempfile::tempfile()?,
        };
        let mut letters = BufWriter::new(texts.letters.try_clone()?);
        let mut places = BufWriter::new(texts.places.try_clone()?);
        let mut place = 0u64;
        places.write_all(&place.to_le_bytes())?;
        let mut xml = Xml::new(member);
        while let Some(tag) = xml.advance()? {
            if tag == Tag::Close && (xml.is("/si/t") || xml.is("/si/r/t")) {
                letters.write_all(xml.text().as_bytes())?;
                place += xml.text().len() as u64;
            } else if tag == Tag::Close && xml.is("/si") {
                places.write_all(&place.to_le_bytes())?;
            }
        }
        letters.flush()?;
        places.flush()?;
        Ok(texts)
    }

    fn get(&self, number: &str) -> Option<String> {
        let mut ends = [[0; 8]; 2];
        let place = 8 * u64::from(number.parse::<u32>().ok()?);
        self.places
            .read_exact_at(ends.as_flattened_mut(), place)
            .ok()?;
        let [start, end] = ends.map(u64::from_le_bytes);
        let length = usize::try_from(end.checked_sub(start)?).ok();
        let mut text = vec![0; length.filter(|it| *it <= LONGEST_ROW)?];
        self.letters.read_exact_at(&mut text, start).ok()?;
        String::from_utf8(text).ok()
    }
}

#[derive(Default)]
struct Cell {
    column: usize,
    kind: String,
    style: usize,
    value: Option<String>,
    has_formula: bool,
}

struct Sheet {
    texts: Option<Texts>,
    styles: Vec<Shown>,
    day_zero: civil::Date,
}

impl Sheet {
    fn show(&self, cell: Cell) -> Result<String, &'static str> {
        let value = cell.value.filter(|it| !it.is_empty() || cell.kind == "str");
        let Some(value) = value else {
            return match cell.has_formula {
                true => Err(
                    "a formula has no stored result; open the file in a spreadsheet, and save it again",
                ),
                false => Ok(String::new()),
            };
        };
        match &*cell.kind {
            "s" => self
                .texts
                .as_ref()
                .and_then(|texts| texts.get(value.trim()))
                .ok_or("a cell's text is missing, or over 1 MB"),
            "b" => Ok(if value == "1" { "TRUE" } else { "FALSE" }.to_owned()),
            "" | "n" => {
                let shown = self
                    .styles
                    .get(cell.style)
                    .copied()
                    .unwrap_or(Shown::Number);
                Ok(value
                    .trim()
                    .parse()
                    .ok()
                    .and_then(|number| self.number(number, shown))
                    .unwrap_or(value))
            }
            _ => Ok(value),
        }
    }

    fn number(&self, number: f64, shown: Shown) -> Option<String> {
        let seconds = (number * DAY as f64).round() as i64;
        if shown == Shown::Number || seconds < 0 {
            // What a subtraction leaves of 0 shows as 0.
            let number = if number.abs() < 1e-12 { 0.0 } else { number };
            let exact: Exact = format!("{number:.14e}").parse().ok()?;
            let mark = if exact.exponent() < 0 {
                SHEET_NUMBER
            } else {
                ""
            };
            return Some(format!("{mark}{exact}"));
        } else if shown != Shown::Date && seconds < 2 * DAY {
            return Some(format!(
                "{:02}:{:02}:{:02}",
                seconds / 3600,
                seconds / 60 % 60,
                seconds % 60
            ));
        }
        let time = civil::DateTime::from(self.day_zero)
            .checked_add(SignedDuration::from_secs(seconds))
            .ok()?;
        let is_day = shown == Shown::Date && seconds % DAY == 0;
        Some(
            time.strftime(if is_day { "%F" } else { "%F %T" })
                .to_string(),
        )
    }

    fn write(&self, member: impl Read, out: &mut impl Write) -> Result<()> {
        let mut xml = Xml::new(member);
        let mut lines = 0;
        let mut written = 0;
        let mut row = 0;
        let mut line = String::new();
        let mut commas = 0;
        let mut cell = Cell::default();
        while let Some(tag) = xml.advance()? {
            match tag {
                Tag::Open if xml.is("/sheetData/row") => {
                    row = xml
                        .attribute("r")
                        .and_then(|it| it.parse().ok())
                        .unwrap_or(row + 1);
                    cell.column = 0;
                    if row <= lines || row > MOST_ROWS {
                        return Err(unsound("has rows out of order, or more than a sheet holds"));
                    }
                }
                Tag::Open if xml.is("/row/c") => {
                    cell = Cell {
                        column: xml
                            .attribute("r")
                            .and_then(column_of)
                            .unwrap_or(cell.column + 1),
                        kind: xml.attribute("t").unwrap_or_default().to_owned(),
                        style: xml
                            .attribute("s")
                            .and_then(|it| it.parse().ok())
                            .unwrap_or(0),
                        ..Cell::default()
                    }
                }
                Tag::Open => cell.has_formula |= xml.is("/c/f"),
                Tag::Close if xml.is("/c/v") || xml.is("/is/t") || xml.is("/is/r/t") => {
                    let value = cell.value.get_or_insert_default();
                    value.extend((value.len() <= LONGEST_ROW).then_some(xml.text()));
                }
                Tag::Close if xml.is("/row/c") => {
                    let column = cell.column;
                    let text = self
                        .show(std::mem::take(&mut cell))
                        .map_err(|why| in_row(row, why))?;
                    cell.column = column;
                    if text.is_empty() {
                        continue;
                    } else if column > MOST_COLUMNS || line.len() + text.len() > LONGEST_ROW {
                        return Err(in_row(
                            row,
                            "it has a cell beyond the limit of 1000 columns or of 1 MB; delete that",
                        ));
                    } else if column <= commas + usize::from(!line.is_empty()) {
                        return Err(unsound("has cells out of order"));
                    }
                    line.extend(std::iter::repeat_n(',', column - 1 - commas));
                    commas = column - 1;
                    line += &format!(
                        "\"{}\"",
                        text.replace('"', "\"\"").replace(['\n', '\r'], " ")
                    );
                }
                Tag::Close if xml.is("/sheetData/row") => {
                    written += line.len() as u64;
                    if written > LARGEST_FILE {
                        return Err(unsound("holds more than the limit of 2 GB"));
                    }
                    let blank = "\n".repeat((row - lines).saturating_sub(1) as usize);
                    writeln!(out, "{blank}{}", std::mem::take(&mut line))?;
                    lines = row;
                    commas = 0;
                }
                Tag::Close => {}
            }
        }
        Ok(out.flush()?)
    }
}

/// `AB7` is in column 28.
fn column_of(place: &str) -> Option<usize> {
    let letters = place.bytes().take_while(u8::is_ascii_alphabetic).take(4);
    let column = letters.fold(0, |column, letter| {
        26 * column + usize::from(letter.to_ascii_uppercase() - b'A') + 1
    });
    (column > 0).then_some(column)
}

/// Gives a note if there are other sheets.
pub fn write_csv(archive: &mut Archive, out: &File) -> Result<Option<String>> {
    let book = Workbook::read(archive)?;
    let (name, link) = book.first.ok_or_else(|| unsound("has no sheet"))?;
    let [cells, texts, formats] = parts(archive, &link)?.map(|part| archive.find(&part?));
    let sheet = Sheet {
        texts: texts
            .map(|it| Texts::read(archive.read(&it)?))
            .transpose()?,
        styles: formats.map_or(Ok(Vec::new()), |it| styles(archive.read(&it)?))?,
        day_zero: if book.counts_from_1904 {
            civil::date(1904, 1, 1)
        } else {
            civil::date(1899, 12, 30)
        },
    };
    let cells = cells.ok_or_else(|| unsound("lacks its first sheet"))?;
    sheet.write(archive.read(&cells)?, &mut BufWriter::new(out))?;
    Ok((book.sheets > 1).then(|| {
        format!(
            "of its {} sheets, only the first, {}, is read",
            book.sheets,
            quoted(&name)
        )
    }))
}
