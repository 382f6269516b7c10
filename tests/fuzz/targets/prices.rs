//! Any file is refused, or gives prices in order of time of which no two overlap.
#![no_main]

use meterlog::import::{PriceList, Source, read_days, read_prices};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(source) = Source::spool(bytes) else {
        return;
    };
    let _ = read_days(&source);
    if let Ok(PriceList { rows, .. }) = read_prices(&source, "Europe/Rome".parse().unwrap()) {
        assert!(rows.iter().all(|row| row.span.from < row.span.to));
        assert!(rows.windows(2).all(|it| it[0].span.to <= it[1].span.from));
    }
});
