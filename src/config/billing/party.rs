//! Who an invoice is from or to.

use serde::{Deserialize, Serialize};

use crate::{
    config::{names, values::one_or_more},
    document::Entry,
    model::Result,
};

const MOST_LINES: usize = 8;
const MOST_CHARACTERS: usize = 1000;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Party {
    pub name: String,
    pub address: Vec<String>,
    pub tax_id: Option<String>,
    pub email: Option<String>,
}

impl Party {
    pub(super) fn read<'a>(name: String, get: impl Fn(&str) -> Option<Entry<'a>>) -> Result<Self> {
        Ok(Self {
            name,
            address: get("address").map_or(Ok(Vec::new()), lines)?,
            tax_id: unless_blank(get("tax_id"))?,
            email: unless_blank(get("email"))?,
        })
    }
}

/// An empty text is how a later entry takes a value away.
pub(super) fn unless_blank(entry: Option<Entry<'_>>) -> Result<Option<String>> {
    entry
        .filter(|entry| entry.text() != Ok(""))
        .map(names::label)
        .transpose()
}

/// A text with line breaks, or a list of lines.
pub(super) fn lines(entry: Entry<'_>) -> Result<Vec<String>> {
    let mut lines = Vec::new();
    for item in one_or_more(entry) {
        let written = item
            .text()?
            .lines()
            .map(|line| line.trim().replace('\t', " "));
        lines.extend(written.filter(|line| !line.is_empty()));
    }
    let whole = lines.concat();
    if lines.len() > MOST_LINES
        || whole.chars().count() > MOST_CHARACTERS
        || whole.contains(char::is_control)
    {
        return Err(entry.error(format!(
            "give plain text of at most {MOST_LINES} lines and {MOST_CHARACTERS} characters"
        )));
    }
    Ok(lines)
}
