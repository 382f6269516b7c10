//! The model's meter. Each of its two blocks of registers holds the true time at which it was read,
//! so every stored reading can be checked to the last digit.

use std::{collections::BTreeMap, ops::Range};

pub const QUARTER: i64 = 900;
pub const MOST_WH: i64 = 7500;
const LEAST_WH: i64 = 2500;
const FIRST_WH: i64 = 90_000_000;

pub const PROFILE: &str = r#"
description = "The simulation's meter"

[modbus]
spans = [[0, 3], [100, 103]]

[channels]
active_import_kwh = { at = 0, type = "u32", scale = 0.001 }
counted_at_s = { at = 2, type = "u32", scale = 1, group = "demand" }
active_power_kw = { at = 100, type = "u32", scale = 0.004 }
measured_at_s = { at = 102, type = "u32", scale = 1, group = "live" }
"#;

pub struct Meter {
    start: i64,
    /// The Wh that were used before each quarter-hour since the start.
    levels: Vec<i64>,
    pub is_silent: bool,
    pub sends_zero: bool,
    /// The times in which the counter showed what it did at their beginning.
    pub frozen: Vec<Range<i64>>,
    /// When the counter lost so many Wh.
    pub falls: Vec<(i64, i64)>,
    /// What the counter showed each time that it was read.
    pub shown: BTreeMap<i64, Vec<i64>>,
}

impl Meter {
    pub fn new(start: i64, rng: &mut fastrand::Rng) -> Self {
        let next = |level: &i64| Some(level + rng.i64(LEAST_WH..=MOST_WH));
        Self {
            start: start / QUARTER * QUARTER,
            levels: std::iter::successors(Some(FIRST_WH), next)
                .take(96 * 150)
                .collect(),
            is_silent: false,
            sends_zero: false,
            frozen: Vec::new(),
            falls: Vec::new(),
            shown: BTreeMap::new(),
        }
    }

    /// It advances at the end of each quarter-hour, so a reading that is a second late is still exact.
    pub fn level(&self, time: i64) -> i64 {
        self.levels[((time - self.start) / QUARTER) as usize]
    }

    pub fn used_in_quarter(&self, time: i64) -> i64 {
        self.level(time + QUARTER) - self.level(time)
    }

    pub fn read(&mut self, register: u16, now: i64) -> Option<[u32; 2]> {
        let value = match register {
            0 => {
                let stands_since = self.frozen.iter().find(|it| it.contains(&now));
                let lost: i64 = self
                    .falls
                    .iter()
                    .filter(|(at, _)| *at <= now)
                    .map(|(_, wh)| wh)
                    .sum();
                let level = self.level(stands_since.map_or(now, |it| it.start)) - lost;
                let shown = if self.sends_zero { 0 } else { level };
                self.shown.entry(now).or_default().push(shown);
                shown
            }
            _ => self.used_in_quarter(now),
        };
        (!self.is_silent).then_some([value as u32, now as u32])
    }
}
