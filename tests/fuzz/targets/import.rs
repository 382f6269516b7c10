//! Tables, known or not, and ZIP files. The input's length chooses the flags.
#![no_main]

use meterlog::import::{Settings, Stamps, Values};
use meterlog_fuzz::{for_main, import};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let by_flags = |values, unit: &str, columns: &[&str]| Settings {
        values: Some(values),
        stamps: Some(Stamps::End),
        unit: unit.parse().ok(),
        columns: columns.iter().map(|it| it.parse().unwrap()).collect(),
        ..for_main()
    };
    let settings = match bytes.len() % 6 {
        0 | 1 => Settings::default(),
        2 | 3 => for_main(),
        4 => by_flags(Values::Power, "W", &["3=net"]),
        _ => by_flags(
            Values::Interval,
            "kWh",
            &["1=time", "2=end", "3=active_import_kwh"],
        ),
    };
    import(bytes, &settings);
});
