//! What a meter on a live supply shows. Registers read under the wrong profile or byte order rarely do.

use std::ops::RangeInclusive;

use crate::model::channel;

pub const MAINS: [(&str, RangeInclusive<f64>); 4] = [
    ("frequency_hz", 45.0..=65.0),
    ("voltage_l1_v", 40.0..=500_000.0),
    ("voltage_l2_v", 40.0..=500_000.0),
    ("voltage_l3_v", 40.0..=500_000.0),
];

/// Whether any meter could show this, with or without a supply.
pub fn is_possible(channel: &str, value: f64) -> bool {
    value == 0.0
        || match channel::unit(channel) {
            "V" => (1e-6..=500_000.0).contains(&value),
            "A" => (1e-9..=100_000.0).contains(&value.abs()),
            "Hz" => (15.0..=500.0).contains(&value),
            "" => (1e-9..=1.05).contains(&value.abs()),
            _ => (1e-12..=1e11).contains(&value.abs()),
        }
}
