//! Builders that the unit tests share.

pub mod estate;
pub mod logger;

use std::sync::Arc;

use proptest::test_runner::{Config, RngSeed};

use crate::{
    model::{Basis, Cell, Column, Exact, Reading, Shape, Source, Time, Zone},
    schedule::{Boot, ClockReading},
};

pub fn seeded() -> Config {
    Config {
        rng_seed: RngSeed::Fixed(485),
        failure_persistence: None,
        ..Config::default()
    }
}

pub fn exact(text: &str) -> Exact {
    text.parse().unwrap()
}

pub fn at(text: &str) -> Time {
    text.parse().unwrap()
}

pub fn rome() -> Zone {
    "Europe/Rome".parse().unwrap()
}

pub fn minute(n: i64) -> Time {
    at("2026-10-01T10:00Z") + 60 * n
}

/// In the boot that began at minute `booted`, on a clock that is `error` seconds off.
pub fn clock(booted: i64, now: Time, error: i64, is_vouched: bool) -> ClockReading {
    let boot = Boot {
        id: booted.to_string(),
        began_ms: (minute(booted) + error).millis(),
    };
    ClockReading {
        boot,
        now: now + error,
        is_vouched,
    }
}

pub fn vouched(now: Time) -> ClockReading {
    clock(0, now, 0, true)
}

/// A site whose job `billing` reads the meter `main`.
pub fn one_meter(schedule: &str) -> Arc<crate::config::Config> {
    let text = format!(
        "[site]\ntimezone = \"UTC\"\n[[bus]]\nname = \"b\"\nport = \"p\"\n\
         [[meter]]\nname = \"main\"\nbus = \"b\"\naddress = 1\nprofile = \"npm\"\n\
         [[job]]\nname = \"billing\"\nschedule = \"{schedule}\""
    );
    Arc::new(crate::config::Config::parse(&text, "/site/meterlog.toml".as_ref()).unwrap())
}

pub fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace()
        .map(|byte| u8::from_str_radix(byte, 16).unwrap())
        .collect()
}

pub fn reading(meter: &str, time: Time, values: &[(&str, &str)]) -> Reading {
    let columns = values
        .iter()
        .map(|(channel, _)| Column::plain(*channel))
        .collect();
    let shape = Shape {
        meter: meter.into(),
        job: "billing".into(),
        source: Source::Polled,
        basis: Basis::default(),
        columns,
    };
    let cells = values
        .iter()
        .map(|(_, value)| Cell::Value(exact(value)))
        .collect();
    Reading {
        shape: Arc::new(shape),
        time,
        delay_ms: 0,
        cells,
    }
}
