//! Time-of-use bands: which one each quarter-hour of the local week belongs to, month by month.

use jiff::civil::{DateTime, date};

use super::holidays::{self, Holiday};
use crate::{
    config::values::one_or_more,
    document::Entry,
    model::{Result, did_you_mean},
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
const HOLIDAY: usize = 7;
const MONTHS: usize = 12;
const SLOTS: usize = 96;
const CELLS: usize = MONTHS * DAYS.len() * SLOTS;

#[derive(Clone, Debug)]
pub struct Bands {
    /// A tariff without bands has one, with no name.
    pub names: Vec<Option<String>>,
    /// An index into `names` for each `cell`.
    grid: Vec<usize>,
    holidays: Vec<Holiday>,
}

fn month_names() -> [String; MONTHS] {
    std::array::from_fn(|month| date(2000, month as i8 + 1, 1).strftime("%B").to_string())
}

fn cell(month: usize, day: usize, slot: usize) -> usize {
    (month * DAYS.len() + day) * SLOTS + slot
}

fn parts(cell: usize) -> (usize, usize, usize) {
    (
        cell / SLOTS / DAYS.len(),
        cell / SLOTS % DAYS.len(),
        cell % SLOTS,
    )
}

fn describe(cell: usize) -> String {
    let (month, day, slot) = parts(cell);
    format!(
        "{} at {:02}:{:02} in {}",
        DAYS[day],
        slot / 4,
        slot % 4 * 15,
        month_names()[month]
    )
}

impl Bands {
    pub(super) fn read(bands: Option<Entry<'_>>, holidays: Option<Entry<'_>>) -> Result<Self> {
        let holidays: Vec<Holiday> = holidays
            .into_iter()
            .flat_map(one_or_more)
            .map(Holiday::read)
            .collect::<Result<_>>()?;
        let Some(entry) = bands else {
            return Ok(Self::flat());
        };
        if !entry.is_text() {
            return Self::own(entry, holidays);
        }
        match entry.text()? {
            "it-arera" => Ok(Self::italian(holidays)),
            "none" => Ok(Self::flat()),
            other => Err(entry.error(format!(
                "{other:?} is not built in; write \"it-arera\", \"none\", or a table such as {{ day = {{ hours = \"07:00-23:00\" }}, night = \"rest\" }}"
            ))),
        }
    }

    fn flat() -> Self {
        Self {
            names: vec![None],
            grid: vec![0; CELLS],
            holidays: Vec::new(),
        }
    }

    fn italian(mut holidays: Vec<Holiday>) -> Self {
        holidays.extend(holidays::ITALIAN);
        let band = |(_, day, slot): (usize, usize, usize)| match (day, slot / 4) {
            (0..=4, 8..19) => 0,
            (0..=5, 7..23) => 1,
            _ => 2,
        };
        let names = ["F1", "F2", "F3"].map(|name| Some(name.to_owned())).into();
        Self {
            names,
            grid: (0..CELLS).map(parts).map(band).collect(),
            holidays,
        }
    }

    fn own(table: Entry<'_>, holidays: Vec<Holiday>) -> Result<Self> {
        let bands = table.entries()?;
        let mut grid = vec![None::<usize>; CELLS];
        let mut rest = None;
        let occurs = |cell: usize| !holidays.is_empty() || parts(cell).1 != HOLIDAY;
        for (index, &band) in bands.iter().enumerate() {
            if band.key.trim().is_empty() || band.key.contains(char::is_control) {
                return Err(table.error("give each band a name on one line"));
            } else if band.is_text() {
                if band.text()? != "rest" {
                    return Err(
                        band.error("write \"rest\", or times as in { days = \"mon-fri\", hours = \"08:00-20:00\" }")
                    );
                } else if let Some(other) = rest.replace(index) {
                    return Err(band.error(format!(
                        "`{}` already takes the rest; give one of them times",
                        bands[other].key
                    )));
                }
                continue;
            }
            for rule in one_or_more(band) {
                for cell in cells(rule)?.into_iter().filter(|&cell| occurs(cell)) {
                    if let Some(other) = grid[cell].replace(index).filter(|&other| other != index) {
                        let other = bands[other].key;
                        let when = describe(cell);
                        return Err(rule.error(format!(
                            "it overlaps `{other}` on {when}; give that time to one band"
                        )));
                    }
                }
            }
        }
        if let Some(hole) = (0..CELLS).find(|&cell| occurs(cell) && grid[cell].or(rest).is_none()) {
            return Err(table.error(format!(
                "no band covers {}; add that time to a band, or make one band \"rest\"",
                describe(hole)
            )));
        }
        Ok(Self {
            names: bands.iter().map(|band| Some(band.key.to_owned())).collect(),
            grid: grid
                .into_iter()
                .map(|band| band.or(rest).unwrap_or_default())
                .collect(),
            holidays,
        })
    }

    /// The index in `names` of the band in force when the wall clock shows this.
    pub fn at(&self, local: DateTime) -> usize {
        let is_holiday = self
            .holidays
            .iter()
            .any(|holiday| holiday.falls_on(local.date()));
        let day = if is_holiday {
            HOLIDAY
        } else {
            local.weekday().to_monday_zero_offset() as usize
        };
        self.grid[cell(
            local.month() as usize - 1,
            day,
            (local.hour() * 4 + local.minute() / 15) as usize,
        )]
    }

    /// The index of the band called `name`, which was written at `entry`.
    pub(super) fn find(&self, entry: Entry<'_>, name: &str) -> Result<usize> {
        self.names
            .iter()
            .position(|known| known.as_deref() == Some(name))
            .ok_or_else(|| {
                let hint = match self.names.as_slice() {
                    [None] => {
                        "add `bands` to it, or give one price, as in energy = \"0.25\"".to_owned()
                    }
                    names => did_you_mean(name, names.iter().flatten().map(String::as_str)),
                };
                entry.error(format!("this tariff has no band {name:?}; {hint}"))
            })
    }
}

/// What one `{ days, hours, months }` covers; a key left out means all.
fn cells(rule: Entry<'_>) -> Result<Vec<usize>> {
    let rule = rule.section(&["days", "hours", "months"])?;
    let chosen = |key: &str,
                  count: usize,
                  read: fn(&str) -> Option<Vec<usize>>,
                  example: &str|
     -> Result<Vec<usize>> {
        let Some(entry) = rule.get(key) else {
            return Ok((0..count).collect());
        };
        let mut chosen = vec![false; count];
        for item in one_or_more(entry) {
            let text = if item.is_text() {
                item.string()?
            } else {
                item.integer(0..=99)?.to_string()
            };
            for part in text.split(',').map(str::trim) {
                let found = read(part)
                    .ok_or_else(|| item.error(format!("{part:?} is not understood; {example}")))?;
                found.into_iter().for_each(|index| chosen[index] = true);
            }
        }
        if !chosen.contains(&true) {
            return Err(entry.error(format!("the list is empty; {example}")));
        }
        Ok((0..count).filter(|&index| chosen[index]).collect())
    };
    let months = chosen(
        "months",
        MONTHS,
        months,
        "write months as in \"nov-mar\" or \"jul, aug\"",
    )?;
    let days = chosen(
        "days",
        DAYS.len(),
        days,
        "write days as in \"mon-fri\" or \"sat, sun, holiday\"",
    )?;
    let slots = chosen(
        "hours",
        SLOTS,
        slots,
        "write two different times on the quarter-hour, as in \"08:00-19:30\"",
    )?;
    let starts = months
        .iter()
        .flat_map(|&month| days.iter().map(move |&day| cell(month, day, 0)));
    Ok(starts
        .flat_map(|start| slots.iter().map(move |slot| start + slot))
        .collect())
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

fn days(text: &str) -> Option<Vec<usize>> {
    if named(text, &DAYS) == Some(HOLIDAY) {
        return Some(vec![HOLIDAY]);
    }
    cycle(text, HOLIDAY, |day| named(day, &DAYS[..HOLIDAY]))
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

fn slots(text: &str) -> Option<Vec<usize>> {
    let slot = |time: &str| {
        let (hour, minute) = time.trim().split_once(':').unwrap_or((time.trim(), "0"));
        let hour = usize::from(hour.parse::<u8>().ok()?);
        let minute = usize::from(minute.parse::<u8>().ok()?);
        Some(hour * 4 + minute / 15)
            .filter(|&slot| minute < 60 && minute % 15 == 0 && slot <= SLOTS)
    };
    let (start, end) = text.split_once(['-', '–'])?;
    let start = slot(start)? % SLOTS;
    let end = slot(end)?;
    let unwrapped_end = if end < start { end + SLOTS } else { end };
    (start != end).then(|| (start..unwrapped_end).map(|slot| slot % SLOTS).collect())
}
