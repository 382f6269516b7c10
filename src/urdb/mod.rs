//! Turns a record of the OpenEI Utility Rate Database into the text of a `[[tariff]]`.

mod charges;
mod left_out;
mod record;
mod schedule;

use std::{fmt::Write, path::Path};

use rust_decimal::Decimal;

use self::record::Record;
use crate::{
    config::Config,
    model::{Failure, Result},
};

/// An answer of the API with its 500 records.
pub const LARGEST_FILE: u64 = 16 << 20;

pub struct Wanted<'a> {
    pub name: &'a str,
    /// Chooses among several records.
    pub label: Option<&'a str>,
    pub currency: Option<&'a str>,
}

#[derive(Debug)]
pub struct Converted {
    pub toml: String,
    /// What the record charges or says, and the tariff does not.
    pub left_out: Vec<String>,
}

fn literal(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

fn price(value: Decimal) -> String {
    format!("\"{}\"", value.round_dp(9).normalize())
}

fn comment(text: &str) -> String {
    let shown = text
        .chars()
        .map(|it| if it.is_control() { ' ' } else { it });
    format!("# {}\n", String::from_iter(shown.take(300)).trim())
}

pub fn convert(json: &str, wanted: &Wanted<'_>) -> Result<Converted> {
    let record = Record::choose(json, wanted.label)?;
    let currency = match (wanted.currency, record.text("country")) {
        (Some(currency), _) => currency,
        (None, None | Some("USA")) => "USD",
        (None, Some(_)) => {
            return Err(Failure::input(
                "the record is not from the USA, and names no currency; add --currency, such as --currency CAD",
            ));
        }
    };
    let mut left_out = left_out::of(&record);
    let charges = charges::of(&record, &mut left_out)?;
    if charges.is_empty() {
        return Err(Failure::input(
            "the record has no price that can be billed; download it with detail=full, or write the tariff by hand",
        ));
    }
    let minimum = charges::minimum(&record, &mut left_out)?;

    let mut toml = comment(
        "From the OpenEI Utility Rate Database. Check it against the utility's own tariff.",
    );
    toml.extend(
        ["utility", "name", "uri"]
            .into_iter()
            .filter_map(|key| record.text(key))
            .map(comment),
    );
    toml.extend(
        left_out
            .iter()
            .map(|it| comment(&format!("Left out: {it}"))),
    );
    let _ = writeln!(
        toml,
        "[[tariff]]\nname = {}\ncurrency = {}",
        literal(wanted.name),
        literal(currency)
    );
    toml.extend(
        record
            .date("startdate")
            .map(|date| format!("from = {date}\n")),
    );
    toml.extend(minimum.map(|it| format!("minimum_per_month = {}\n", price(it))));
    toml.extend(
        charges
            .iter()
            .map(|keys| format!("\n[[tariff.charge]]\n{keys}")),
    );
    require_usable(&toml)?;
    Ok(Converted { toml, left_out })
}

/// What is pasted into a configuration must not stop the logger's next start.
fn require_usable(toml: &str) -> Result<()> {
    let site = format!("{toml}\n[site]\nid = \"s\"\ntimezone = \"UTC\"\n[[meter]]\nname = \"m\"\n");
    let checked = Config::parse(&site, Path::new("tariff"));
    checked.map(drop).map_err(|failure| {
        let cause = failure
            .message
            .split_once(": ")
            .map_or(failure.message.as_str(), |(_, cause)| cause);
        Failure::input(format!(
            "the record or --name gives a tariff that is not valid: {cause}"
        ))
    })
}

#[cfg(test)]
mod tests;
