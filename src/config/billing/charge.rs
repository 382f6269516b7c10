//! One charge of a tariff. The keys `energy`, `export`, `reactive`, `demand_per_kw` and `fixed_per_month` become these too.

use std::path::PathBuf;

use rust_decimal::Decimal;

use super::times::{Moment, Rule};
use crate::model::{
    LineKind,
    channel::{self, ACTIVE_EXPORT, ACTIVE_IMPORT, REACTIVE_IMPORT},
    named_enum,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Charge {
    /// None for the shorthand keys.
    pub name: Option<String>,
    pub kind: LineKind,
    /// What its lines are called after, where a shorthand key makes one charge for each band.
    pub band: Option<String>,
    pub per: Per,
    /// Never empty. A plain price is one step.
    pub steps: Vec<Step>,
    pub steps_per: Option<StepsPer>,
    pub steps_on: StepsOn,
    pub times: Times,
    pub price_file: Option<PriceFile>,
    pub window: Window,
    pub ratchet: Option<Ratchet>,
    pub at_least: Option<Decimal>,
    pub each: Each,
    pub vat_percent: Decimal,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Per {
    /// By its channel.
    Counter(String),
    Grid,
    Solar,
    Kw,
    Kva,
    Day,
    Month,
    /// The places of the charges whose lines it is a fraction of.
    Amount(Vec<usize>),
    Figure(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Step {
    /// Cumulative. The last step has none.
    pub up_to: Option<Decimal>,
    pub price: Decimal,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum StepsPer {
    Day,
    Kw,
    Kwh,
    Figure(String),
}

named_enum! { StepsOn { Own = "own", All = "all" } }
named_enum! { Window { Quarter = "15m", HalfHour = "30m", Hour = "1h" } }
named_enum! { Each { Month = "month", Day = "day" } }

/// It holds where a rule does and a band does. An empty list leaves that open.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Times {
    pub rules: Vec<Rule>,
    pub bands: Vec<usize>,
    /// A bit for each month that has any of them.
    pub(super) months: u128,
}

/// The unit price is the file's value times `factor`, plus the charge's own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PriceFile {
    pub path: PathBuf,
    pub factor: Decimal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ratchet {
    pub percent: Decimal,
    pub months: i32,
    /// Whether it looks back at all times, or only at those of its charge.
    pub on: StepsOn,
}

impl Times {
    pub const ALL: Self = Self {
        rules: Vec::new(),
        bands: Vec::new(),
        months: 0xfff,
    };

    /// `band` is the one that is in force then.
    pub fn holds(&self, moment: Moment, band: usize) -> bool {
        (self.rules.is_empty() || self.rules.iter().any(|rule| rule.holds(moment)))
            && (self.bands.is_empty() || self.bands.contains(&band))
    }

    /// January is 1.
    pub fn has_month(&self, month: i8) -> bool {
        self.months >> (month - 1) & 1 == 1
    }
}

impl Window {
    pub fn quarters(self) -> usize {
        match self {
            Self::Quarter => 1,
            Self::HalfHour => 2,
            Self::Hour => 4,
        }
    }
}

impl Per {
    pub fn is_peak(&self) -> bool {
        matches!(self, Self::Kw | Self::Kva)
    }

    /// The counter whose quarter-hours it adds up.
    pub fn counter(&self) -> Option<&str> {
        match self {
            Self::Counter(channel) => Some(channel),
            Self::Grid | Self::Solar => Some(ACTIVE_IMPORT),
            _ => None,
        }
    }

    /// Whether it is so much for each month or day, rather than a sum over the time.
    pub fn is_recurring(&self) -> bool {
        matches!(self, Self::Kw | Self::Kva | Self::Month | Self::Figure(_))
    }

    /// `amount` has none of its own.
    pub fn unit(&self) -> &str {
        match self {
            Self::Counter(name) => channel::unit(name),
            Self::Grid | Self::Solar => "kWh",
            Self::Kw => "kW",
            Self::Kva => "kVA",
            Self::Day => "day",
            Self::Month => "month",
            Self::Amount(_) => "",
            Self::Figure(name) => name,
        }
    }

    /// What is not built in, nor named as a counter is, is a tenant's figure.
    pub(super) fn named(text: &str) -> Self {
        let counter = |channel: &str| Self::Counter(channel.to_owned());
        match text {
            "kwh" => counter(ACTIVE_IMPORT),
            "export_kwh" => counter(ACTIVE_EXPORT),
            "kvarh" => counter(REACTIVE_IMPORT),
            "grid_kwh" => Self::Grid,
            "solar_kwh" => Self::Solar,
            "kw" => Self::Kw,
            "kva" => Self::Kva,
            "day" => Self::Day,
            "month" => Self::Month,
            "amount" => Self::Amount(Vec::new()),
            _ if channel::is_well_formed(text) && channel::is_judged(text) => counter(text),
            _ => Self::Figure(text.to_owned()),
        }
    }
}

impl Charge {
    pub(super) fn plain(kind: LineKind, per: Per, price: Decimal, vat_percent: Decimal) -> Self {
        Self {
            name: None,
            kind,
            band: None,
            per,
            steps: vec![Step { up_to: None, price }],
            steps_per: None,
            steps_on: StepsOn::Own,
            times: Times::ALL,
            price_file: None,
            window: Window::Quarter,
            ratchet: None,
            at_least: None,
            each: Each::Month,
            vat_percent,
        }
    }

    /// A price of 0 is how a later entry ends a charge. Free energy still has its line.
    pub fn is_ended(&self) -> bool {
        self.kind != LineKind::Energy && self.is_free()
    }

    pub fn is_free(&self) -> bool {
        self.price_file.is_none() && self.steps.iter().all(|step| step.price.is_zero())
    }

    pub fn rests_on_a_peak(&self) -> bool {
        self.per.is_peak() || self.steps_per == Some(StepsPer::Kw)
    }

    /// The counter that it needs beside active import.
    pub fn other_counter(&self) -> Option<&str> {
        match self.per {
            Per::Kva => Some(REACTIVE_IMPORT),
            _ => self
                .per
                .counter()
                .filter(|channel| *channel != ACTIVE_IMPORT),
        }
    }

    /// The figures that a tenant must have for it.
    pub fn figures(&self) -> impl Iterator<Item = &String> {
        let per = if let Per::Figure(name) = &self.per {
            Some(name)
        } else {
            None
        };
        let steps = if let Some(StepsPer::Figure(name)) = &self.steps_per {
            Some(name)
        } else {
            None
        };
        per.into_iter().chain(steps)
    }
}
