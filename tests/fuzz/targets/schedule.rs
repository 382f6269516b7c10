//! A schedule that parses agrees with itself on its slots, also where the clocks change.
#![no_main]

use meterlog::{model::Time, schedule::Schedule};
use meterlog_fuzz::zones;

/// Shortly before both of Rome's changes in 2026, and before the day that Apia left out.
const STARTS: [Time; 3] = [
    Time(1_774_745_990),
    Time(1_792_889_990),
    Time(1_325_239_190),
];

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Ok(schedule) = Schedule::parse(text, zones()[text.len() % zones().len()]) else {
        return;
    };
    for start in STARTS {
        let mut last = start;
        for (count, slot) in (1..=3).zip(schedule.upcoming(start)) {
            assert!(slot > last);
            assert_eq!(schedule.at_or_before(slot), Some(slot));
            assert_eq!(
                schedule
                    .slots(start, slot)
                    .map(|slots| (slots.count, slots.last)),
                Some((count, slot))
            );
            last = slot;
        }
    }
});
