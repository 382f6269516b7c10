//! Green Button.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut settings = meterlog_fuzz::for_main();
    settings.layout = Some("green-button".into());
    meterlog_fuzz::import(bytes, &settings);
});
