//! Any text is a configuration that can be planned, or an error.
#![no_main]

use meterlog::{config::Config, poll::BusPlan};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Some(text) = meterlog_fuzz::confined_toml(bytes) else {
        return;
    };
    if let Ok(config) = Config::parse(&text, "/nonexistent/meterlog.toml".as_ref()) {
        assert!(BusPlan::all(&config).len() <= config.buses.len());
        config.coverage_warnings(Default::default());
        config.billing.invoicing.warnings();
        for meter in &config.meters {
            config.limits(&meter.name);
        }
    }
});
