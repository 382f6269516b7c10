//! Rows of trimmed cells, each with the line on which it starts.

use std::io::{self, Read};

use super::{
    in_row,
    source::{CHUNK, Source, Text},
};
use crate::model::{Failure, Result};

const LONGEST_ROW: usize = 1_000_000;
const MOST_COLUMNS: usize = 1000;
const TOO_LONG: &str =
    "the row is longer than the limit of 1 MB; look for a quote (\") that is not closed";

/// Stops a row that never ends before it fills the memory.
struct Bounded<'a> {
    text: Text<'a>,
    in_this_row: usize,
    ended: bool,
}

impl Read for Bounded<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.in_this_row > LONGEST_ROW + CHUNK {
            return Err(io::Error::new(io::ErrorKind::InvalidData, TOO_LONG));
        }
        let count = self.text.read(buffer)?;
        self.in_this_row += count;
        self.ended = count == 0;
        Ok(count)
    }
}

pub struct Rows<'a> {
    reader: csv::Reader<Bounded<'a>>,
    record: csv::StringRecord,
}

pub struct Row<'a> {
    pub number: u64,
    /// Bytes of the file that have been read.
    pub offset: u64,
    record: &'a csv::StringRecord,
}

impl<'a> Rows<'a> {
    pub fn new(source: &'a Source, separator: u8) -> Self {
        let reader = csv::ReaderBuilder::new()
            .has_headers(false)
            .flexible(true)
            .delimiter(separator)
            .terminator(csv::Terminator::Any(b'\n'))
            .buffer_capacity(CHUNK)
            .from_reader(Bounded {
                text: source.text(),
                in_this_row: 0,
                ended: false,
            });
        Self {
            reader,
            record: csv::StringRecord::new(),
        }
    }

    /// The next row that is not an empty line.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>> {
        let earliest = self.reader.position().line();
        self.reader.get_mut().in_this_row = 0;
        let found =
            self.reader
                .read_record(&mut self.record)
                .map_err(|error| match error.kind() {
                    csv::ErrorKind::Io(cause) if cause.kind() != io::ErrorKind::InvalidData => {
                        Failure::runtime(format!(
                            "cannot read on from row {earliest}: {cause}; try again"
                        ))
                    }
                    _ => in_row(earliest, error),
                })?;
        if !found {
            return Ok(None);
        }
        // The reader's own position for a record lies before the empty lines that it skipped.
        let breaks = self
            .record
            .as_slice()
            .bytes()
            .filter(|byte| *byte == b'\n')
            .count() as u64;
        // The text ends with a line feed, so only an open quote makes a row run into the end.
        let is_open = self.reader.get_ref().ended;
        let number = self
            .reader
            .position()
            .line()
            .saturating_sub(breaks + u64::from(!is_open));
        let row = Row {
            number,
            offset: self.reader.get_ref().text.offset(),
            record: &self.record,
        };
        if self.record.as_slice().len() > LONGEST_ROW {
            Err(in_row(number, TOO_LONG))
        } else if is_open {
            Err(in_row(
                number,
                "a quote (\") is not closed; close it, and check that the file is not cut short",
            ))
        } else if self.record.len() > MOST_COLUMNS && row.width() > MOST_COLUMNS {
            Err(in_row(
                number,
                format!("it has more than the limit of {MOST_COLUMNS} columns; remove some"),
            ))
        } else {
            Ok(Some(row))
        }
    }
}

impl Row<'_> {
    /// Empty beyond the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.record.get(column).map_or("", clean)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        (0..self.width()).map(|column| self.cell(column))
    }

    /// The number of cells, without the empty ones at the end.
    pub fn width(&self) -> usize {
        (0..self.record.len())
            .rfind(|column| !self.cell(*column).is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn spans_lines(&self) -> bool {
        self.record.as_slice().contains('\n')
    }
}

fn clean(cell: &str) -> &str {
    // Ctrl-Z ends the files of some old loggers, and joined files keep their byte-order marks.
    let is_padding = |letter: char| {
        letter.is_whitespace() || matches!(letter, '\u{1a}' | '\u{200b}'..='\u{200f}' | '\u{feff}')
    };
    let trimmed = cell.trim_matches(is_padding);
    // After padding, the CSV reader takes quotes for text.
    let padded_quotes = trimmed
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'));
    padded_quotes
        .filter(|_| !cell.starts_with('"'))
        .map_or(trimmed, |inside| inside.trim_matches(is_padding))
}
