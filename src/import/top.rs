//! A file's first rows as each separator would split them. The header is looked for in these.

use super::{Source, date, rows::Rows};
use crate::model::Failure;

pub const SEPARATORS: [u8; 4] = *b",;\t|";
pub const MOST_TITLE_ROWS: usize = 100;
/// Those beyond the titles show what kind of values the file has.
const MOST_ROWS: usize = 2 * MOST_TITLE_ROWS;
const MOST_BYTES: usize = 1_000_000;

pub struct TopRow {
    pub number: u64,
    pub cells: Vec<String>,
}

impl TopRow {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", String::as_str)
    }

    pub fn has_date(&self, column: usize) -> bool {
        date::parse(
            date::range(self.cell(column)).map_or(self.cell(column), |(start, _)| start),
            "",
        )
        .is_some()
            || date::parse(self.cell(column), "").is_some()
    }
}

pub struct Top {
    pub separator: u8,
    pub rows: Vec<TopRow>,
    /// Why no more could be read. A wrong separator can cause that too.
    pub trouble: Option<Failure>,
}

impl Top {
    pub fn each_way(source: &Source) -> Vec<Self> {
        let separators = if source.is_sheet {
            &SEPARATORS[..1]
        } else {
            &SEPARATORS
        };
        separators
            .iter()
            .map(|it| Self::read(source, *it))
            .collect()
    }

    fn read(source: &Source, separator: u8) -> Self {
        let mut top = Self {
            separator,
            rows: Vec::new(),
            trouble: None,
        };
        let mut rows = Rows::new(source, separator);
        let mut bytes = 0;
        while top.rows.len() < MOST_ROWS
            && bytes < MOST_BYTES
            && let Ok(Some(row)) = rows
                .next_row()
                .inspect_err(|failure| top.trouble = Some(failure.clone()))
        {
            let cells = Vec::from_iter(row.cells().map(str::to_owned));
            bytes += cells
                .iter()
                .map(|cell| cell.len() + size_of::<String>())
                .sum::<usize>();
            top.rows.push(TopRow {
                number: row.number,
                cells,
            });
        }
        top
    }

    /// The places of the rows that may be the header.
    pub fn candidates(&self) -> std::ops::Range<usize> {
        0..self.rows.len().min(MOST_TITLE_ROWS + 1)
    }

    /// The first row below the one at `place` that has a digit.
    pub fn first_data(&self, place: usize) -> Option<&TopRow> {
        let has_digit = |row: &&TopRow| {
            row.cells.iter().any(|cell| {
                cell.contains(|it: char| it.is_ascii_digit())
                    && !cell.starts_with(['#', 'm', '[', '('])
            })
        };
        self.rows.get(place + 1..)?.iter().find(has_digit)
    }
}
