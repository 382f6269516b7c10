//! Settings from the environment, such as `METERLOG__UPLINK__CLOUD__PASSWORD`.

use config::Source;

use crate::{
    document::{Node, Place, Value},
    model::{Failure, Result},
};

const PREFIX: &str = "METERLOG__";
const SINGLE_TABLES: [&str; 4] = ["site", "storage", "web", "billing"];

/// Dotted keys in lower case, with their text.
pub fn from_environment() -> Result<Vec<(String, String)>> {
    // Filtered here because the crate refuses an environment in which any variable is not UTF-8.
    let ours = std::env::vars_os()
        .filter_map(|(key, value)| Some((key.into_string().ok()?, value.into_string().ok()?)));
    let source = config::Environment::with_prefix("METERLOG")
        .separator("__")
        .source(Some(
            ours.filter(|(key, _)| key.starts_with(PREFIX)).collect(),
        ));
    let found = source
        .collect()
        .map_err(|error| Failure::input(format!("cannot read the {PREFIX} variables: {error}")))?;
    Ok(found
        .into_iter()
        .map(|(key, value)| (key, value.to_string()))
        .collect())
}

pub fn apply(document: &mut Node, overrides: Vec<(String, String)>) -> Result<()> {
    for (path, text) in overrides {
        let place = Place::named(&format!(
            "{PREFIX}{}",
            path.to_uppercase().replace('.', "__")
        ));
        let table = |key: &str, node| Node {
            place: place.clone(),
            value: Value::Table(vec![(key.to_owned(), node)]),
        };
        let setting = Node {
            place: place.clone(),
            value: Value::Untyped(text),
        };
        match path.split('.').collect::<Vec<_>>()[..] {
            [section, key] if SINGLE_TABLES.contains(&section) => {
                document.overlay(table(section, table(key, setting)))
            }
            [section, name, key] => named_item(document, section, name)
                .ok_or_else(|| {
                    place.error(format!(
                        "the configuration has no [[{section}]] named {name:?}"
                    ))
                })?
                .overlay(table(key, setting)),
            _ => {
                return Err(place.error(format!(
                    "write {PREFIX}TABLE__KEY, or {PREFIX}TABLE__NAME__KEY for a [[table]]"
                )));
            }
        }
    }
    Ok(())
}

fn named_item<'a>(document: &'a mut Node, section: &str, name: &str) -> Option<&'a mut Node> {
    let Value::Table(sections) = &mut document.value else {
        return None;
    };
    let Value::List(items) = &mut sections.iter_mut().find(|(key, _)| key == section)?.1.value
    else {
        return None;
    };
    let as_in_a_variable = |text: &str| {
        text.to_lowercase()
            .replace(|letter: char| !letter.is_alphanumeric(), "_")
    };
    items.iter_mut().find(|item| matches!(item.child("name").map(|node| &node.value), Some(Value::Text(text)) if as_in_a_variable(text) == as_in_a_variable(name)))
}
