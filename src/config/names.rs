//! Names that users give to things, and references to them.

use crate::{
    document::{Entry, Section},
    model::{Result, did_you_mean},
};

const LONGEST: usize = 100;

/// Free text on one line.
pub fn label(entry: Entry<'_>) -> Result<String> {
    let text = entry.text()?;
    if text.is_empty()
        || text.trim() != text
        || text.chars().count() > LONGEST
        || text.contains(char::is_control)
    {
        return Err(entry.error(format!(
            "give from 1 to {LONGEST} characters on one line, with no space at either end"
        )));
    }
    Ok(text.to_owned())
}

/// A name that is one level of an MQTT topic.
pub fn name(entry: Entry<'_>) -> Result<String> {
    let name = label(entry)?;
    if name.contains(['/', '+', '#']) {
        return Err(
            entry.error("a name cannot hold /, + or #, which have a meaning in MQTT topics; free text goes in `label`")
        );
    }
    Ok(name)
}

/// Names that differ only in letter case count as the same, as they do in an import.
pub fn require_unique(sections: &[Section<'_>]) -> Result<()> {
    let mut seen = std::collections::HashMap::new();
    for section in sections {
        let entry = section.need("name")?;
        if let Some(first) = seen.insert(entry.text()?.to_lowercase(), &entry.node.place) {
            return Err(entry.error(format!(
                "{:?} is already used at {first}; give each its own name",
                entry.text()?
            )));
        }
    }
    Ok(())
}

/// The one of `known` that is called `wanted`, which was written at `entry`.
pub fn resolve<'a, T>(
    entry: Entry<'_>,
    wanted: &str,
    table: &str,
    known: &'a [T],
    name: impl Fn(&'a T) -> &'a str,
) -> Result<&'a T> {
    known
        .iter()
        .find(|item| name(item) == wanted)
        .ok_or_else(|| {
            entry.error(format!(
                "there is no [[{table}]] named {wanted:?}; {}",
                did_you_mean(wanted, known.iter().map(&name))
            ))
        })
}
