//! The flags of an import.

use std::str::FromStr;

use super::{DateOrder, Decimal, RepeatedHour, Unit};
use crate::{
    model::{Span, Time, Zone, named_enum},
    policy::OnConflict,
};

named_enum! {
    Values {
        /// What the counter showed.
        Counter = "counter",
        /// What was used in the row's interval.
        Interval = "interval",
        /// The mean power over it.
        Power = "power",
    }
}

named_enum! {
    /// Which end of its interval a row's time names.
    Stamps { Start = "start", End = "end" }
}

/// `--column HEADER=MEANING`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Mapping {
    pub header: String,
    pub meaning: String,
}

impl FromStr for Mapping {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let sides = text
            .rsplit_once('=')
            .map(|(header, meaning)| (header.trim(), meaning.trim()));
        let (header, meaning) = sides
            .filter(|(header, meaning)| !header.is_empty() && !meaning.is_empty())
            .ok_or("write it as 'Usage=active_import_kwh', 'Date=time' or, by the column's number, '2=active_import_kwh'")?;
        Ok(Self {
            header: header.to_owned(),
            meaning: meaning.to_owned(),
        })
    }
}

/// What the user says about a file, where the file cannot.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// As advice should call it.
    pub file: String,
    pub meter: Option<String>,
    /// Of the ids in the file, the one to read.
    pub only: Option<String>,
    pub layout: Option<String>,
    pub columns: Vec<Mapping>,
    pub ignored_columns: Vec<String>,
    pub values: Option<Values>,
    pub stamps: Option<Stamps>,
    pub unit: Option<Unit>,
    pub decimal: Option<Decimal>,
    pub date_order: Option<DateOrder>,
    pub zone: Option<Zone>,
    pub repeated_hour: Option<RepeatedHour>,
    pub on_conflict: OnConflict,
    /// Later rows are refused.
    pub latest: Option<Time>,
}

impl Settings {
    /// What is wrong with a row's time, as the end of a sentence about it.
    pub(super) fn objection_to(&self, time: Time) -> Option<&'static str> {
        if !Span::ALWAYS.contains(time) {
            Some("is not between 1970 and 2199; correct the year")
        } else {
            self.latest
                .is_some_and(|latest| time > latest)
                .then_some("is more than a day in the future; correct it or this computer's clock, or add --allow-future")
        }
    }
}
