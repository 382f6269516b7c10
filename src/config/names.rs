//! Names that users give to things, and references to them.

use std::collections::{BTreeMap, HashMap};

use jiff::civil::Date;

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
    let mut seen = HashMap::new();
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

/// Groups the entries of each name, in order of `from`. `what` is what a later entry changes.
pub fn histories<'a>(sections: Vec<Section<'a>>, what: &str) -> Result<Vec<Vec<Section<'a>>>> {
    let mut places = HashMap::new();
    let mut histories: Vec<BTreeMap<Option<Date>, Section<'a>>> = Vec::new();
    for section in sections {
        let name = label(section.need("name")?)?;
        let place = *places.entry(name.clone()).or_insert(histories.len());
        histories.resize_with(histories.len().max(place + 1), BTreeMap::new);
        let from = section.maybe("from", Entry::date)?;
        if let Some(first) = histories[place].get(&from) {
            return Err(section.place().error(format!(
                "{name:?} is already used at {}; to change {what}, repeat it with a later `from` date",
                first.place()
            )));
        }
        histories[place].insert(from, section);
    }
    Ok(histories
        .into_iter()
        .map(|it| it.into_values().collect())
        .collect())
}
