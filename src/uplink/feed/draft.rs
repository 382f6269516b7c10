//! A batch that is being filled, in any of the formats that carry the backlog.

use std::{collections::BTreeMap, fmt::Write};

use super::influx;
use crate::{
    config::Feed as Kind,
    model::{Body, Exact, Record, write_json_text},
};

enum Text {
    Native(String),
    Lines {
        text: String,
        site: String,
    },
    /// Each device's samples, and the bytes that the whole will take.
    Devices(BTreeMap<String, String>, usize),
}

pub struct Draft {
    text: Text,
    pub records: usize,
    pub values: usize,
}

impl Draft {
    pub fn new(kind: Kind, site: &str, stream: &str) -> Self {
        let text = match kind {
            Kind::Influx => Text::Lines {
                text: String::new(),
                site: site.to_owned(),
            },
            Kind::Thingsboard => Text::Devices(BTreeMap::new(), "{}".len()),
            Kind::Meterlog | Kind::HomeAssistant => {
                let mut text = String::from("{\"version\":1,\"site\":");
                write_json_text(site, &mut text);
                let _ = write!(text, r#","stream":"{stream}","records":["#);
                Text::Native(text)
            }
        };
        Self {
            text,
            records: 0,
            values: 0,
        }
    }

    /// Says no if the record would take the payload over `limit` bytes. One that the format has no place for is passed over.
    pub fn add(&mut self, record: &Record, limit: usize) -> bool {
        let values = if let Body::Reading(reading) = &record.body {
            reading.values().count()
        } else {
            0
        };
        let fits = match (&mut self.text, &record.body) {
            (Text::Native(text), _) => append(text, limit.saturating_sub("]}".len()), |text| {
                text.extend((self.records > 0).then_some(','));
                record.write_json(text);
            }),
            (Text::Lines { .. }, Body::Reading(_)) | (Text::Devices(..), _) if values == 0 => {
                return true;
            }
            (Text::Lines { text, site }, _) => {
                append(text, limit, |text| influx::write_line(record, site, text))
            }
            (Text::Devices(devices, bytes), Body::Reading(reading)) => {
                let mut name = String::new();
                let mut sample = format!(r#"{{"ts":{},"values":"#, reading.time.millis());
                write_json_text(reading.meter(), &mut name);
                write_values(reading.values(), &mut sample);
                let grown = *bytes
                    + sample.len()
                    + "},".len()
                    + if devices.contains_key(&name) {
                        0
                    } else {
                        name.len() + ":[]".len()
                    };
                if grown <= limit {
                    let samples = devices.entry(name).or_default();
                    samples.extend([if samples.is_empty() { "" } else { "," }, &sample, "}"]);
                    *bytes = grown;
                }
                grown <= limit
            }
            (Text::Devices(..), _) => return true,
        };
        if fits {
            self.records += 1;
            self.values += values;
        }
        fits
    }

    pub fn finish(self) -> String {
        match self.text {
            Text::Native(text) => text + "]}",
            Text::Lines { text, .. } => text,
            Text::Devices(devices, _) => format!(
                "{{{}}}",
                devices
                    .iter()
                    .map(|(name, samples)| format!("{name}:[{samples}]"))
                    .collect::<Vec<_>>()
                    .join(",")
            ),
        }
    }
}

fn append(text: &mut String, limit: usize, write: impl FnOnce(&mut String)) -> bool {
    let before = text.len();
    write(text);
    let fits = text.len() <= limit;
    if !fits {
        text.truncate(before);
    }
    fits
}

pub(super) fn write_values(
    values: impl IntoIterator<Item = (impl AsRef<str>, Exact)>,
    json: &mut String,
) {
    json.push('{');
    for (index, (channel, value)) in values.into_iter().enumerate() {
        json.extend([
            if index == 0 { "\"" } else { ",\"" },
            channel.as_ref(),
            "\":",
        ]);
        value.write(json);
    }
    json.push('}');
}
