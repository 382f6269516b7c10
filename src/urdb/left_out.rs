//! Names what a record says that no charge is made of. A field that is not known is named too.

use serde_json::Value;

use super::record::Record;
use crate::import::quoted;

const UNBILLED: [(&str, &str); 7] = [
    (
        "coincidentratestructure",
        "the coincident demand charge, which goes by the utility's own peak",
    ),
    (
        "demandreactivepowercharge",
        "the reactive power charge per kvar",
    ),
    ("demandratchetpercentage", "the demand ratchet by month"),
    (
        "fueladjustmentsmonthly",
        "the monthly fuel adjustments, which are of one past year",
    ),
    (
        "fixedchargeeaaddl",
        "the fixed charge for each additional meter",
    ),
    ("annualmincharge", "the annual minimum charge"),
    ("dgrules", "the rules for the customer's own generation"),
];
/// Fields that are billed, or that tell whose rate it is and who may have it, by how their names begin.
const HARMLESS: [&str; 36] = [
    "energyratestructure",
    "energyweek",
    "flatdemand",
    "demandratestructure",
    "demandrateunit",
    "demandweek",
    "demandwindow",
    "demandunits",
    "lookback",
    "fixedchargefirstmeter",
    "fixedchargeunits",
    "fixedmonthlycharge",
    "mincharge",
    "minmonthlycharge",
    "coincident",
    "label",
    "uri",
    "name",
    "utility",
    "eiaid",
    "country",
    "sector",
    "servicetype",
    "source",
    "approved",
    "is_default",
    "isdefault",
    "revisions",
    "startdate",
    "enddate",
    "supersedes",
    "supercedes",
    "latest_update",
    "peakkw",
    "voltage",
    "phasewiring",
];
const NOTES: [&str; 7] = [
    "description",
    "basicinformationcomments",
    "energycomments",
    "demandcomments",
    "energyattrs",
    "demandattrs",
    "fixedattrs",
];

/// Whether it holds more than zeros, blanks and `false`.
pub fn says_something(value: &Value) -> bool {
    match value {
        Value::Null => false,
        Value::Bool(flag) => *flag,
        Value::Number(number) => number.as_f64() != Some(0.0),
        Value::String(text) => !text.trim().is_empty(),
        Value::Array(items) => items.iter().any(says_something),
        Value::Object(fields) => fields.values().any(says_something),
    }
}

pub fn of(record: &Record) -> Vec<String> {
    let mut found = Vec::new();
    let mut notes = Vec::new();
    for (key, _) in record.0.iter().filter(|(_, value)| says_something(value)) {
        if let Some((_, what)) = UNBILLED.iter().find(|(known, _)| known == key) {
            found.push(format!("{what} (`{key}`)"));
        } else if ["startdate", "enddate"].contains(&key.as_str()) && record.date(key).is_none() {
            found.push(format!("`{key}`, which is no date in seconds since 1970"));
        } else if NOTES.contains(&key.as_str()) {
            notes.push(format!("`{key}`"));
        } else if !HARMLESS.iter().any(|start| key.starts_with(start)) {
            found.push(format!(
                "the field {}, which meterlog does not know",
                quoted(key)
            ));
        }
    }
    let periods = record.list("energyratestructure").unwrap_or_default();
    if periods
        .iter()
        .filter_map(Value::as_array)
        .flatten()
        .any(|tier| says_something(&tier["sell"]))
    {
        found.push(
            "the price of exported energy (`sell`); a charge per `export_kwh` can credit it"
                .to_owned(),
        );
    }
    found.extend(
        record
            .date("enddate")
            .map(|date| format!("the rate's end on {date}; the tariff's prices go on after it")),
    );
    if !notes.is_empty() {
        found.push(format!(
            "the notes in {}, which may tell of further charges",
            notes.join(", ")
        ));
    }
    found
}
