//! What `scan` found, as a configuration or as JSON.

use std::{
    io::{self, Write},
    time::Duration,
};

use serde_json::{Map, Value, json};

use crate::{
    commission::scan::{Finding, WAIT_ONCE_FOUND},
    meter::{Candidate, Identified},
    modbus::{Direction, LineSettings},
    model::channel::{ACTIVE_EXPORT, ACTIVE_IMPORT, ACTIVE_POWER},
};

/// What any display shows, with the heading of each.
const COMPARED: [(&str, &str); 6] = [
    (ACTIVE_IMPORT, "import kWh"),
    (ACTIVE_EXPORT, "export kWh"),
    (ACTIVE_POWER, "kW"),
    ("voltage_l1_v", "V L1"),
    ("current_l1_a", "A L1"),
    ("frequency_hz", "Hz"),
];

/// A profile's timeout leaves no room for a network. None where each meter's own will do.
pub fn timeout(
    bus: &LineSettings,
    findings: &[Finding],
    asked: Option<Duration>,
) -> Option<Duration> {
    let meters = findings.iter().filter_map(|found| found.meter.as_ref());
    let own = Vec::from_iter(meters.map(|meter| meter.best.profile.timeout));
    let needed = asked.max((!bus.endpoint.is_serial()).then_some(WAIT_ONCE_FOUND))?;
    let is_needed = !bus.endpoint.is_serial() || own.iter().any(|own| *own < needed);
    let longest = own.into_iter().fold(needed, Duration::max);
    is_needed.then_some(longest.min(Duration::from_secs(60)))
}

fn describe_candidate(candidate: &Candidate) -> Value {
    let values = candidate
        .values
        .iter()
        .map(|(name, value)| ((*name).to_owned(), json!(value)));
    let mut entry = json!({
        "profile": candidate.profile.name,
        "description": candidate.profile.description,
    });
    if let Some(order) = candidate.byte_order {
        entry["encoding"] = json!("ieee");
        entry["byte_order"] = json!(order);
    }
    entry["values"] = Map::from_iter(values).into();
    entry
}

pub fn describe(finding: &Finding, timeout: Option<Duration>) -> Value {
    let line = &finding.line;
    let mut entry = json!({
        "address": finding.address,
        "profile": null,
        "description": null,
        "sure": finding.doubts.is_empty(),
        "doubts": finding.doubts,
        "port": line.endpoint.to_string(),
        "baud": line.baud,
    });
    if line.endpoint.is_serial() {
        entry["parity"] = json!(line.parity);
        entry["data_bits"] = json!(line.data_bits);
        entry["stop_bits"] = json!(line.stop_bits);
    }
    if let Some(timeout) = timeout {
        entry["timeout"] = json!(humantime::format_duration(timeout).to_string());
    }
    if let Some(meter) = &finding.meter {
        for (key, value) in describe_candidate(&meter.best)
            .as_object()
            .into_iter()
            .flatten()
        {
            entry[key] = value.clone();
        }
        entry["candidates"] = meter.rivals.iter().map(describe_candidate).collect();
    }
    entry
}

pub fn write_toml(
    bus: &LineSettings,
    timeout: Option<Duration>,
    findings: &[Finding],
    out: &mut impl Write,
) -> io::Result<()> {
    // TOML reads JSON's escapes.
    writeln!(
        out,
        "[[bus]]\nname = \"rs485\"\nport = {}",
        json!(bus.endpoint.to_string())
    )?;
    if !bus.endpoint.is_serial() {
        writeln!(
            out,
            "# Give the speed of the line behind the gateway; it tells how long a reply takes."
        )?;
    }
    writeln!(out, "baud = {}\nparity = \"{}\"", bus.baud, bus.parity)?;
    if (bus.data_bits, bus.stop_bits) == (8, 2) {
        writeln!(out, "stop_bits = 2")?;
    }
    if bus.echo {
        writeln!(out, "echo = true")?;
    }
    if bus.direction != Direction::Auto {
        writeln!(out, "direction = \"{}\"", bus.direction)?;
    }
    if let Some(timeout) = timeout {
        writeln!(out, "timeout = \"{}\"", humantime::format_duration(timeout))?;
    }
    findings
        .iter()
        .try_for_each(|finding| write_meter(finding, out))
}

fn write_meter(finding: &Finding, out: &mut impl Write) -> io::Result<()> {
    let address = finding.address;
    let title = finding
        .meter
        .as_ref()
        .map_or("no profile", |meter| &meter.best.profile.description);
    writeln!(out, "\n# Address {address}: {title}")?;
    for doubt in &finding.doubts {
        writeln!(out, "# Unsure: {}", doubt.replace(char::is_control, " "))?;
    }
    let Some(meter) = &finding.meter else {
        return Ok(());
    };
    if !meter.is_recognised {
        write_comparison(meter, out)?;
    }
    writeln!(
        out,
        "[[meter]]\nname = \"meter{address}\"\nbus = \"rs485\"\naddress = {address}"
    )?;
    writeln!(out, "{}", meter.best.settings().join("\n"))
}

/// What the meter would show under each profile that fits, as a comment.
fn write_comparison(meter: &Identified, out: &mut impl Write) -> io::Result<()> {
    let row = |candidate: &Candidate| {
        let value = |(channel, _)| {
            candidate
                .value(channel)
                .map_or("-".to_owned(), |it| it.to_string())
        };
        let mut row = vec![candidate.name()];
        row.extend(COMPARED.map(value));
        row.push(candidate.profile.description.clone());
        row
    };
    let headings = ["profile"]
        .into_iter()
        .chain(COMPARED.map(|(_, heading)| heading))
        .chain(["model"]);
    let mut rows = vec![Vec::from_iter(headings.map(str::to_owned))];
    rows.extend(std::iter::once(&meter.best).chain(&meter.rivals).map(row));
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    for row in &rows {
        let cell = |(column, text)| format!("  {text:width$}", width = width(column));
        let line = String::from_iter(row.iter().enumerate().map(cell));
        writeln!(out, "# {}", line.trim_end())?;
    }
    Ok(())
}
