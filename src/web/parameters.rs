//! Query parameters. Each error begins with the name of the one at fault.

use crate::model::{Failure, Result, Span, Zone, did_you_mean};

pub struct Parameters(Vec<(String, String)>);

impl Parameters {
    pub fn parse(query: &str, known: &[&str]) -> Result<Self> {
        let mut found: Vec<(String, String)> = Vec::new();
        for (name, value) in
            form_urlencoded::parse(query.as_bytes()).filter(|(name, _)| name != "token")
        {
            let plain = name.replace('-', "_");
            if !known.contains(&plain.as_str()) {
                let hint = did_you_mean(&name, known.iter().copied());
                return Err(Failure::input(format!(
                    "{name}: there is no such parameter here; {hint}"
                )));
            } else if found.iter().any(|(earlier, _)| *earlier == plain) {
                return Err(Failure::input(format!("{name}: give it only once")));
            }
            found.push((plain, value.into_owned()));
        }
        Ok(Self(found))
    }

    /// A form sends an empty value for a field that was left blank.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0
            .iter()
            .find(|(known, value)| known == name && !value.is_empty())
            .map(|(_, value)| value.as_str())
    }

    pub fn parsed<T>(
        &self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>> {
        self.get(name)
            .map(parse)
            .transpose()
            .map_err(|why| Failure::input(format!("{name}: {why}")))
    }

    pub fn span(&self, zone: Zone) -> Result<Span> {
        // The + of an offset arrives as a space unless it is escaped.
        let time = |name| {
            self.get(name).map(|it| {
                if it.contains('T') {
                    it.replace(' ', "+")
                } else {
                    it.to_owned()
                }
            })
        };
        Span::parse(time("from").as_deref(), time("to").as_deref(), zone).map_err(Failure::input)
    }
}

pub fn link(path: &str, parameters: &[(&str, &str)]) -> String {
    format!(
        "{path}?{}",
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(parameters)
            .finish()
    )
}
