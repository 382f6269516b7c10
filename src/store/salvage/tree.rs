//! The rows in SQLite's b-trees. A page or a row that makes no sense is passed over.

use std::collections::HashSet;

use rusqlite::types::Value;

use super::pages::{Pages, u16_at, u32_at};
use crate::model::Result;

const INDEX_INTERIOR: u8 = 2;
const TABLE_INTERIOR: u8 = 5;
const INDEX_LEAF: u8 = 10;
const TABLE_LEAF: u8 = 13;
const FILE_HEADER_BYTES: usize = 100;
const LARGEST_ROW: usize = 32 << 20;

pub struct Row {
    /// None in a table `WITHOUT ROWID`.
    pub id: Option<i64>,
    pub values: Vec<Value>,
}

/// Says whether the row was sound.
pub type Visitor<'a> = dyn FnMut(Row) -> Result<bool> + 'a;

#[derive(Clone, Copy, Default)]
pub struct Walked {
    pub is_whole: bool,
    /// The page with the highest keys was read.
    pub has_end: bool,
}

/// In a table with ids, the rows come in order of those.
pub fn walk(pages: &Pages, root: u32, visit: &mut Visitor<'_>) -> Result<Walked> {
    let mut walked = Walked {
        is_whole: true,
        has_end: false,
    };
    let mut seen = HashSet::new();
    let mut stack = vec![root];
    while let Some(number) = stack.pop() {
        let page = Page::read(pages, number).filter(|_| seen.insert(number));
        let children = page.as_ref().and_then(Page::children);
        let Some((page, children)) = page.zip(children) else {
            walked = Walked::default();
            continue;
        };
        stack.extend(children.into_iter().rev());
        walked.has_end = true;
        for cell in page.cells.iter().filter(|_| page.kind != TABLE_INTERIOR) {
            let row = page.row(pages, *cell);
            walked.has_end &= row.is_some();
            walked.is_whole &= row.map_or(Ok(false), &mut *visit)?;
        }
    }
    Ok(walked)
}

/// The rows of every page that looks like a leaf of some table, for when the way to it is lost.
pub fn scan(pages: &Pages, visit: &mut Visitor<'_>) -> Result<()> {
    let all = pages
        .numbers()
        .filter_map(|number| Page::read(pages, number));
    for page in all.filter(|page| page.kind == TABLE_LEAF) {
        for row in page.cells.iter().filter_map(|cell| page.row(pages, *cell)) {
            visit(row)?;
        }
    }
    Ok(())
}

struct Page {
    bytes: Vec<u8>,
    kind: u8,
    last_child: Option<u32>,
    /// Where each begins.
    cells: Vec<usize>,
}

impl Page {
    fn read(pages: &Pages, number: u32) -> Option<Self> {
        let bytes = pages.read(number)?;
        let header = if number == 1 { FILE_HEADER_BYTES } else { 0 };
        let kind = bytes[header];
        let (last_child, pointers) = match kind {
            INDEX_INTERIOR | TABLE_INTERIOR => (u32_at(&bytes, header + 8), header + 12),
            INDEX_LEAF | TABLE_LEAF => (None, header + 8),
            _ => return None,
        };
        let cells = (0..u16_at(&bytes, header + 3)?)
            .map(|index| u16_at(&bytes, pointers + 2 * index))
            .collect::<Option<_>>()?;
        Some(Self {
            bytes,
            kind,
            last_child,
            cells,
        })
    }

    fn children(&self) -> Option<Vec<u32>> {
        let cells = self.cells.iter().filter(|_| self.last_child.is_some());
        cells
            .map(|cell| u32_at(&self.bytes, *cell))
            .chain(self.last_child.map(Some))
            .collect()
    }

    fn row(&self, pages: &Pages, cell: usize) -> Option<Row> {
        let child_bytes = if self.kind == INDEX_INTERIOR { 4 } else { 0 };
        let mut rest = self.bytes.get(cell + child_bytes..)?;
        let length = usize::try_from(varint(&mut rest)?)
            .ok()
            .filter(|it| *it <= LARGEST_ROW)?;
        let id = match self.kind {
            TABLE_LEAF => Some(varint(&mut rest)?),
            _ => None,
        };
        let mut payload = rest.split_off(..self.local_bytes(length))?.to_vec();
        let mut next = u32_at(rest, 0);
        let mut seen = HashSet::new();
        while payload.len() < length {
            let overflow = pages.read(next.filter(|number| seen.insert(*number))?)?;
            next = u32_at(&overflow, 0);
            payload.extend(overflow[4..].iter().take(length - payload.len()));
        }
        Some(Row {
            id,
            values: values(&payload)?,
        })
    }

    /// How much of a payload is on its own page, by the formulas of the file format.
    fn local_bytes(&self, length: usize) -> usize {
        let size = self.bytes.len();
        let most = match self.kind {
            TABLE_LEAF => size - 35,
            _ => (size - 12) * 64 / 255 - 23,
        };
        if length <= most {
            return length;
        }
        let least = (size - 12) * 32 / 255 - 23;
        let even = least + (length - least) % (size - 4);
        if even <= most { even } else { least }
    }
}

/// SQLite's own: seven bits a byte, highest first, and all eight of a ninth.
fn varint(bytes: &mut &[u8]) -> Option<i64> {
    let mut number = 0;
    for _ in 0..8 {
        let byte = *bytes.split_off_first()?;
        number = number << 7 | i64::from(byte & 0x7F);
        if byte < 0x80 {
            return Some(number);
        }
    }
    Some(number << 8 | i64::from(*bytes.split_off_first()?))
}

fn values(payload: &[u8]) -> Option<Vec<Value>> {
    let mut after_length = payload;
    let header_bytes = usize::try_from(varint(&mut after_length)?).ok()?;
    let (header, mut body) = payload.split_at_checked(header_bytes)?;
    let mut types = header.get(payload.len() - after_length.len()..)?;
    let mut values = Vec::new();
    while !types.is_empty() {
        let code = usize::try_from(varint(&mut types)?).ok()?;
        values.push(match code {
            0 => Value::Null,
            1..=6 => {
                let (first, others) = body
                    .split_off(..[1, 2, 3, 4, 6, 8][code - 1])?
                    .split_first()?;
                let append = |number: i64, byte: &u8| number << 8 | i64::from(*byte);
                Value::Integer(others.iter().fold(first.cast_signed().into(), append))
            }
            7 => Value::Real(f64::from_be_bytes(*body.split_off(..8)?.first_chunk()?)),
            8 | 9 => Value::Integer(i64::from(code == 9)),
            10 | 11 => return None,
            _ => {
                let bytes = body.split_off(..(code - 12) / 2)?.to_vec();
                match code % 2 {
                    0 => Value::Blob(bytes),
                    _ => Value::Text(String::from_utf8(bytes).ok()?),
                }
            }
        });
    }
    body.is_empty().then_some(values)
}
