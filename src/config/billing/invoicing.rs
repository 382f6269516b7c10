//! `[billing]`: who issues invoices, and how they are numbered.

use super::party::{Party, lines, unless_blank};
use crate::{
    config::names,
    document::{Entry, Section},
    model::{Result, named_enum},
};

const KEYS: &[&str] = &[
    "issuer",
    "address",
    "tax_id",
    "iban",
    "email",
    "footer",
    "language",
    "paper",
    "due_days",
    "number",
    "next_number",
];
const YEAR: &str = "{year}";
const NUMBER: &str = "{number}";
const LARGEST_NUMBER: u32 = 999_999_999;

named_enum! { Language { English = "en", Italian = "it", German = "de", French = "fr", Spanish = "es" } }
named_enum! { Paper { A4 = "a4", Letter = "letter" } }

#[derive(Clone, Debug)]
pub struct Invoicing {
    /// Its name is empty if none is given.
    pub issuer: Party,
    pub iban: Option<String>,
    pub footer: Vec<String>,
    pub language: Language,
    pub paper: Paper,
    pub due_days: u16,
    pub numbering: Numbering,
    pub next_number: Option<Serial>,
}

/// A place in the series of invoices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Serial {
    /// None where it is not told.
    pub year: Option<i16>,
    pub count: u32,
}

/// A pattern such as `{year}-{number}`.
#[derive(Clone, Debug)]
pub struct Numbering(String);

impl Numbering {
    /// Otherwise the count goes on from one year into the next, so that no number comes twice.
    pub fn is_yearly(&self) -> bool {
        self.0.contains(YEAR)
    }

    pub fn spell(&self, year: i16, count: u32) -> String {
        self.0
            .replace(YEAR, &year.to_string())
            .replace(NUMBER, &format!("{count:04}"))
    }

    pub fn parse(&self, text: &str) -> Option<Serial> {
        let (before, after) = self.0.split_once(NUMBER)?;
        let count_in = |year: Option<i16>| {
            let filled = |part: &str| part.replace(YEAR, &year.unwrap_or_default().to_string());
            let digits = text
                .strip_prefix(&filled(before))?
                .strip_suffix(&filled(after))?;
            let count = digits
                .parse()
                .ok()
                .filter(|count| *count <= LARGEST_NUMBER)?;
            Some(Serial { year, count })
        };
        match self.is_yearly() {
            true => (1970..2200).map(Some).find_map(count_in),
            false => count_in(None),
        }
    }

    fn read(entry: Entry<'_>) -> Result<Self> {
        let pattern = names::label(entry)?;
        let rest = pattern.replacen(NUMBER, "", 1).replace(YEAR, "");
        if !pattern.contains(NUMBER) || rest.contains(['{', '}']) {
            return Err(entry
                .error("give {number} once, and {year} if you like, as in \"{year}-{number}\""));
        }
        Ok(Self(pattern))
    }
}

impl Invoicing {
    pub fn warnings(&self) -> Vec<String> {
        let wrong = self
            .iban
            .iter()
            .filter(|iban| !has_right_check_digits(iban));
        wrong
            .map(|iban| {
                format!("the check digits of `iban` {iban} are wrong; compare it with the bank's")
            })
            .collect()
    }
}

/// By ISO 13616: with its first four signs moved to the end, and A as 10, it leaves 1 when divided by 97.
fn has_right_check_digits(iban: &str) -> bool {
    let signs = || iban.chars().filter(|sign| !sign.is_whitespace());
    let remainder = signs()
        .skip(4)
        .chain(signs().take(4))
        .try_fold(0, |rest, sign| {
            let value = sign.to_digit(36)?;
            Some((rest * if value < 10 { 10 } else { 100 } + value) % 97)
        });
    remainder == Some(1)
}

pub fn read(root: &Section<'_>) -> Result<Invoicing> {
    let section = root.maybe("billing", |entry| entry.section(KEYS))?;
    let get = |key: &str| section.as_ref()?.get(key);
    let numbering =
        get("number").map_or(Ok(Numbering(format!("{YEAR}-{NUMBER}"))), Numbering::read)?;
    let next_number = |entry: Entry<'_>| {
        let whole = entry.text().ok().and_then(|text| numbering.parse(text));
        let count = || {
            entry
                .integer(1..=LARGEST_NUMBER)
                .map(|count| Serial { year: None, count })
        };
        whole.map_or_else(count, Ok)
    };
    Ok(Invoicing {
        issuer: Party::read(unless_blank(get("issuer"))?.unwrap_or_default(), get)?,
        iban: unless_blank(get("iban"))?,
        footer: get("footer").map_or(Ok(Vec::new()), lines)?,
        language: get("language").map_or(Ok(Language::English), Entry::parsed)?,
        paper: get("paper").map_or(Ok(Paper::A4), Entry::parsed)?,
        due_days: get("due_days").map_or(Ok(30), |entry| entry.integer(0..=366))?,
        next_number: get("next_number").map(next_number).transpose()?,
        numbering,
    })
}
