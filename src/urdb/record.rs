//! Finds the record in a file, and reads its fields.

use jiff::{Timestamp, civil::Date, tz::Offset};
use rust_decimal::{Decimal, prelude::ToPrimitive};
use serde_json::{Map, Value};

use crate::{
    import::quoted,
    model::{Failure, Result},
};

const LABELS_SHOWN: usize = 10;

pub struct Record(pub Map<String, Value>);

pub fn malformed(key: &str, why: impl std::fmt::Display) -> Failure {
    Failure::input(format!(
        "`{key}` {why}; correct the record, or write the tariff by hand"
    ))
}

/// The database writes 1e38 for "no bound", which is beyond a decimal.
pub fn number(key: &str, value: Option<&Value>) -> Result<Option<Decimal>> {
    let text = match value {
        None | Some(Value::Null) => return Ok(None),
        Some(Value::String(text)) => text.trim().to_owned(),
        Some(other) => other.to_string(),
    };
    let exact = text
        .parse()
        .or_else(|_| Decimal::from_scientific(&text))
        .ok();
    let huge = || {
        text.parse::<f64>()
            .is_ok_and(|it| it > 1e20)
            .then_some(Decimal::MAX)
    };
    exact
        .or_else(huge)
        .map(Some)
        .ok_or_else(|| malformed(key, format!("holds {}, which is no number", quoted(&text))))
}

impl Record {
    pub fn choose(json: &str, label: Option<&str>) -> Result<Self> {
        let advice = "give a record of the Utility Rate Database, as its API answers with format=json and detail=full";
        let file: Value = serde_json::from_str(json)
            .map_err(|why| Failure::input(format!("it is not JSON ({why}); {advice}")))?;
        if let Some(error) = file.get("error") {
            let message = error.get("message").unwrap_or(error).to_string();
            return Err(Failure::input(format!(
                "it holds an error of the API, {}; download it again",
                quoted(message.trim_matches('"'))
            )));
        }
        let items = match file {
            Value::Object(mut fields) => fields.remove("items").unwrap_or(Value::Object(fields)),
            other => other,
        };
        let items = if let Value::Array(items) = items {
            items
        } else {
            vec![items]
        };
        let fields = |item| {
            if let Value::Object(fields) = item {
                Some(Self(fields))
            } else {
                None
            }
        };
        let mut records = Vec::from_iter(items.into_iter().filter_map(fields));
        let named = |it: &Self| {
            format!(
                "{} ({})",
                quoted(it.text("label").unwrap_or_default()),
                quoted(it.text("name").unwrap_or_default())
            )
        };
        let choices = Vec::from_iter(records.iter().take(LABELS_SHOWN).map(named)).join(", ");
        let count = records.len();
        records.retain(|it| label.is_none() || it.text("label") == label);
        match (records.pop(), records.is_empty()) {
            (Some(record), true) => Ok(record),
            _ if count == 0 => Err(Failure::input(format!("it holds no record; {advice}"))),
            _ => Err(Failure::input(format!(
                "choose one of its {count} records with --label, such as {choices}"
            ))),
        }
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.0.get(key)?.as_str().filter(|text| !text.is_empty())
    }

    /// None for 0, too.
    pub fn number(&self, key: &str) -> Result<Option<Decimal>> {
        Ok(number(key, self.0.get(key))?.filter(|it| !it.is_zero()))
    }

    /// Empty if it is absent.
    pub fn list(&self, key: &str) -> Result<&[Value]> {
        match self.0.get(key) {
            None | Some(Value::Null) => Ok(&[]),
            Some(Value::Array(items)) => Ok(items),
            Some(_) => Err(malformed(key, "is not a list")),
        }
    }

    /// Its seconds are those of midnight in UTC or in America.
    pub fn date(&self, key: &str) -> Option<Date> {
        let seconds = self.number(key).ok()??.to_i64()?;
        let date = Offset::UTC
            .to_datetime(Timestamp::from_second(seconds).ok()?)
            .date();
        (1970..2200).contains(&date.year()).then_some(date)
    }
}
