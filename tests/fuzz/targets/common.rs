//! What the targets share.

use meterlog::model::Zone;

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
