//! A layout file, and below a line `---` a table to read by it.
#![no_main]

libfuzzer_sys::fuzz_target!(|text: &str| {
    let (layout, table) = text.split_once("\n---\n").unwrap_or((text, ""));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, layout).unwrap();
    let mut settings = meterlog_fuzz::for_main();
    settings.layout = Some(file.path().display().to_string());
    meterlog_fuzz::import(table.as_bytes(), &settings);
});
