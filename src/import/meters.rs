//! Finds a configured meter by its name, label or serial number, in any letter case and Unicode form.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use super::quoted;
use crate::{config::Meter, model::did_you_mean};

pub struct Meters<'a> {
    meters: &'a [Meter],
    virtual_ones: Vec<&'a str>,
    exact: HashMap<&'a str, &'a str>,
    /// None where several meters answer to the same text.
    loose: HashMap<String, Option<&'a str>>,
}

pub fn folded(text: &str) -> String {
    let composed = String::from_iter(text.nfkc()).to_lowercase();
    Vec::from_iter(composed.split_whitespace()).join(" ")
}

impl<'a> Meters<'a> {
    pub fn new(meters: &'a [Meter]) -> Self {
        let index = |text: fn(&Meter) -> Option<&str>| {
            let mut found = HashMap::new();
            for (key, name) in meters
                .iter()
                .filter_map(|meter| Some((folded(text(meter)?), meter.name.as_str())))
            {
                found
                    .entry(key)
                    .and_modify(|earlier| *earlier = None)
                    .or_insert(Some(name));
            }
            found
        };
        // A name outranks another meter's label.
        let mut loose = index(|meter| meter.serial.as_deref());
        loose.extend(index(|meter| meter.label.as_deref()));
        loose.extend(index(|meter| Some(&meter.name)));
        Self {
            meters,
            virtual_ones: meters
                .iter()
                .filter(|it| it.is_virtual)
                .map(|it| &*it.name)
                .collect(),
            exact: meters
                .iter()
                .map(|meter| (&*meter.name, &*meter.name))
                .collect(),
            loose,
        }
    }

    /// The name as the configuration spells it.
    pub fn find(&self, text: &str) -> Result<&'a str, String> {
        let name = self.find_any(text)?;
        if self.virtual_ones.contains(&name) {
            return Err(format!(
                "meter {} is virtual, and takes no readings; import those of the meters that it is made of",
                quoted(name)
            ));
        }
        Ok(name)
    }

    pub fn names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.meters.iter().map(|meter| meter.name.as_str())
    }

    /// Whether any meter answers to this text, be it a virtual one or more than one.
    pub fn knows(&self, text: &str) -> bool {
        self.loose.contains_key(&folded(text))
    }

    fn find_any(&self, text: &str) -> Result<&'a str, String> {
        if let Some(name) = self.exact.get(text) {
            return Ok(name);
        }
        // Exports put an apostrophe before a name that a spreadsheet would run as a formula.
        let unguarded = || self.loose.get(&folded(text.strip_prefix('\'')?));
        match self.loose.get(&folded(text)).or_else(unguarded) {
            Some(Some(name)) => Ok(name),
            Some(None) => Err(format!(
                "{} fits more than one meter; write the meter's exact name",
                quoted(text)
            )),
            None if text.is_empty() => Err("the meter is missing; name it in every row".to_owned()),
            None => Err(format!(
                "there is no meter {} in the configuration; add a [[meter]] with that name, or correct it: {}",
                quoted(text),
                did_you_mean(text, self.names())
            )),
        }
    }
}
