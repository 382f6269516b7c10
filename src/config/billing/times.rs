//! Rules that choose times by month, kind of day and hour, and the days that a tariff names.

use std::path::{Path, PathBuf};

use jiff::{
    ToSpan,
    civil::{Date, DateTime, date},
};

use super::holidays::Holiday;
use crate::{
    config::{names, values::one_or_more},
    document::Entry,
    model::Result,
};

const DAYS: [&str; 8] = [
    "Monday",
    "Tuesday",
    "Wednesday",
    "Thursday",
    "Friday",
    "Saturday",
    "Sunday",
    "holidays",
];
pub(super) const HOLIDAY: usize = 7;
pub(super) const MONTHS: usize = 12;
pub(super) const SLOTS: usize = 96;
const MOST_NAMED: usize = 16;

/// One quarter-hour, as rules see it.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub(super) month: u8,
    /// The weekday, or `HOLIDAY`.
    pub(super) usual_day: u8,
    /// The same, or beyond `HOLIDAY` for a named day.
    pub(super) day: u8,
    /// Quarter-hours since midnight, by the clock.
    pub slot: u8,
}

impl Moment {
    pub fn is_named(self) -> bool {
        usize::from(self.day) > HOLIDAY
    }
}

/// A set of dates in `[tariff.days]`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NamedDays {
    pub name: String,
    pub listed: Vec<Holiday>,
    /// It is read only when bills are made.
    pub file: Option<PathBuf>,
}

/// The days that are not their weekday.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SpecialDays {
    pub holidays: Vec<Holiday>,
    pub named: Vec<NamedDays>,
    /// The quarter-hours after midnight at which a named day begins.
    pub starts: u8,
}

fn month_names() -> [String; MONTHS] {
    std::array::from_fn(|month| date(2000, month as i8 + 1, 1).strftime("%B").to_string())
}

pub fn clock(slot: usize) -> String {
    format!("{:02}:{:02}", slot / 4, slot % 4 * 15)
}

impl SpecialDays {
    pub(super) fn read<'a>(
        get: impl Fn(&str) -> Option<Entry<'a>>,
        sets: &[Entry<'a>],
        folder: &Path,
    ) -> Result<Self> {
        let listed = |entry: Entry<'_>| {
            one_or_more(entry)
                .into_iter()
                .map(Holiday::read)
                .collect::<Result<Vec<_>>>()
        };
        let mut days = Self {
            holidays: get("holidays").map_or(Ok(Vec::new()), listed)?,
            ..Self::default()
        };
        for &entry in sets {
            let name = entry.key;
            if name.is_empty()
                || name.contains(|it: char| !it.is_alphanumeric() && it != '_')
                || named(name, &DAYS).is_some()
            {
                return Err(entry.error(
                    "name these days with letters, digits and _, and unlike a weekday or `holiday`",
                ));
            }
            let file = entry
                .text()
                .ok()
                .filter(|text| Holiday::read(entry).is_err() && text.contains(char::is_alphabetic));
            let set = NamedDays {
                name: name.to_owned(),
                listed: if file.is_some() {
                    Vec::new()
                } else {
                    listed(entry)?
                },
                file: file
                    .map(|_| names::label(entry))
                    .transpose()?
                    .map(|path| folder.join(path)),
            };
            if let Some(other) = days
                .named
                .iter()
                .find(|other| other.listed.iter().any(|day| set.listed.contains(day)))
            {
                return Err(entry.error(format!(
                    "one of these days is in `{}` too; give each day one name",
                    other.name
                )));
            } else if days.named.len() == MOST_NAMED {
                return Err(
                    entry.error(format!("a tariff names at most {MOST_NAMED} kinds of day"))
                );
            }
            days.named.push(set);
        }
        if let Some(entry) = get("day_starts") {
            let start = slot(entry.text()?).filter(|it| *it < SLOTS && !days.named.is_empty());
            days.starts = start.ok_or_else(|| {
                entry.error(
                    "give a time on the quarter-hour, such as \"06:00\", and the tariff's `days`",
                )
            })? as u8;
        }
        Ok(days)
    }

    pub(super) fn kinds(&self) -> usize {
        DAYS.len() + self.named.len()
    }

    /// `is_in_file` says whether a date is in the file of the set at that place.
    pub fn moment(&self, local: DateTime, is_in_file: impl Fn(usize, Date) -> bool) -> Moment {
        let slot = (local.hour() * 4 + local.minute() / 15) as u8;
        let date = local.date();
        let usual_day = match self.holidays.iter().any(|holiday| holiday.falls_on(date)) {
            true => HOLIDAY as u8,
            false => date.weekday().to_monday_zero_offset() as u8,
        };
        let named_date = if slot < self.starts {
            date.saturating_sub(1.day())
        } else {
            date
        };
        let holds = |(place, set): (usize, &NamedDays)| {
            set.listed.iter().any(|it| it.falls_on(named_date)) || is_in_file(place, named_date)
        };
        let day = self
            .named
            .iter()
            .enumerate()
            .position(holds)
            .map_or(usual_day, |place| (DAYS.len() + place) as u8);
        Moment {
            month: date.month() as u8 - 1,
            usual_day,
            day,
            slot,
        }
    }

    fn day_name(&self, day: usize) -> String {
        DAYS.get(day).map_or_else(
            || format!("{} days", self.named[day - DAYS.len()].name),
            |name| (*name).to_owned(),
        )
    }

    pub(super) fn describe(&self, moment: Moment) -> String {
        let month = &month_names()[usize::from(moment.month)];
        format!(
            "{} at {} in {month}",
            self.day_name(moment.day.into()),
            clock(moment.slot.into())
        )
    }

    fn days(&self, text: &str) -> Option<Vec<usize>> {
        if let Some(place) = self.named.iter().position(|set| set.name == text) {
            return Some(vec![DAYS.len() + place]);
        } else if named(text, &DAYS) == Some(HOLIDAY) {
            return Some(vec![HOLIDAY]);
        }
        cycle(text, HOLIDAY, |day| named(day, &DAYS[..HOLIDAY]))
    }
}

/// Times that belong to no tariff, and so know no holidays. Without a rule, it is all times.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Times(Vec<Rule>);

impl Times {
    pub fn read(entry: Entry<'_>) -> Result<Self> {
        let rule = |entry| match Rule::read(entry, &SpecialDays::default())? {
            rule if rule.days == 1 << HOLIDAY => {
                Err(entry.error("only a tariff has holidays; choose weekdays"))
            }
            rule => Ok(rule),
        };
        match one_or_more(entry)
            .into_iter()
            .map(rule)
            .collect::<Result<Vec<_>>>()?
        {
            rules if rules.is_empty() => {
                Err(entry.error("the list is empty; remove it for all times"))
            }
            rules => Ok(Self(rules)),
        }
    }

    /// Whether they ever hold for longer than this without a break, to within a quarter-hour.
    pub fn can_outlast(&self, duration: std::time::Duration) -> bool {
        let quarters = DateTime::constant(2027, 1, 1, 0, 0, 0, 0)
            .series(jiff::Span::new().minutes(15))
            .take(400 * 96);
        let mut unbroken = 0;
        quarters.into_iter().any(|local| {
            unbroken = if self.holds(local) { unbroken + 1 } else { 0 };
            900 * (unbroken + 1) > duration.as_secs()
        })
    }

    pub fn holds(&self, local: DateTime) -> bool {
        let moment = SpecialDays::default().moment(local, |_, _| false);
        self.0.is_empty() || self.0.iter().any(|rule| rule.holds(moment))
    }
}

/// One `{ days, hours, months }`, as a bit for each; a key left out means all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rule {
    pub(super) months: u128,
    pub(super) days: u128,
    slots: u128,
}

fn all(count: usize) -> u128 {
    (1 << count) - 1
}

/// The unbroken runs of bits, each with its first and last.
fn runs(bits: u128, count: usize) -> Vec<(usize, usize)> {
    let mut runs: Vec<(usize, usize)> = Vec::new();
    for bit in (0..count).filter(|bit| bits >> bit & 1 == 1) {
        match runs.last_mut() {
            Some((_, last)) if *last + 1 == bit => *last = bit,
            _ => runs.push((bit, bit)),
        }
    }
    runs
}

impl Rule {
    pub(super) fn read(entry: Entry<'_>, special: &SpecialDays) -> Result<Self> {
        let rule = entry.section(&["days", "hours", "months"])?;
        let chosen =
            |key: &str, count: usize, read: &dyn Fn(&str) -> Option<Vec<usize>>, example: &str| {
                let Some(entry) = rule.get(key) else {
                    return Ok(all(count));
                };
                let mut bits = 0;
                for item in one_or_more(entry) {
                    let text = if item.is_text() {
                        item.string()?
                    } else {
                        item.integer(0..=99)?.to_string()
                    };
                    for part in text.split(',').map(str::trim) {
                        let found = read(part).ok_or_else(|| {
                            item.error(format!("{part:?} is not understood; {example}"))
                        })?;
                        found.into_iter().for_each(|index| bits |= 1 << index);
                    }
                }
                match bits {
                    0 => Err(entry.error(format!("the list is empty; {example}"))),
                    _ => Ok(bits),
                }
            };
        let of_days = "write days as in \"mon-fri\" or \"sat, sun, holiday\", or a name from the tariff's `days`";
        let of_hours = "write two different times on the quarter-hour, as in \"08:00-19:30\"";
        Ok(Self {
            months: chosen(
                "months",
                MONTHS,
                &months,
                "write months as in \"nov-mar\" or \"jul, aug\"",
            )?,
            days: chosen("days", special.kinds(), &|text| special.days(text), of_days)?,
            slots: chosen("hours", SLOTS, &slots, of_hours)?,
        })
    }

    pub fn holds(&self, moment: Moment) -> bool {
        (self.months >> moment.month) & (self.days >> moment.day) & (self.slots >> moment.slot) & 1
            == 1
    }

    /// As in `Monday to Friday, 12:00-18:00, in May to October`.
    pub fn in_words(&self, special: &SpecialDays) -> String {
        let ranges = |bits, count, name: &dyn Fn(usize) -> String| {
            let range = |(first, last)| {
                if first == last {
                    name(first)
                } else {
                    format!("{} to {}", name(first), name(last))
                }
            };
            Vec::from_iter(runs(bits, count).into_iter().map(range))
        };
        let mut parts = Vec::new();
        if self.days != all(special.kinds()) {
            let mut days = ranges(self.days, HOLIDAY, &|day| special.day_name(day));
            days.extend(
                (HOLIDAY..special.kinds())
                    .filter(|day| self.days >> day & 1 == 1)
                    .map(|day| special.day_name(day)),
            );
            parts.push(days.join(" and "));
        }
        if self.slots != all(SLOTS) {
            let hours = runs(self.slots, SLOTS)
                .into_iter()
                .map(|(first, last)| format!("{}-{}", clock(first), clock(last + 1)));
            parts.push(Vec::from_iter(hours).join(" and "));
        }
        if self.months != all(MONTHS) {
            parts.push(format!(
                "in {}",
                ranges(self.months, MONTHS, &|month| month_names()[month].clone()).join(" and ")
            ));
        }
        if parts.is_empty() {
            "all times".to_owned()
        } else {
            parts.join(", ")
        }
    }
}

/// By its first three letters or more.
fn named(text: &str, names: &[impl AsRef<str>]) -> Option<usize> {
    let text = text.trim().to_lowercase();
    names
        .iter()
        .position(|name| text.len() >= 3 && name.as_ref().to_lowercase().starts_with(&text))
}

/// One item or `first-last`, both included, wrapping past the end.
fn cycle(text: &str, count: usize, read: impl Fn(&str) -> Option<usize>) -> Option<Vec<usize>> {
    let (first, last) = text.split_once(['-', '–']).unwrap_or((text, text));
    let first = read(first)?;
    let last = read(last)?;
    Some(
        (0..=(last + count - first) % count)
            .map(|step| (first + step) % count)
            .collect(),
    )
}

fn months(text: &str) -> Option<Vec<usize>> {
    let numbered = |month: &str| {
        month
            .trim()
            .parse::<usize>()
            .ok()?
            .checked_sub(1)
            .filter(|&index| index < 12)
    };
    cycle(text, MONTHS, |month| {
        named(month, &month_names()).or_else(|| numbered(month))
    })
}

fn slot(time: &str) -> Option<usize> {
    let (hour, minute) = time.trim().split_once(':').unwrap_or((time.trim(), "0"));
    let hour = usize::from(hour.parse::<u8>().ok()?);
    let minute = usize::from(minute.parse::<u8>().ok()?);
    Some(hour * 4 + minute / 15).filter(|&slot| minute < 60 && minute % 15 == 0 && slot <= SLOTS)
}

fn slots(text: &str) -> Option<Vec<usize>> {
    let (start, end) = text.split_once(['-', '–'])?;
    let start = slot(start)? % SLOTS;
    let end = slot(end)?;
    let unwrapped_end = if end < start { end + SLOTS } else { end };
    (start != end).then(|| (start..unwrapped_end).map(|slot| slot % SLOTS).collect())
}
