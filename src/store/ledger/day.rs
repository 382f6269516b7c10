//! A counter's day as one row. Its amounts are a JSON array, so that a plain `sqlite3` can read them.
//!
//! A day that uses 1.25 kWh in each quarter-hour from a level of 5,000 has the `scale` 10000, the
//! `counts` `[125,125,...]` and the `closings` `[[0,5001250000]]`, and nothing else.

use crate::{
    ledger::{Micro, Quality, Quarter, Usage},
    model::{
        Named, Time,
        time::{DAY, QUARTER},
    },
};

pub const QUARTERS_PER_DAY: usize = (DAY / QUARTER) as usize;
const NO_QUARTER: u8 = b'-';
const LARGEST_SCALE: Micro = 1_000_000;

/// A UTC day.
pub type Day = [Option<Quarter>; QUARTERS_PER_DAY];
pub const EMPTY_DAY: Day = [None; QUARTERS_PER_DAY];

/// The day since 1970 that holds a time, and the position of its quarter-hour in that.
pub fn place_of(time: Time) -> (i64, usize) {
    (
        time.0.div_euclid(DAY),
        (time.0.rem_euclid(DAY) / QUARTER) as usize,
    )
}

pub fn start_of(day: i64, position: usize) -> Time {
    Time(
        day.saturating_mul(DAY)
            .saturating_add(position as i64 * QUARTER),
    )
}

pub(super) fn quality_from(code: u8) -> Option<Quality> {
    Quality::ALL.get(usize::from(code)).copied()
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct DayRow {
    pub scale: Micro,
    pub counts: String,
    pub qualities: Option<String>,
    pub closings: Option<String>,
    pub squeezed: Option<String>,
}

fn json_unless_empty<T: serde::Serialize>(list: &[T]) -> Option<String> {
    serde_json::to_string(list)
        .ok()
        .filter(|_| !list.is_empty())
}

fn expected_closing(previous: Option<Micro>, usage: Usage) -> Option<Micro> {
    previous?.checked_add(usage.known()?)
}

impl DayRow {
    pub fn encode(day: &Day) -> Self {
        let amounts = day
            .each_ref()
            .map(|quarter| quarter.and_then(|quarter| quarter.usage.known()));
        let mut scale = LARGEST_SCALE;
        for amount in amounts.iter().flatten() {
            while amount % scale != 0 {
                scale /= 10;
            }
        }
        let counts = amounts.map(|amount| amount.map(|amount| amount / scale));
        let code = |quarter: &Option<Quarter>| {
            char::from(quarter.map_or(NO_QUARTER, |it| b'0' + it.usage.quality as u8))
        };
        let mut closings = Vec::new();
        let mut squeezed = Vec::new();
        let mut previous = None;
        for (position, quarter) in day.iter().enumerate() {
            let Some(quarter) = quarter else { continue };
            if quarter.closing != expected_closing(previous, quarter.usage) {
                closings.push((position, quarter.closing));
            }
            squeezed.extend(quarter.squeezed.then_some(position));
            previous = quarter.closing;
        }
        Self {
            scale,
            counts: json_unless_empty(&counts).unwrap_or_default(),
            qualities: day
                .iter()
                .any(|quarter| code(quarter) != '0')
                .then(|| day.iter().map(code).collect()),
            closings: json_unless_empty(&closings),
            squeezed: json_unless_empty(&squeezed),
        }
    }

    /// None if the row is damaged.
    pub fn decode(&self) -> Option<Day> {
        let mut counts = self
            .counts
            .strip_prefix('[')?
            .strip_suffix(']')?
            .as_bytes()
            .split(|byte| *byte == b',');
        let closings: Vec<(usize, Option<Micro>)> = parse_list(self.closings.as_deref())?;
        let squeezed: Vec<usize> = parse_list(self.squeezed.as_deref())?;
        let codes = self
            .qualities
            .as_ref()
            .map_or(&[b'0'; QUARTERS_PER_DAY][..], String::as_bytes);
        if codes.len() != QUARTERS_PER_DAY {
            return None;
        }
        let mut closings = closings.into_iter().peekable();
        let mut day = EMPTY_DAY;
        let mut previous = None;
        for (position, &code) in codes.iter().enumerate() {
            let count = counts.next()?;
            if code == NO_QUARTER {
                continue;
            }
            let usage = match quality_from(code.wrapping_sub(b'0'))? {
                Quality::Missing => Usage::MISSING,
                quality => Usage {
                    energy: parse_count(count)?.checked_mul(self.scale)?,
                    quality,
                },
            };
            let listed = closings.next_if(|(listed, _)| *listed == position);
            previous = listed.map_or_else(|| expected_closing(previous, usage), |(_, level)| level);
            day[position] = Some(Quarter {
                usage,
                closing: previous,
                squeezed: squeezed.contains(&position),
            });
        }
        counts.next().is_none().then_some(day)
    }
}

/// A year's bills read two million of these, and a general parser of JSON took a fifth of their time.
fn parse_count(digits: &[u8]) -> Option<Micro> {
    let add = |count: Micro, digit: &u8| {
        count
            .checked_mul(10)?
            .checked_add(char::from(*digit).to_digit(10)?.into())
    };
    digits
        .iter()
        .try_fold(0, add)
        .filter(|_| !digits.is_empty())
}

fn parse_list<T: serde::de::DeserializeOwned>(json: Option<&str>) -> Option<Vec<T>> {
    json.map_or(Some(Vec::new()), |json| serde_json::from_str(json).ok())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn quarter() -> impl Strategy<Value = Option<Quarter>> {
        let amount = || prop_oneof![(0..9i64).prop_map(|count| count * 1000), 0..i64::MAX];
        let parts = (amount(), 0..4u8, prop::option::of(amount()), any::<bool>());
        prop::option::of(parts.prop_map(|(energy, code, closing, squeezed)| {
            let usage = match quality_from(code).unwrap() {
                Quality::Missing => Usage::MISSING,
                quality => Usage { energy, quality },
            };
            Quarter {
                usage,
                closing,
                squeezed,
            }
        }))
    }

    #[test]
    fn a_steady_day_stores_its_counts_and_one_level() {
        let usage = Usage {
            energy: 1_250_000,
            quality: Quality::Measured,
        };
        let day = std::array::from_fn(|position| {
            let closing = Some(5_001_250_000 + usage.energy * position as i64);
            Some(Quarter {
                usage,
                closing,
                squeezed: false,
            })
        });
        let expected = DayRow {
            scale: 10_000,
            counts: format!("[{}]", ["125"; 96].join(",")),
            qualities: None,
            closings: Some("[[0,5001250000]]".into()),
            squeezed: None,
        };
        assert_eq!(DayRow::encode(&day), expected);
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn any_day_comes_back_whole(quarters in prop::collection::vec(quarter(), QUARTERS_PER_DAY)) {
            let day: Day = quarters.try_into().unwrap();
            prop_assert_eq!(DayRow::encode(&day).decode(), Some(day));
        }
    }
}
