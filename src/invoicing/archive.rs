//! Reads the stored invoices.

use serde::de::DeserializeOwned;

use super::register::{ByRate, Entry, Register};
use crate::{
    billing::Statement,
    model::{Failure, Result},
    store::{Database, invoices},
};

fn parsed<T: DeserializeOwned>(json: &str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| {
        Failure::runtime(format!(
            "a stored invoice cannot be read ({error}); if a newer meterlog issued it, upgrade"
        ))
    })
}

/// One damaged row must not stop all billing. A summary is made again from its statement.
pub fn load_register(database: &Database) -> Result<Register> {
    let mut entries = Vec::new();
    for (number, summary) in invoices::summaries(database)? {
        match summary.or_else(|_| {
            invoices::statement(database, &number)
                .map(Option::unwrap_or_default)
                .and_then(summarised)
        }) {
            Ok(json) => entries.push(parsed(&json)?),
            Err(failure) => tracing::warn!("{failure}; until then its period counts as not issued"),
        }
    }
    let mut waivers = Vec::new();
    for (number, amounts) in invoices::waivers(database)? {
        match amounts {
            Ok(json) => waivers.push((number, ByRate::from_iter(parsed::<Vec<_>>(&json)?))),
            Err(_) => tracing::warn!(
                "a waiver on invoice {number} is damaged; if its difference is back, waive that again"
            ),
        }
    }
    let mut register = Register::new(entries, waivers);
    register.named = invoices::named_last(database)?;
    Ok(register)
}

fn summarised(json: String) -> Result<String> {
    let statement: Statement = parsed(&json)?;
    let issue = statement
        .issue
        .clone()
        .ok_or_else(|| Failure::runtime("a stored invoice has no number"))?;
    Ok(serde_json::to_string(&Entry::new(&statement, issue)?).map_err(std::io::Error::from)?)
}

/// As it was issued.
pub fn stored(database: &Database, number: &str) -> Result<Statement> {
    match invoices::statement(database, number)? {
        Some(statement) => parsed(&statement),
        None => load_register(database)?
            .find(number)
            .and(Err(Failure::damage("an invoice has gone"))),
    }
}
