//! InfluxDB's line protocol, with times in nanoseconds.

use std::fmt::Write;

use crate::model::{Body, Record};

pub fn write_line(record: &Record, site: &str, out: &mut String) {
    let start = |measurement: &str, tags: &[(&str, Option<&str>)], out: &mut String| {
        out.push_str(measurement);
        for (key, value) in [("meter", record.body.meter()), ("site", Some(site))]
            .iter()
            .chain(tags)
        {
            value.iter().for_each(|value| write_tag(key, value, out));
        }
        out.push(' ');
    };
    let time = match &record.body {
        Body::Reading(reading) => {
            start("meterlog", &[("job", Some(&reading.shape.job))], out);
            // No `i`: a channel must be a float on every line, also when its value is whole.
            for (channel, value) in reading.values() {
                out.extend([channel, "="]);
                value.write(out);
                out.push(',');
            }
            reading.time
        }
        Body::Gap(gap) => {
            start(
                "meterlog_gap",
                &[
                    ("job", Some(&gap.job)),
                    ("cause", Some(&gap.cause.to_string())),
                ],
                out,
            );
            let _ = write!(out, "slots={}i,last_slot={}i,", gap.slots, gap.to.0);
            gap.from
        }
        Body::Event(event) => {
            let channel = event
                .details
                .get("channel")
                .and_then(|channel| channel.as_str());
            start(
                "meterlog_event",
                &[
                    ("kind", Some(&event.kind.to_string())),
                    ("channel", channel),
                ],
                out,
            );
            let _ = write!(
                out,
                "message=\"{}\",",
                event
                    .message
                    .replace('\\', "\\\\")
                    .replace('"', "\\\"")
                    .replace(char::is_control, " ")
            );
            event.time
        }
    };
    let _ = writeln!(
        out,
        "seq={}i {}",
        record.seq,
        i128::from(time.0) * 1_000_000_000
    );
}

fn write_tag(key: &str, value: &str, out: &mut String) {
    out.extend([",", key, "="]);
    for letter in value.chars() {
        match letter {
            ',' | '=' | ' ' => out.extend(['\\', letter]),
            // Parsers disagree on backslashes in tags, and none can take one at the end.
            '\\' => out.push('/'),
            _ => out.push(letter),
        }
    }
}
