//! Reads a batch from a logger that is not trusted. Fields, causes and kinds of later releases pass.

use std::io::Read;

use serde::Deserialize;
use serde_json::{Map, Value};

use crate::model::{Exact, channel, iso8601};

/// Above the largest `max_batch_bytes`.
pub const LARGEST_BYTES: usize = 5 * 1024 * 1024;
pub const LONGEST_NAME: usize = 100;
const GZIP: [u8; 2] = [0x1F, 0x8B];

/// A table for each type of record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Readings,
    Gaps,
    Events,
}

#[derive(Debug)]
pub struct Row {
    pub seq: i64,
    pub table: Table,
    /// The record as a JSON object, which PostgreSQL takes apart.
    pub json: String,
}

#[derive(Debug)]
pub struct Batch {
    pub site: String,
    pub stream: String,
    pub rows: Vec<Row>,
}

#[derive(Deserialize)]
struct Envelope {
    version: u32,
    stream: String,
    records: Vec<Map<String, Value>>,
}

fn is_name(text: &str) -> bool {
    (1..=LONGEST_NAME).contains(&text.chars().count()) && !text.contains(char::is_control)
}

impl Batch {
    pub fn parse(site: &str, payload: &[u8]) -> Result<Self, String> {
        let mut unpacked = Vec::new();
        if payload.starts_with(&GZIP) {
            let mut decoder = flate2::read::GzDecoder::new(payload).take(LARGEST_BYTES as u64 + 1);
            decoder
                .read_to_end(&mut unpacked)
                .map_err(|error| format!("its gzip is damaged ({error})"))?;
        }
        let text = if payload.starts_with(&GZIP) {
            &unpacked
        } else {
            payload
        };
        if text.len() > LARGEST_BYTES {
            return Err("it holds over 5 MiB".to_owned());
        }
        let Envelope { version, stream, records } = serde_json::from_slice(text).map_err(|error| {
            format!("it is not a batch ({error}); an uplink on this topic must have format = \"meterlog\"")
        })?;
        if version != 1 {
            return Err(format!("it is of version {version}; upgrade the collector"));
        } else if !is_name(site) || !is_name(&stream) {
            return Err(format!(
                "a site and a stream need a name of 1 to {LONGEST_NAME} characters"
            ));
        }
        Ok(Self {
            site: site.to_owned(),
            stream,
            rows: records.into_iter().map(row).collect::<Result<_, _>>()?,
        })
    }
}

type Rule = (&'static str, fn(&Value) -> bool);

const READING: &[Rule] = &[
    ("meter", name),
    ("job", name),
    ("time", time),
    ("delay_ms", count),
    ("values", channels),
    ("suspect", |value| value.is_null() || channels(value)),
];
const GAP: &[Rule] = &[
    ("meter", name),
    ("job", name),
    ("from", time),
    ("to", time),
    ("slots", count),
    ("cause", name),
];
const EVENT: &[Rule] = &[
    ("meter", |value| value.is_null() || name(value)),
    ("time", time),
    ("kind", name),
];

fn name(value: &Value) -> bool {
    value.as_str().is_some_and(is_name)
}

fn time(value: &Value) -> bool {
    value.as_str().is_some_and(iso8601::is_rfc3339)
}

fn count(value: &Value) -> bool {
    value.as_i64().is_some_and(|count| count >= 0)
}

/// Anything but a modest number would break the queries of every site.
fn channels(value: &Value) -> bool {
    let is_exact = |value: &Value| {
        value
            .as_number()
            .is_some_and(|number| number.as_str().parse::<Exact>().is_ok())
    };
    value.as_object().is_some_and(|all| {
        all.iter()
            .all(|(name, value)| channel::is_well_formed(name) && is_exact(value))
    })
}

fn row(record: Map<String, Value>) -> Result<Row, String> {
    let record = Value::Object(record);
    let seq = record["seq"]
        .as_i64()
        .filter(|seq| *seq > 0)
        .ok_or("a record lacks a `seq` from 1")?;
    let (table, rules) = match record["type"].as_str() {
        Some("reading") => (Table::Readings, READING),
        Some("gap") => (Table::Gaps, GAP),
        Some("event") => (Table::Events, EVENT),
        _ => {
            return Err(format!(
                "record {seq} is of an unknown `type`; upgrade the collector"
            ));
        }
    };
    match rules.iter().find(|(key, holds)| !holds(&record[key])) {
        Some((key, _)) => Err(format!("record {seq} lacks a valid `{key}`")),
        None => Ok(Row {
            seq,
            table,
            json: record.to_string(),
        }),
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    const GOOD: &str = r#"{"version":1,"stream":"s","records":[{"seq":4,"type":"reading","meter":"m","job":"j",
        "time":"2026-10-01T10:15:00Z","delay_ms":0,"values":{"active_import_kwh":257.40},"later":true}]}"#;

    fn gzip(text: &[u8]) -> Vec<u8> {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(text).unwrap();
        encoder.finish().unwrap()
    }

    #[test]
    fn numbers_keep_their_digits_with_or_without_gzip() {
        for payload in [GOOD.as_bytes(), &gzip(GOOD.as_bytes())] {
            assert!(
                Batch::parse("a", payload).unwrap().rows[0]
                    .json
                    .contains(":257.40}")
            );
        }
    }

    #[test]
    fn each_flaw_is_named() {
        for (good, bad, why) in [
            ("257.40", "\"257.4\"", "`values`"),
            ("257.40", "1e999", "`values`"),
            ("\"seq\":4", "\"seq\":0", "`seq`"),
            ("10:15:00Z", "25:15:00Z", "`time`"),
            ("\"m\"", "\"\\u0000\"", "`meter`"),
            ("reading", "rumour", "`type`"),
            ("\"version\":1", "\"version\":2", "version 2"),
            ("{\"version", "version", "not a batch"),
        ] {
            let error = Batch::parse("a", GOOD.replace(good, bad).as_bytes()).unwrap_err();
            assert!(error.contains(why), "{bad}: {error}");
        }
        assert!(
            Batch::parse("a", &gzip(&vec![b' '; LARGEST_BYTES + 1]))
                .unwrap_err()
                .contains("5 MiB")
        );
        assert!(
            Batch::parse("a", &gzip(GOOD.as_bytes())[..30])
                .unwrap_err()
                .contains("gzip")
        );
    }
}
