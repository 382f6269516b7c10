//! What the header of a price file says: which columns matter, the zone of the times and the unit of the prices.

use super::{
    Source,
    header::{MOST_TITLE_ROWS, SEPARATORS, normalised},
    quoted,
    rows::Rows,
};
use crate::model::{Failure, Result, Zone};

const START: [&str; 16] = [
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
const PRICE: [&str; 8] = [
    "price", "prices", "preis", "prix", "prezzo", "precio", "rate", "value",
];
/// A word in a time's title, and a zone that keeps that time.
const ZONES: [(&str, &str); 5] = [
    ("utc", "UTC"),
    ("gmt", "UTC"),
    ("cest", "Europe/Brussels"),
    ("eest", "Europe/Athens"),
    ("west", "Europe/Lisbon"),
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
    pub width: usize,
}

fn has(title: &str, words: &[&str]) -> bool {
    title.split('_').any(|word| words.contains(&word))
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
            Failure::input("found no header; put the row `time,price` above the prices")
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
        let zone = ZONES
            .iter()
            .find(|(word, _)| has(&titles[clock.unwrap_or(start)], &[word]));
        let is_in_cents = has(
            &titles[price],
            &["ct", "c", "p", "cent", "cents", "pence", "öre", "øre"],
        );
        Some(Ok(Self {
            separator,
            row,
            start,
            clock,
            end,
            price,
            sequence: with(&["sequence"]).pop(),
            is_entsoe: has(&titles[start], &["mtu"]),
            zone: zone.and_then(|(_, name)| name.parse().ok()),
            exponent: -3 * i32::from(has(&titles[price], &["mwh"])) - 2 * i32::from(is_in_cents),
            width: cells.len(),
        }))
    }
}
