//! A believable three-phase load whose energy is a closed formula, so that history and live values agree.

use std::f64::consts::TAU;

use crate::model::{
    channel::ACTIVE_EXPORT,
    time::{DAY, HOUR},
};

/// The counters start from about nothing here, in 2024.
const COUNTING_SINCE: f64 = 1_704_067_200.0;
const POWER_FACTOR: f64 = 0.92;

/// The sun shines for twelve hours from this time, in UTC.
const SUNRISE: f64 = 5.0 * HOUR as f64;

/// All that one meter sees.
#[derive(Clone, Debug, Default)]
pub struct Load {
    pub circuits: Vec<Circuit>,
    /// The peak of a roof behind it, which gives less than the circuits draw.
    pub sun_used_kw: f64,
    /// The peak of a roof that feeds out through it.
    pub sun_exported_kw: f64,
}

/// The share of its peak that a roof gives, and its hours at that peak so far.
fn sunshine(time: f64) -> (f64, f64) {
    let half_day = DAY as f64 / 2.0;
    let since = (time - COUNTING_SINCE - SUNRISE).max(0.0);
    let days = (since / DAY as f64).floor();
    let angle = TAU * (since % DAY as f64).min(half_day) / half_day;
    let seconds = half_day / 2.0 * (days + (angle - angle.sin()) / TAU);
    ((1.0 - angle.cos()) / 2.0, seconds / HOUR as f64)
}

#[derive(Clone, Copy, Debug)]
pub struct Circuit {
    pub mean_kw: f64,
    /// Makes each meter's ripple its own.
    pub seed: u8,
}

impl Circuit {
    /// Each wave's share of the mean, its period in seconds, and when it peaks. The shares add up to less than 1.
    fn waves(self) -> [(f64, f64, f64); 6] {
        let day = DAY as f64;
        let hour = HOUR as f64;
        let own = f64::from(self.seed);
        [
            (0.46, day, (11.0 + own % 3.0) * hour),
            (0.12, day / 2.0, (9.0 + own % 4.0) * hour),
            // 1970 began on a Thursday, so the week peaks on Wednesday.
            (0.19, 7.0 * day, 6.5 * day),
            (0.08, 3.1 * day + own * hour, 0.0),
            (0.07, 2.3 * hour + own * 400.0, 0.0),
            (0.03, 47.0 + own, 0.0),
        ]
    }

    fn kw(self, time: f64) -> f64 {
        self.mean_kw
            * (1.0
                + self
                    .waves()
                    .iter()
                    .map(|(share, period, peak)| share * (TAU * (time - peak) / period).cos())
                    .sum::<f64>())
    }

    fn kwh(self, time: f64) -> f64 {
        let swing: f64 = self
            .waves()
            .iter()
            .map(|(share, period, peak)| {
                share * period / TAU * (TAU * (time - peak) / period).sin()
            })
            .sum();
        (self.mean_kw * (time - COUNTING_SINCE + swing) / HOUR as f64).max(0.0)
    }
}

impl Load {
    pub fn of(circuit: Circuit) -> Self {
        Self {
            circuits: vec![circuit],
            ..Self::default()
        }
    }

    pub fn kw(&self, time: f64) -> f64 {
        let drawn: f64 = self.circuits.iter().map(|circuit| circuit.kw(time)).sum();
        drawn - (self.sun_used_kw + self.sun_exported_kw) * sunshine(time).0
    }

    fn kwh(&self, time: f64) -> f64 {
        let drawn: f64 = self.circuits.iter().map(|circuit| circuit.kwh(time)).sum();
        drawn - self.sun_used_kw * sunshine(time).1
    }

    /// What a meter would show on this channel.
    pub fn value(&self, channel: &str, time: f64) -> f64 {
        let has = |part: &str| channel.contains(part);
        let phase = ["_l1", "_l2", "_l3"].iter().position(|tag| has(tag));
        let share = phase.map_or(1.0, |phase| [0.35, 0.33, 0.32][phase]);
        let kind = match channel.rsplit('_').next() {
            Some("kvar" | "kvarh") => POWER_FACTOR.acos().tan(),
            Some("kva" | "kvah") => 1.0 / POWER_FACTOR,
            _ => 1.0,
        };
        let is_extreme = channel.starts_with("max_") || has("_max_");
        let kw = if is_extreme {
            1.9 * self
                .circuits
                .iter()
                .map(|circuit| circuit.mean_kw)
                .sum::<f64>()
        } else {
            self.kw(if has("demand") {
                (time / 900.0).floor() * 900.0
            } else {
                time
            })
        };
        let volts = 231.0 + 2.0 * (time / 97.0 + phase.unwrap_or(0) as f64).sin();
        let order = channel
            .strip_prefix("harmonic_")
            .and_then(|rest| rest.split('_').next()?.parse::<f64>().ok());
        let harmonic = order.map_or(1.0, |order| if order == 1.0 { 1.0 } else { 0.1 / order });
        match channel.rsplit('_').next() {
            _ if channel == ACTIVE_EXPORT => self.sun_exported_kw * sunshine(time).1,
            Some("kwh" | "kvarh" | "kvah") if has("export") => 0.0,
            Some("kwh" | "kvarh" | "kvah") if has("_t1_") || has("_t2_") => {
                kind * self.kwh(time) / 2.0
            }
            Some("kwh" | "kvarh" | "kvah") if has("partial") || has("secondary") || has("_t") => {
                kind * self.kwh(time) / 40.0
            }
            Some("kwh" | "kvarh" | "kvah") => kind * self.kwh(time),
            Some("kw") if !has("demand") => share * kw,
            Some("kw" | "kvar" | "kva") => kind * share * kw.abs(),
            Some("v") if phase.is_none() || channel.matches("_l").count() == 2 => {
                volts * 3f64.sqrt()
            }
            Some("v") => volts * harmonic,
            Some("a") if has("_n_") => 0.03 * kw.abs(),
            Some("a") => {
                harmonic * phase.map_or(1.0 / 3.0, |_| share) * kw.abs() * 1000.0
                    / POWER_FACTOR
                    / volts
            }
            Some("hz") => 50.0 + 0.04 * (time / 41.0).sin(),
            Some("percent") => 3.0,
            _ if has("power_factor") || has("cos_phi") => POWER_FACTOR,
            _ if has("phase_sequence") => 1.0,
            _ => 0.0,
        }
    }
}
