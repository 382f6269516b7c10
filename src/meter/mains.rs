//! What a meter on a live supply shows. Registers read under the wrong profile or byte order rarely do.

use std::ops::RangeInclusive;

pub const MAINS: [(&str, RangeInclusive<f64>); 4] = [
    ("frequency_hz", 45.0..=65.0),
    ("voltage_l1_v", 40.0..=500_000.0),
    ("voltage_l2_v", 40.0..=500_000.0),
    ("voltage_l3_v", 40.0..=500_000.0),
];
