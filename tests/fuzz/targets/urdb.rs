//! Any record is refused, or gives one tariff and no other table.
#![no_main]

use meterlog::urdb::{Wanted, convert};

libfuzzer_sys::fuzz_target!(|json: &str| {
    let wanted = Wanted {
        name: "us",
        label: None,
        currency: None,
    };
    if let Ok(converted) = convert(json, &wanted) {
        let mut tables = converted.toml.lines().filter(|it| it.starts_with('['));
        assert_eq!(tables.next(), Some("[[tariff]]"));
        assert!(tables.all(|it| it == "[[tariff.charge]]"));
    }
});
