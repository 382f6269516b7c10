//! How an error points at a place in the file.

use crate::model::Failure;

pub fn in_row(row: u64, why: impl std::fmt::Display) -> Failure {
    Failure::input(format!("row {row}: {why}"))
}

/// A cell as an error shows it: quoted, escaped and short.
pub fn quoted(cell: &str) -> String {
    const LONGEST: usize = 60;
    let cell = cell.trim_start_matches(super::number::SHEET_NUMBER);
    let start: String = cell.chars().take(LONGEST).collect();
    format!(
        "{start:?}{}",
        if start.len() < cell.len() { "..." } else { "" }
    )
}
