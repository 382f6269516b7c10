//! `[[tariff]]`: prices, and the dates on which they change.

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::Bands;
use crate::{
    config::{
        names,
        values::{bounded, one_or_more},
    },
    document::{Entry, Section},
    model::Result,
};

const KEYS: &[&str] = &[
    "name",
    "from",
    "currency",
    "bands",
    "holidays",
    "energy",
    "export",
    "reactive",
    "demand_per_kw",
    "fixed_per_month",
    "vat_percent",
];

#[derive(Clone, Debug)]
pub struct Tariff {
    pub name: String,
    pub currency: String,
    /// In order of date; never empty.
    pub periods: Vec<Prices>,
}

/// In force from `from` until the next period.
#[derive(Clone, Debug)]
pub struct Prices {
    pub from: Option<Date>,
    pub bands: Bands,
    /// For each band.
    pub energy: Vec<Decimal>,
    pub export: Option<Decimal>,
    pub reactive: Option<Reactive>,
    pub demand_per_kw: Option<Decimal>,
    pub fixed_per_month: Option<Decimal>,
    pub vat_percent: Decimal,
}

#[derive(Clone, Debug)]
pub struct Reactive {
    pub free_ratio: Decimal,
    pub price: Decimal,
    /// The indexes of the bands in which it is charged.
    pub bands: Vec<usize>,
}

impl Tariff {
    /// The decimals of the currency's minor unit, by ISO 4217.
    pub fn minor_places(&self) -> u32 {
        match self.currency.as_str() {
            "BIF" | "CLP" | "DJF" | "GNF" | "ISK" | "JPY" | "KMF" | "KRW" | "PYG" | "RWF"
            | "UGX" | "UYI" | "VND" | "VUV" | "XAF" | "XOF" | "XPF" => 0,
            "BHD" | "IQD" | "JOD" | "KWD" | "LYD" | "OMR" | "TND" => 3,
            "CLF" | "UYW" => 4,
            _ => 2,
        }
    }
}

pub fn read(root: &Section<'_>) -> Result<Vec<Tariff>> {
    let histories = names::histories(root.each("tariff", KEYS)?, "its prices")?;
    histories.iter().map(|history| tariff(history)).collect()
}

fn tariff(history: &[Section<'_>]) -> Result<Tariff> {
    let name = history[0].need("name")?.string()?;
    let currency = currency(history[0].need("currency")?)?;
    for entry in history.iter().filter_map(|section| section.get("currency")) {
        if entry.text()? != currency {
            return Err(entry.error(format!(
                "tariff {name:?} is in {currency}; give another currency its own tariff"
            )));
        }
    }
    let periods = (0..history.len()).map(|index| prices(&history[..index], &history[index]));
    Ok(Tariff {
        periods: periods.collect::<Result<_>>()?,
        name,
        currency,
    })
}

fn currency(entry: Entry<'_>) -> Result<String> {
    let code = entry.string()?;
    let is_code = code.len() == 3 && code.bytes().all(|letter| letter.is_ascii_uppercase());
    if is_code {
        Ok(code)
    } else {
        Err(entry.error("give its three capital letters, such as \"EUR\" or \"USD\""))
    }
}

fn price(entry: Entry<'_>) -> Result<Decimal> {
    bounded(entry, 0, 1_000_000_000, 9)
}

/// A key that `section` leaves out keeps its value from the `earlier` ones.
fn prices<'a>(earlier: &[Section<'a>], section: &Section<'a>) -> Result<Prices> {
    let get = |key: &str| {
        section
            .get(key)
            .or_else(|| earlier.iter().rev().find_map(|section| section.get(key)))
    };
    // A price of 0 is how a later period ends a charge.
    let charge = |key: &str| {
        get(key)
            .map(price)
            .transpose()
            .map(|price| price.filter(|price| !price.is_zero()))
    };
    let bands = Bands::read(get("bands"), get("holidays"))?;
    if bands.names == [None] {
        section.forbid(
            &["holidays"],
            "they change nothing without `bands`; add bands, or remove this",
        )?;
    }
    Ok(Prices {
        from: section.maybe("from", Entry::date)?,
        energy: energy(
            get("energy").map_or_else(|| section.need("energy"), Ok)?,
            &bands,
        )?,
        export: charge("export")?,
        reactive: get("reactive")
            .map(|entry| reactive(entry, &bands))
            .transpose()?
            .filter(|it| !it.price.is_zero()),
        demand_per_kw: charge("demand_per_kw")?,
        fixed_per_month: charge("fixed_per_month")?,
        vat_percent: get("vat_percent")
            .map_or(Ok(Decimal::ZERO), |entry| bounded(entry, 0, 100, 4))?,
        bands,
    })
}

fn energy(entry: Entry<'_>, bands: &Bands) -> Result<Vec<Decimal>> {
    if !entry.is_table() {
        return Ok(vec![price(entry)?; bands.names.len()]);
    }
    let mut prices = vec![None; bands.names.len()];
    for band in entry.entries()? {
        prices[bands.find(band, band.key)?] = Some(price(band)?);
    }
    let lacking = |name: &Option<String>| match name {
        Some(name) => entry.error(format!("band {name:?} has no price; add one")),
        None => entry.error("give one price, as in energy = \"0.25\""),
    };
    prices
        .into_iter()
        .zip(&bands.names)
        .map(|(price, name)| price.ok_or_else(|| lacking(name)))
        .collect()
}

fn reactive(entry: Entry<'_>, bands: &Bands) -> Result<Reactive> {
    let section = entry.section(&["free_ratio", "price", "bands"])?;
    let named = |list| {
        one_or_more(list)
            .into_iter()
            .map(|band| bands.find(band, band.text()?))
            .collect()
    };
    Ok(Reactive {
        free_ratio: section.or("free_ratio", Decimal::ZERO, |entry| {
            bounded(entry, 0, 10, 6)
        })?,
        price: price(section.need("price")?)?,
        bands: section.or("bands", (0..bands.names.len()).collect(), named)?,
    })
}
