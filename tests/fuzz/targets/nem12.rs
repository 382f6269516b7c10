//! NEM12.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut settings = meterlog_fuzz::for_main();
    settings.layout = Some("nem12".into());
    meterlog_fuzz::import(bytes, &settings);
});
