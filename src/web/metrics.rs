//! Prometheus's text format.

use std::{
    collections::BTreeMap,
    fmt::{Display, Write as _},
    io::Write,
};

use super::{context::RequestContext, reply::Reply};
use crate::{
    ledger::to_exact,
    model::{Exact, Result},
    report::{MeterState, Status},
    uplink::Live,
};

/// Each name with its lines, which must stand together.
#[derive(Default)]
struct Families(BTreeMap<String, String>);

impl Families {
    fn add(&mut self, name: &str, help: &str, label: Option<(&str, &str)>, value: impl Display) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        let head = || format!("# HELP meterlog_{name} {help}\n# TYPE meterlog_{name} {kind}\n");
        let label = label.map(|(key, text)| {
            format!(
                "{{{key}=\"{}\"}}",
                text.replace('\\', "\\\\").replace('"', "\\\"")
            )
        });
        let lines = self.0.entry(name.to_owned()).or_insert_with(head);
        let _ = writeln!(
            lines,
            "meterlog_{name}{} {value}",
            label.unwrap_or_default()
        );
    }

    fn add_status(&mut self, status: &Status) {
        self.add(
            "problems",
            "Problems that `meterlog status` reports.",
            None,
            status.problems.len(),
        );
        self.add(
            "records_total",
            "Records in this stream.",
            None,
            status.storage.records,
        );
        self.add(
            "database_bytes",
            "Size of the database.",
            None,
            status.storage.used_bytes,
        );
        if let Some(free) = status.storage.free_disk_bytes {
            self.add(
                "disk_free_bytes",
                "Free space beside the database.",
                None,
                free,
            );
        }
        self.add(
            "clock_synchronised",
            "1 if the clock is synchronised.",
            None,
            u8::from(status.clock.synchronised),
        );
        for meter in status
            .meters
            .iter()
            .filter(|meter| meter.state != MeterState::Unpolled)
        {
            let label = Some(("meter", meter.name.as_str()));
            let is_suspect = meter.state == MeterState::Suspect;
            self.add(
                "meter_up",
                "1 if the meter answers.",
                label,
                u8::from(is_suspect || meter.state == MeterState::Online),
            );
            self.add(
                "meter_suspect",
                "1 if a counter is not trusted.",
                label,
                u8::from(is_suspect),
            );
            if let Some(time) = meter.last_reading {
                self.add(
                    "meter_last_reading_timestamp_seconds",
                    "Time of the latest reading.",
                    label,
                    time.0,
                );
            }
        }
        for uplink in &status.uplinks {
            let label = Some(("uplink", uplink.name.as_str()));
            self.add(
                "uplink_connected",
                "1 if the uplink is connected.",
                label,
                u8::from(uplink.connected),
            );
            self.add(
                "uplink_backlog_records",
                "Records not delivered yet.",
                label,
                uplink.backlog,
            );
        }
    }

    fn add_values(&mut self, live: &Live) {
        for (meter, newest) in &live.meters {
            let label = Some(("meter", meter.as_str()));
            for &(name, total) in &newest.totals {
                let help = "The ledger's total, which does not fall at a rollover, reset or swap.";
                self.add(
                    &format!("counted_{name}_total"),
                    help,
                    label,
                    to_exact(total),
                );
            }
            // A silent meter's last values are not the present ones.
            for (name, value) in newest
                .values()
                .into_iter()
                .filter(|_| newest.online)
                .filter_map(in_seconds)
            {
                self.add(&name, "The meter's newest value.", label, value);
            }
        }
    }
}

/// Prometheus wants every duration so.
fn in_seconds((name, value): (&str, Exact)) -> Option<(String, Exact)> {
    Some(match name.rsplit_once('_') {
        Some((bare, "s")) => (format!("{bare}_seconds"), value),
        Some((bare, "min")) => (format!("{bare}_seconds"), value.checked_mul(60.into())?),
        _ => (name.to_owned(), value),
    })
}

pub fn write(context: &RequestContext, reply: &mut Reply) -> Result<()> {
    let mut families = Families::default();
    families.add_status(&context.status()?);
    families.add_values(&context.logger.live());
    reply.header(
        axum::http::header::CONTENT_TYPE,
        "text/plain; version=0.0.4; charset=utf-8",
    );
    Ok(families
        .0
        .values()
        .try_for_each(|lines| reply.write_all(lines.as_bytes()))?)
}
