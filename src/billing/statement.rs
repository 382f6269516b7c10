//! What a statement holds. Its fields are its JSON.

use std::fmt;

use jiff::civil::Date;
use rust_decimal::Decimal;
use serde::{Serialize, Serializer};

use super::remark::Remark;
use crate::model::{EventKind, Exact, Time, Zone, named_enum};

/// An exact decimal that keeps its places, so that money shows as `12.50`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Number(pub Decimal);

impl Number {
    /// Without trailing zeros.
    pub fn plain(value: Decimal) -> Self {
        Self(value.normalize())
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_string())
    }
}

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let number: serde_json::Number = self
            .to_string()
            .parse()
            .map_err(serde::ser::Error::custom)?;
        number.serialize(serializer)
    }
}

/// An instant in the site's zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Local {
    pub time: Time,
    pub zone: Zone,
}

impl Local {
    pub fn date(self) -> Date {
        self.time.local(self.zone).date()
    }
}

impl Serialize for Local {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.time.in_zone(self.zone))
    }
}

fn as_text<S: Serializer>(value: &impl fmt::Display, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(value)
}

#[derive(Clone, Debug, Serialize)]
pub struct Statement {
    pub tenant: String,
    pub from: Local,
    /// Exclusive.
    pub to: Local,
    pub currency: String,
    pub lines: Vec<Line>,
    pub net: Number,
    pub vat: Number,
    pub total: Number,
    pub estimated_kwh: Number,
    pub missing_intervals: usize,
    pub provisional: bool,
    /// Why it is provisional.
    pub reasons: Vec<Remark>,
    pub warnings: Vec<Remark>,
    pub site: String,
    pub tariff: String,
    /// The sum of the energy lines.
    pub energy_kwh: Number,
    pub peak: Option<Peak>,
    pub taxes: Vec<Tax>,
    pub meters: Vec<MeterUse>,
    pub days: Vec<Day>,
}

named_enum! {
    LineKind { Energy = "energy", Export = "export", Reactive = "reactive", Demand = "demand", Fixed = "fixed" }
}

#[derive(Clone, Debug, Serialize)]
pub struct Line {
    pub kind: LineKind,
    pub band: Option<String>,
    pub quantity: Number,
    pub unit: &'static str,
    /// Negative for a credit.
    pub price: Number,
    pub amount: Number,
    /// The price period.
    pub from: Local,
    pub to: Local,
    /// How the quantity or the amount came about, where that is not plain.
    pub note: Option<String>,
}

/// The VAT on the lines that share a rate.
#[derive(Clone, Debug, Serialize)]
pub struct Tax {
    pub percent: Number,
    pub net: Number,
    pub vat: Number,
}

/// The quarter-hour with the highest load.
#[derive(Clone, Debug, Serialize)]
pub struct Peak {
    pub kw: Number,
    pub time: Local,
}

/// One meter's active import, before the share is applied.
#[derive(Clone, Debug, Serialize)]
pub struct MeterUse {
    pub meter: String,
    pub label: Option<String>,
    pub share: Number,
    pub opening_kwh: Option<Exact>,
    pub closing_kwh: Option<Exact>,
    pub used_kwh: Exact,
    pub estimated_kwh: Exact,
    pub missing_intervals: usize,
    pub breaks: Vec<Interruption>,
}

/// Why closing less opening is not what was used.
#[derive(Clone, Debug, Serialize)]
pub struct Interruption {
    pub kind: EventKind,
    pub from: Local,
    pub to: Local,
    pub before_kwh: Exact,
    pub after_kwh: Exact,
}

#[derive(Clone, Debug, Serialize)]
pub struct Day {
    #[serde(serialize_with = "as_text")]
    pub date: Date,
    pub kwh: Number,
    pub estimated_kwh: Number,
    pub missing_intervals: usize,
}

/// Thousands are set apart by a narrow space, which no country takes for a decimal sign.
pub fn grouped(number: impl fmt::Display) -> String {
    let text = number.to_string();
    let whole = text.find('.').unwrap_or(text.len());
    let mut shown = String::new();
    for (index, sign) in text.char_indices() {
        shown.push(if sign == '-' { '−' } else { sign });
        if sign.is_ascii_digit() && index + 1 < whole && (whole - index) % 3 == 1 {
            shown.push('\u{202f}');
        }
    }
    shown
}

pub fn minute(Local { time, zone }: Local) -> String {
    time.local(zone).strftime("%F %H:%M").to_string()
}

/// Whole days are given with the last one included, as people read them.
pub fn period(from: Local, to: Local) -> String {
    let day_before = |Local { time, zone }| (time - 1).local(zone).date();
    if [from, to]
        .iter()
        .all(|&time| day_before(time) != time.date())
    {
        format!("{} to {}", from.date(), day_before(to))
    } else {
        format!("{} to {}", minute(from), minute(to))
    }
}

impl Statement {
    /// A line's note, after its price period if the statement has several.
    pub fn explain(&self, line: &Line) -> String {
        let dates =
            ((line.from, line.to) != (self.from, self.to)).then(|| period(line.from, line.to));
        dates
            .into_iter()
            .chain(line.note.clone())
            .collect::<Vec<_>>()
            .join("; ")
    }
}

impl fmt::Display for Interruption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match self.kind {
            EventKind::CounterRollover => "the counter rolled over",
            EventKind::CounterReset => "the counter was reset or the meter swapped",
            EventKind::MeterReplaced => "the meter was replaced",
            EventKind::MeterCommand => {
                "the meter was reset or set up by command, between two readings"
            }
            EventKind::RatioChanged => "the transformer ratio changed",
            _ => "the counter jumped",
        };
        let from = minute(self.from);
        let to = minute(self.to);
        write!(
            f,
            "{what}: {} kWh at {from}, then {} kWh at {to}",
            self.before_kwh, self.after_kwh
        )
    }
}
