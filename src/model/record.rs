//! The journal's records and their one JSON form, shared by exports, the web and MQTT.

use std::fmt::Write;

use serde_json::{Map, Value};

use super::{Exact, Reading, Time, open_enum::open_enum};

open_enum! {
    /// Why a slot has no reading.
    Cause {
        Timeout = "timeout",
        Crc = "crc",
        Exception = "exception",
        BadValue = "bad_value",
        Port = "port",
        Stopped = "stopped",
        Overrun = "overrun",
        Clock = "clock",
        Storage = "storage",
    }
}

open_enum! {
    EventKind {
        MeterOffline = "meter_offline",
        MeterOnline = "meter_online",
        RatioChanged = "ratio_changed",
        CounterRollover = "counter_rollover",
        CounterReset = "counter_reset",
        CounterJump = "counter_jump",
        CounterSpike = "counter_spike",
        CounterGlitch = "counter_glitch",
        CounterSuspect = "counter_suspect",
        MeterReplaced = "meter_replaced",
        MeterCommand = "meter_command",
        ClockStep = "clock_step",
        DataDropped = "data_dropped",
        DatabaseReplaced = "database_replaced",
        IntervalsChanged = "intervals_changed",
        IntervalsKept = "intervals_kept",
        Acknowledged = "acknowledged",
        StreamChanged = "stream_changed",
        DatabaseRepaired = "database_repaired",
        RecordLost = "record_lost",
        CounterStalled = "counter_stalled",
        Retimed = "retimed",
        GapOverruled = "gap_overruled",
        UntimedStep = "untimed_step",
        ChannelUnavailable = "channel_unavailable",
        MeterSwapped = "meter_swapped",
        IntervalImported = "interval_imported",
        ImportUndone = "import_undone",
        RecordUndone = "record_undone",
        IntervalsMisfit = "intervals_misfit",
        AlarmRaised = "alarm_raised",
        AlarmCleared = "alarm_cleared",
    }
}

/// Why a slot was not read, in full.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Miss {
    pub cause: Cause,
    pub message: String,
}

/// Consecutive slots of one job and meter that were missed for one cause; `to` is the last of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gap {
    pub meter: String,
    pub job: String,
    pub from: Time,
    pub to: Time,
    pub slots: i64,
    pub cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Event {
    /// None for what concerns the whole logger.
    pub meter: Option<String>,
    pub time: Time,
    pub kind: EventKind,
    pub message: String,
    pub details: Map<String, Value>,
}

impl Event {
    pub fn new(
        kind: EventKind,
        meter: Option<&str>,
        time: Time,
        message: impl Into<String>,
    ) -> Self {
        Self {
            meter: meter.map(str::to_owned),
            time,
            kind,
            message: message.into(),
            details: Map::new(),
        }
    }

    /// `status` fails from now on, until someone acknowledges it.
    pub fn into_loss(self) -> Self {
        self.with("loss", true)
    }

    /// None unless it tells of a loss. Losses of one subject are one problem in `status`.
    pub fn loss_subject(&self) -> Option<String> {
        let detail = |key| self.details.get(key).and_then(Value::as_str);
        let whose = detail("uplink").or(detail("cause")).unwrap_or_default();
        self.details
            .contains_key("loss")
            .then(|| format!("{} {whose}", self.kind))
    }

    pub fn with(mut self, key: &str, value: impl serde::Serialize) -> Self {
        self.details.insert(
            key.to_owned(),
            serde_json::to_value(value).unwrap_or_default(),
        );
        self
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Body {
    Reading(Reading),
    Gap(Gap),
    Event(Event),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub seq: i64,
    pub body: Body,
}

impl Record {
    pub fn write_json(&self, out: &mut String) {
        self.body.write_json(Some(self.seq), out);
    }
}

impl Body {
    pub fn meter(&self) -> Option<&str> {
        match self {
            Self::Reading(reading) => Some(reading.meter()),
            Self::Gap(gap) => Some(&gap.meter),
            Self::Event(event) => event.meter.as_deref(),
        }
    }

    /// Written by hand because a month of backlog is tens of millions of numbers.
    /// Without a `seq` it is not in the journal: a reading on request, or a gap still open.
    pub fn write_json(&self, seq: Option<i64>, out: &mut String) {
        out.push('{');
        if let Some(seq) = seq {
            let _ = write!(out, "\"seq\":{seq},");
        }
        out.push_str(match self {
            Self::Reading(_) => "\"type\":\"reading\"",
            Self::Gap(_) => "\"type\":\"gap\"",
            Self::Event(_) => "\"type\":\"event\"",
        });
        if let Some(meter) = self.meter() {
            write_text_field("meter", meter, out);
        }
        match self {
            Self::Reading(reading) => write_reading(reading, out),
            Self::Gap(Gap {
                job,
                from,
                to,
                slots,
                cause,
                ..
            }) => {
                write_text_field("job", job, out);
                let _ = write!(out, r#","from":"{from}","to":"{to}","slots":{slots}"#);
                write_text_field("cause", cause.name(), out);
                if seq.is_none() {
                    out.push_str(",\"open\":true");
                }
            }
            Self::Event(Event {
                time,
                kind,
                message,
                details,
                ..
            }) => {
                let _ = write!(out, r#","time":"{time}""#);
                write_text_field("kind", kind.name(), out);
                write_text_field("message", message, out);
                for (key, value) in details {
                    out.push(',');
                    write_json_text(key, out);
                    let _ = write!(out, ":{value}");
                }
            }
        }
        out.push('}');
    }
}

fn write_reading(reading: &Reading, out: &mut String) {
    write_text_field("job", &reading.shape.job, out);
    let _ = write!(
        out,
        r#","time":"{}","delay_ms":{},"values":"#,
        reading.time, reading.delay_ms
    );
    write_channels(reading.values(), out);
    if reading.suspects().next().is_some() {
        out.push_str(",\"suspect\":");
        write_channels(reading.suspects(), out);
    }
}

/// Channel names are checked where they enter, and need no escaping.
fn write_channels<'a>(values: impl Iterator<Item = (&'a str, Exact)>, out: &mut String) {
    out.push('{');
    for (index, (channel, value)) in values.enumerate() {
        out.push_str(if index == 0 { "\"" } else { ",\"" });
        out.push_str(channel);
        out.push_str("\":");
        value.write(out);
    }
    out.push('}');
}

fn write_text_field(key: &str, text: &str, out: &mut String) {
    out.push_str(",\"");
    out.push_str(key);
    out.push_str("\":");
    write_json_text(text, out);
}

pub fn write_json_text(text: &str, out: &mut String) {
    if text
        .bytes()
        .any(|byte| byte < b' ' || byte == b'"' || byte == b'\\')
    {
        let _ = write!(out, "{}", Value::from(text));
    } else {
        out.push('"');
        out.push_str(text);
        out.push('"');
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        model::Cell,
        testing::{at, exact, reading},
    };

    #[test]
    fn a_reading_keeps_suspects_apart_and_text_escaped() {
        let mut reading = reading(
            "ma\"in",
            at("2026-10-01T10:15Z"),
            &[
                ("active_import_kwh", "257.4"),
                ("reactive_import_kvarh", "0"),
            ],
        );
        reading.cells[1] = Cell::Suspect(exact("0"));
        let mut json = String::new();
        Record {
            seq: 41,
            body: Body::Reading(reading),
        }
        .write_json(&mut json);
        assert_eq!(
            json,
            r#"{"seq":41,"type":"reading","meter":"ma\"in","job":"billing","time":"2026-10-01T10:15:00Z","delay_ms":0,"values":{"active_import_kwh":257.4},"suspect":{"reactive_import_kvarh":0}}"#
        );
    }
}
