//! What the header of a price file says: which columns matter, the zone of the times and the unit of the prices.

use super::{
    Source, quoted,
    roles::normalised,
    rows::Rows,
    top::{MOST_TITLE_ROWS, SEPARATORS},
};
use crate::model::{Failure, Result, Zone};

const START: [&str; 18] = [
    "anfang",
    "uhrzeit",
    "time",
    "timestamp",
    "datetime",
    "date",
    "mtu",
    "start",
    "from",
    "datum",
    "data",
    "fecha",
    "von",
    "beginn",
    "début",
    "zeit",
    "zeitstempel",
    "startzeit",
];
const END: [&str; 7] = ["end", "to", "until", "till", "bis", "ende", "fin"];
const PRICE: [&str; 9] = [
    "marketprice",
    "price",
    "prices",
    "preis",
    "prix",
    "prezzo",
    "precio",
    "rate",
    "value",
];
/// A word in a time's title, and a zone that keeps that time.
const ZONES: [(&str, &str); 10] = [
    ("bst", "Europe/London"),
    ("mez", "Europe/Brussels"),
    ("cest", "Europe/Brussels"),
    ("cet", "Europe/Brussels"),
    ("eest", "Europe/Athens"),
    ("eet", "Europe/Athens"),
    ("west", "Europe/Lisbon"),
    ("wet", "Europe/Lisbon"),
    ("utc", "UTC"),
    ("gmt", "UTC"),
];
/// Some mean them all year, and some only in their season.
const UNCLEAR_ZONES: [&str; 12] = [
    "est", "edt", "cst", "cdt", "mst", "mdt", "pst", "pdt", "aest", "aedt", "nzst", "ist",
];
const CENTS: [&str; 14] = [
    "ct",
    "cts",
    "cent",
    "cents",
    "eurocent",
    "eurocents",
    "centimes",
    "centesimi",
    "céntimos",
    "pence",
    "öre",
    "øre",
    "ore",
    "rp",
];
const CURRENCIES: [&str; 12] = [
    "EUR", "GBP", "USD", "CHF", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "RON", "UAH",
];

pub struct Titles {
    pub separator: u8,
    pub row: u64,
    pub start: usize,
    /// The time of day, where the date has a column of its own.
    pub clock: Option<usize>,
    pub end: Option<usize>,
    pub price: usize,
    /// ENTSO-E lists a second auction's prices under `Sequence 2`.
    pub sequence: Option<usize>,
    pub is_entsoe: bool,
    pub zone: Option<Zone>,
    /// The power of ten that makes a price one per kWh, in the currency's main unit.
    pub exponent: i32,
    pub currency: Option<&'static str>,
    pub width: usize,
}

fn has(title: &str, words: &[&str]) -> bool {
    title.split('_').any(|word| words.contains(&word))
}

/// A lone letter is a unit only as in `p/kWh` or `(c)`.
fn is_in_cents(cell: &str) -> bool {
    let lower = cell
        .to_lowercase()
        .replace(['€', '$'], "")
        .replace(" /", "/");
    let is_unit = |(at, letter): (usize, &str)| {
        !lower[..at].ends_with(char::is_alphanumeric)
            && lower[at + letter.len()..].starts_with(['/', ')', ']'])
    };
    has(&normalised(cell), &CENTS)
        || cell.contains('¢')
        || lower.match_indices(['c', 'p']).any(is_unit)
}

/// `UTC+2` is an offset that holds all year.
fn zone_in(cell: &str) -> Result<Option<Zone>> {
    let title = normalised(cell);
    let unclear = || {
        Failure::input(format!(
            "the zone in {} is not understood; name it as in `time (Europe/London)`, or write each time with its offset",
            quoted(cell)
        ))
    };
    if let Some(zone) = cell
        .split([' ', '(', ')', '[', ']'])
        .filter(|it| it.contains('/'))
        .find_map(|it| it.parse().ok())
    {
        return Ok(Some(zone));
    }
    let Some(&(word, name)) = ZONES.iter().find(|(word, _)| has(&title, &[word])) else {
        return if has(&title, &UNCLEAR_ZONES) {
            Err(unclear())
        } else {
            Ok(None)
        };
    };
    let lower = cell.to_lowercase().replace(' ', "");
    let after = lower
        .split_once(word)
        .map_or("", |(_, after)| after)
        .trim_end_matches([')', ']']);
    let name = match after.starts_with(['+', '-', '−']) && name == "UTC" {
        // The signs of these zones' names are the other way round.
        true => after
            .trim_end_matches(":00")
            .parse::<i8>()
            .ok()
            .map(|hours| format!("Etc/GMT{:+}", -i16::from(hours))),
        false => Some(name.to_owned()),
    };
    let zone = name.and_then(|it| it.parse().ok());
    zone.map(Some).ok_or_else(unclear)
}

impl Titles {
    pub fn find(source: &Source) -> Result<Self> {
        let mut trouble = None;
        for separator in SEPARATORS {
            let mut rows = Rows::new(source, separator);
            for _ in 0..=MOST_TITLE_ROWS {
                let Ok(Some(row)) = rows.next_row() else {
                    break;
                };
                match Self::of(&Vec::from_iter(row.cells()), separator, row.number) {
                    Some(Ok(titles)) => return Ok(titles),
                    Some(Err(failure)) => trouble = Some(failure),
                    None => {}
                }
            }
        }
        Err(trouble.unwrap_or_else(|| {
            Failure::input("found no header that names the times and the prices; call those columns `time` and `price`")
        }))
    }

    fn of(cells: &[&str], separator: u8, row: u64) -> Option<Result<Self>> {
        let titles = Vec::from_iter(cells.iter().map(|cell| normalised(cell)));
        let with = |words: &[&str]| {
            Vec::from_iter((0..titles.len()).filter(|it| has(&titles[*it], words)))
        };
        let mut prices = with(&PRICE);
        if prices.is_empty() {
            prices = with(&["mwh", "kwh"]);
        }
        prices.retain(|it| !has(&titles[*it], &["intraday", "area", "zone"]));
        let end = with(&END).into_iter().find(|it| !prices.contains(it));
        let starts = Vec::from_iter(
            with(&START)
                .into_iter()
                .filter(|it| Some(*it) != end && !prices.contains(it)),
        );
        let start = *starts.first()?;
        let &[price] = &prices[..] else {
            let names = Vec::from_iter(prices.iter().map(|it| quoted(cells[*it])));
            let why = format!(
                "it has several columns of prices, {}; keep the one that you bill",
                names.join(", ")
            );
            return (!prices.is_empty()).then(|| Err(Failure::input(why)));
        };
        let is_date_alone = ["date", "datum", "data", "fecha"].contains(&titles[start].as_str());
        let clock = starts
            .get(1)
            .copied()
            .filter(|it| is_date_alone && *it == start + 1);
        let zone = match zone_in(cells[clock.unwrap_or(start)]) {
            Ok(zone) => zone,
            Err(failure) => return Some(Err(failure)),
        };

        Some(Ok(Self {
            separator,
            row,
            start,
            clock,
            end,
            price,
            sequence: with(&["sequence"]).pop(),
            is_entsoe: has(&titles[start], &["mtu"]),
            zone,
            currency: CURRENCIES
                .into_iter()
                .find(|it| has(&titles[price], &[&it.to_lowercase()])),
            exponent: -3 * i32::from(has(&titles[price], &["mwh"]))
                - 2 * i32::from(is_in_cents(cells[price])),
            width: cells.len(),
        }))
    }
}
