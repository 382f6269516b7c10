//! Any file is refused, or gives rows of known meters within the period that its summary names.
#![no_main]

use std::sync::LazyLock;

use meterlog::{
    config::Config,
    import::{Settings, Source, parse},
};

static CONFIG: LazyLock<Config> = LazyLock::new(|| {
    let text = "[site]\ntimezone = \"Europe/Rome\"\n[[meter]]\nname = \"main\"\n[[meter]]\nname = \"shop\"";
    Config::parse(text, "/nonexistent/meterlog.toml".as_ref()).unwrap()
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(source) = Source::spool(bytes) else {
        return;
    };
    let mut times = Vec::new();
    let outcome = parse(
        &source,
        &CONFIG,
        &Settings::default(),
        &mut |_, meter, time, _| {
            assert!(CONFIG.meter(meter).is_ok());
            times.push(time);
            Ok(())
        },
        &mut |_, _| {},
    );
    if let Ok(parsed) = outcome {
        assert!(
            times
                .iter()
                .all(|time| (parsed.first..=parsed.last).contains(time))
        );
    }
});
