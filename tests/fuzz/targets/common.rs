//! What the targets share.

use std::sync::LazyLock;

use meterlog::{
    config::Config,
    import::{Settings, Source, parse},
    model::Zone,
    store::Staging,
};

/// With changes of an hour, of half an hour, at midnight, and a day that never was.
pub fn zones() -> [Zone; 5] {
    [
        "UTC",
        "Europe/Rome",
        "Australia/Lord_Howe",
        "America/Santiago",
        "Pacific/Apia",
    ]
    .map(|name| name.parse().unwrap())
}

/// The input as TOML, unless a path in it could lead out of its folder: the fuzzer must open no file of the host.
pub fn confined_toml(bytes: &[u8]) -> Option<String> {
    let text = meterlog::document::text::decode(bytes)?;
    let escapes = ["\"/", "'/", "\n/", "..", "\\"];
    (!escapes.iter().any(|escape| text.contains(escape))).then_some(text)
}

/// Any file is refused, or gives rows of known meters within the period that its summary names, and intervals that do not overlap.
pub fn import(bytes: &[u8], settings: &Settings) {
    static CONFIG: LazyLock<Config> = LazyLock::new(|| {
        let text = "[site]\ntimezone = \"Europe/Rome\"\n[[meter]]\nname = \"main\"\n[[meter]]\nname = \"shop\"";
        Config::parse(text, "/nonexistent/meterlog.toml".as_ref()).unwrap()
    });
    let mut staging = Staging::new().unwrap();
    let read = |source| parse(&source, &CONFIG, settings, &mut staging, &mut |_, _| {});
    let Ok(parsed) = Source::spool(bytes).and_then(read) else {
        return;
    };
    staging.finish().unwrap();
    for (meter, staged) in staging.meters() {
        let span = staged.span().unwrap();
        assert!(
            CONFIG.meter(meter).is_ok() && parsed.first <= span.from && span.to <= parsed.last + 1
        );
        for series in staged.intervals.values() {
            let mut rows = staging.rows_of(series);
            let mut reached = parsed.first;
            while let Some(row) = rows.read().unwrap() {
                assert!(reached <= row.time);
                reached = row.interval().unwrap().span.to;
            }
        }
    }
}

pub fn for_main() -> Settings {
    Settings {
        meter: Some("main".into()),
        ..Settings::default()
    }
}
