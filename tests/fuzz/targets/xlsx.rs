//! The input's lines are the members of an XLSX, since no mutation of a packed one would pass its checksums.
#![no_main]

use std::io::{Cursor, Write};

use zip::{CompressionMethod, ZipWriter, write::SimpleFileOptions};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let names = [
        "workbook.xml",
        "_rels/workbook.xml.rels",
        "styles.xml",
        "texts.xml",
        "sheet.xml",
    ];
    for (name, member) in names.iter().zip(bytes.split(|byte| *byte == b'\n')) {
        let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
        zip.start_file(format!("xl/{name}"), stored).unwrap();
        zip.write_all(member).unwrap();
    }
    meterlog_fuzz::import(&zip.finish().unwrap().into_inner(), &Default::default());
});
