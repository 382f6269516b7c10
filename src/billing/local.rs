//! Times as a statement gives them.

use jiff::civil::{Date, DateTime};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::model::{Time, Zone, iso8601};

/// An instant with the offset that the site had, so that an invoice outlives a change of zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Local {
    pub time: Time,
    offset: i64,
}

impl Local {
    pub fn new(time: Time, zone: Zone) -> Self {
        Self {
            time,
            offset: time.offset_in(zone),
        }
    }

    pub fn wall(self) -> DateTime {
        (self.time + self.offset).utc()
    }

    pub fn date(self) -> Date {
        self.wall().date()
    }

    /// Of a period that ends here.
    pub fn last_day(self) -> Date {
        (self.time + self.offset - 1).utc().date()
    }

    pub fn is_midnight(self) -> bool {
        self.last_day() != self.date()
    }

    pub fn minute(self) -> String {
        self.wall().strftime("%F %H:%M").to_string()
    }
}

/// Whole days are given with the last one included, as people read them.
pub fn period(from: Local, to: Local) -> String {
    if from.is_midnight() && to.is_midnight() {
        format!("{} to {}", from.date(), to.last_day())
    } else {
        format!("{} to {}", from.minute(), to.minute())
    }
}

impl Serialize for Local {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let sign = if self.offset < 0 { '-' } else { '+' };
        let minutes = self.offset.abs() / 60;
        serializer.collect_str(&format_args!(
            "{}{sign}{:02}:{:02}",
            self.wall(),
            minutes / 60,
            minutes % 60
        ))
    }
}

impl<'de> Deserialize<'de> for Local {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match iso8601::parse_date_time(&String::deserialize(deserializer)?) {
            Some((wall, Some(offset))) => Ok(Self {
                time: Time::from_utc(wall) - offset,
                offset,
            }),
            _ => Err(de::Error::custom("not a time with an offset")),
        }
    }
}
