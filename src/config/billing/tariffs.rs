//! `[[tariff]]`: prices, and the dates on which they change.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use jiff::civil::Date;
use rust_decimal::Decimal;

use super::{
    Bands,
    charge::{Charge, Per, Step, StepsPer, Times},
    charge_keys::{self, Setting, vat},
    times::SpecialDays,
};
use crate::{
    config::{
        Dates, names,
        values::{bounded, one_or_more},
    },
    document::{Entry, Section},
    model::{LineKind, Result},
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
    "minimum_per_month",
    "charge",
    "days",
    "day_starts",
];
const MOST_CHARGES: usize = 200;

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
    pub special: SpecialDays,
    /// In the order of their lines. Those that have ended stay, since `of` may name them.
    pub(super) all_charges: Vec<Charge>,
    pub minimum_per_month: Option<Decimal>,
    pub vat_percent: Decimal,
}

impl Prices {
    /// Each with its place among all.
    pub fn charges(&self) -> impl Iterator<Item = (usize, &Charge)> {
        self.all_charges
            .iter()
            .enumerate()
            .filter(|(_, charge)| !charge.is_ended())
    }

    pub fn charge(&self, place: usize) -> &Charge {
        &self.all_charges[place]
    }

    /// Whether some line depends on the others of its time.
    pub fn adds_up_lines(&self) -> bool {
        self.minimum_per_month.is_some()
            || self
                .charges()
                .any(|(_, it)| matches!(it.per, Per::Amount(_)))
    }

    /// Its price files, and then its files of days.
    pub fn files(&self) -> [Vec<&Path>; 2] {
        let prices = self
            .charges()
            .filter_map(|(_, it)| Some(it.price_file.as_ref()?.path.as_path()));
        [
            prices.collect(),
            self.special
                .named
                .iter()
                .filter_map(|set| set.file.as_deref())
                .collect(),
        ]
    }
}

impl Tariff {
    /// Each set of prices, with the days on which it holds.
    pub fn dated(&self) -> impl Iterator<Item = (&Prices, Dates)> {
        let ends = self
            .periods
            .iter()
            .skip(1)
            .map(|next| next.from)
            .chain([None]);
        self.periods.iter().zip(ends).map(|(prices, to)| {
            (
                prices,
                Dates {
                    from: prices.from,
                    to,
                },
            )
        })
    }

    /// Why a tenant with these figures cannot be on it for these days.
    pub fn lacking_figure(
        &self,
        figures: &BTreeMap<String, Decimal>,
        dates: Dates,
    ) -> Option<String> {
        let charges = self
            .dated()
            .filter(|(_, own)| own.overlaps(dates))
            .flat_map(|(prices, _)| prices.charges());
        let mut needed =
            charges.flat_map(|(_, charge)| charge.figures().map(move |figure| (charge, figure)));
        let (charge, figure) = needed.find(|(_, figure)| !figures.contains_key(*figure))?;
        Some(format!(
            "charge {:?} of tariff {:?} needs the figure `{figure}`; add it to the tenant's `figures`, or correct the \
             charge's `per` or `steps_per`",
            charge.name.as_deref().unwrap_or_default(),
            self.name
        ))
    }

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

/// `figures` are those that some tenant has.
pub fn read(root: &Section<'_>, folder: &Path, figures: &BTreeSet<String>) -> Result<Vec<Tariff>> {
    let histories = names::histories(root.each("tariff", KEYS)?, "its prices")?;
    histories
        .iter()
        .map(|history| tariff(history, folder, figures))
        .collect()
}

fn tariff(history: &[Section<'_>], folder: &Path, figures: &BTreeSet<String>) -> Result<Tariff> {
    let name = history[0].need("name")?.string()?;
    let currency = currency(history[0].need("currency")?)?;
    for entry in history.iter().filter_map(|section| section.get("currency")) {
        if entry.text()? != currency {
            return Err(entry.error(format!(
                "tariff {name:?} is in {currency}; give another currency its own tariff"
            )));
        }
    }
    let periods = (0..history.len()).map(|index| prices(&history[..=index], folder, figures));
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

/// The later of two with one name takes the earlier one's place.
fn replace_by_name<T>(list: &mut Vec<(String, T)>, name: String, item: T) {
    match list.iter_mut().find(|(known, _)| *known == name) {
        Some(known) => known.1 = item,
        None => list.push((name, item)),
    }
}

/// The last of `history`. A key that it leaves out keeps its value from the earlier ones.
fn prices(history: &[Section<'_>], folder: &Path, figures: &BTreeSet<String>) -> Result<Prices> {
    let section = &history[history.len() - 1];
    let get = |key: &str| history.iter().rev().find_map(|section| section.get(key));
    let mut sets = Vec::new();
    let mut listed = Vec::new();
    for entry in history {
        for set in entry.maybe("days", Entry::entries)?.unwrap_or_default() {
            replace_by_name(&mut sets, set.key.to_owned(), set);
        }
        let own = entry.each("charge", charge_keys::KEYS)?;
        names::require_unique(&own)?;
        for charge in own {
            replace_by_name(&mut listed, charge.need("name")?.string()?, charge);
        }
    }
    if listed.is_empty() && get("energy").is_none() {
        return Err(section
            .place()
            .error("tariff lacks `energy`; add it, or a [[tariff.charge]]"));
    } else if listed.len() > MOST_CHARGES {
        return Err(section
            .place()
            .error(format!("a tariff has at most {MOST_CHARGES} charges")));
    }
    let mut special = SpecialDays::read(
        get,
        &Vec::from_iter(sets.into_iter().map(|(_, set)| set)),
        folder,
    )?;
    let bands = Bands::read(get("bands"), &mut special)?;
    if bands.names == [None]
        && listed
            .iter()
            .all(|(_, charge)| charge.get("when").is_none())
    {
        section.forbid(
            &["holidays"],
            "they change nothing without `bands` or `when`; add one, or remove this",
        )?;
    }
    let vat_percent = get("vat_percent").map_or(Ok(Decimal::ZERO), vat)?;
    let mut all_charges = shorthand(get, &bands, vat_percent)?;
    let setting = Setting {
        bands: &bands,
        special: &special,
        folder,
        figures,
        vat_percent,
    };
    for (_, charge) in &listed {
        all_charges.push(setting.read(charge, &all_charges)?);
    }
    Ok(Prices {
        from: section.maybe("from", Entry::date)?,
        minimum_per_month: get("minimum_per_month")
            .map(price)
            .transpose()?
            .filter(|it| !it.is_zero()),
        bands,
        special,
        all_charges,
        vat_percent,
    })
}

fn shorthand<'a>(
    get: impl Fn(&str) -> Option<Entry<'a>>,
    bands: &Bands,
    vat_percent: Decimal,
) -> Result<Vec<Charge>> {
    let plain = |kind, per, price| Charge::plain(kind, Per::named(per), price, vat_percent);
    let in_band = |band: usize, charge| Charge {
        band: bands.names[band].clone(),
        times: Times {
            bands: vec![band],
            ..Times::ALL
        },
        ..charge
    };
    let priced = |key| get(key).map(price).transpose();
    let mut charges = Vec::new();
    for (band, price) in get("energy")
        .map_or(Ok(Vec::new()), |it| energy(it, bands))?
        .into_iter()
        .enumerate()
    {
        charges.push(in_band(band, plain(LineKind::Energy, "kwh", price)));
    }
    charges.extend(priced("export")?.map(|price| plain(LineKind::Export, "export_kwh", -price)));
    if let Some(entry) = get("reactive") {
        let section = entry.section(&["free_ratio", "price", "bands"])?;
        let free_ratio = section.or("free_ratio", Decimal::ZERO, |entry| {
            bounded(entry, 0, 10, 6)
        })?;
        let mut charge = plain(LineKind::Reactive, "kvarh", price(section.need("price")?)?);
        charge.steps.insert(
            0,
            Step {
                up_to: Some(free_ratio),
                price: Decimal::ZERO,
            },
        );
        charge.steps_per = Some(StepsPer::Kwh);
        let named = |list| {
            one_or_more(list)
                .into_iter()
                .map(|band| bands.find(band, band.text()?))
                .collect()
        };
        let charged: BTreeSet<usize> =
            section.or("bands", (0..bands.names.len()).collect(), named)?;
        charges.extend(
            charged
                .into_iter()
                .map(|band| in_band(band, charge.clone())),
        );
    }
    charges.extend(priced("demand_per_kw")?.map(|price| plain(LineKind::Demand, "kw", price)));
    charges.extend(priced("fixed_per_month")?.map(|price| plain(LineKind::Fixed, "month", price)));
    Ok(charges)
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
