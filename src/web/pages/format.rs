//! Numbers, times and messages as people read them. Only here is energy rounded.

use maud::{Markup, html};

use crate::{
    billing::Number,
    ledger::Micro,
    model::{
        Cause, Time, Zone,
        time::{DAY, HOUR, MINUTE},
    },
    printing::grouped_by,
};

/// Thousands are set apart by a narrow space, which no country takes for a decimal sign.
pub fn grouped(number: impl std::fmt::Display) -> String {
    grouped_by(number, "\u{202f}", ".").replace('-', "−")
}

pub fn tenths(number: Number) -> String {
    grouped(format!("{:.1}", number.rounded(1).0))
}

pub fn kwh(energy: Micro) -> f64 {
    energy as f64 / 1e6
}

/// With three digits or so.
pub fn amount(value: f64) -> String {
    let places = [99.95, 9.995]
        .iter()
        .take_while(|limit| value.abs() < **limit)
        .count();
    grouped(format!("{value:.places$}"))
}

pub fn quantity(value: Option<f64>, unit: &str) -> Markup {
    html! { @if let Some(value) = value { (amount(value)) " " small { (unit) } } @else { "–" } }
}

pub fn bytes(count: u64) -> String {
    let (unit, size) = [("GB", 1e9), ("MB", 1e6)]
        .into_iter()
        .find(|it| count as f64 >= it.1)
        .unwrap_or(("kB", 1e3));
    format!("{} {unit}", amount(count as f64 / size))
}

pub fn ago(time: Time, now: Time) -> String {
    match (now - time).max(0) {
        seconds if seconds < 2 * MINUTE => format!("{seconds} s ago"),
        seconds if seconds < 2 * HOUR => format!("{} min ago", seconds / MINUTE),
        seconds if seconds < 2 * DAY => format!("{} h ago", seconds / HOUR),
        seconds => format!("{} days ago", seconds / DAY),
    }
}

pub fn moment(time: Time, zone: Zone) -> String {
    time.local(zone).strftime("%-d %b %Y, %H:%M:%S").to_string()
}

/// Messages set commands and keys in backticks.
pub fn prose(text: &str) -> Markup {
    html! { @for (index, part) in text.split('`').enumerate() { @if index % 2 == 1 { code { (part) } } @else { (part) } } }
}

pub fn cause(cause: Cause) -> &'static str {
    match cause {
        Cause::Timeout => "The meter did not answer",
        Cause::Crc => "Its replies were damaged",
        Cause::Exception => "The meter refused",
        Cause::BadValue => "Its values made no sense",
        Cause::Port => "The port was not available",
        Cause::Stopped => "The logger was not running",
        Cause::Overrun => "The bus was too busy",
        Cause::Clock => "The clock stepped",
        Cause::Storage => "The disk was full or failing",
        Cause::Other(name) => name,
    }
}
