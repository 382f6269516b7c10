//! A number or a time that parses is written so that it parses to the same again.
#![no_main]

use meterlog::model::{Exact, Span, Time};
use meterlog_fuzz::zones;

libfuzzer_sys::fuzz_target!(|text: &str| {
    if let Ok(number) = text.parse::<Exact>() {
        assert_eq!(number.to_string().parse().ok(), Some(number));
        assert!(number.checked_add(-number).is_none_or(Exact::is_zero));
        assert!(
            number
                .checked_mul(number)
                .is_none_or(|square| !square.is_negative())
        );
        assert!(
            number
                .in_units_of(-6)
                .is_none_or(|units| number.rounded_to(-6) == Some(units))
        );
    }
    for zone in zones() {
        if let Ok(time) = Time::parse(text, zone) {
            assert_eq!(time.to_string().parse().ok(), Some(time));
            time.in_zone(zone);
        }
        let _ = Span::parse(Some(text), None, zone);
    }
});
