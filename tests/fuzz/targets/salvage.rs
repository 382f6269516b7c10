//! Whatever is written over a database, a salvage ends, and gives a file whose records can all be read.
#![no_main]

use std::sync::LazyLock;

use meterlog::{
    model::Time,
    store::{Database, salvage},
};

/// With readings in both forms, gaps and events.
static SOUND: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let fixture = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../fixtures/format-2/meterlog.db.gz"
    );
    let unpacked = std::process::Command::new("gzip")
        .args(["-dc", fixture])
        .output();
    unpacked.unwrap().stdout
});

libfuzzer_sys::fuzz_target!(|edits: Vec<(u8, u16, u8)>| {
    let mut bytes = SOUND.clone();
    for (page, at, byte) in edits {
        let at = (usize::from(page) * 2048 + usize::from(at) % 2048) % bytes.len();
        bytes[at] = byte;
    }
    let path = std::env::temp_dir().join(format!("meterlog-fuzz-{}.db", std::process::id()));
    std::fs::write(&path, bytes).unwrap();
    let target = Database::temporary().unwrap();
    if let Ok(salvaged) = target.transact(|| salvage::copy(&path, &target, Time::EARLIEST)) {
        target.full_check().unwrap();
        target.stream().unwrap();
        assert_eq!(
            meterlog::store::records::count(&target),
            Ok(salvaged.kept_records)
        );
    }
    std::fs::remove_file(path).unwrap();
});
