//! Text files as editors and spreadsheets save them: UTF-8, UTF-16 or Windows-1252.

use std::{fs::File, io::Read, path::Path};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::model::{Failure, Result};

/// Reads a whole file of at most `limit` bytes.
pub fn read(path: &Path, limit: u64) -> Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(|error| unreadable(path, &error))?;
    if bytes.len() as u64 > limit {
        let message = format!(
            "{} is larger than the limit of {} KiB; check that it is the right file",
            path.display(),
            limit / 1024
        );
        return Err(Failure::input(message));
    }
    let text = decode(&bytes).ok_or_else(|| not_text(path))?;
    if utf16_of(&bytes).is_none() && std::str::from_utf8(&bytes).is_err() {
        tracing::warn!(
            "{} is read as Windows-1252; if its letters come out wrong, save it as UTF-8",
            path.display()
        );
    }
    Ok(text)
}

pub fn unreadable(path: &Path, error: &std::io::Error) -> Failure {
    Failure::input(format!(
        "cannot read {}: {error}; check the path and its permissions",
        path.display()
    ))
}

pub fn not_text(path: &Path) -> Failure {
    Failure::input(format!(
        "{} is not text in UTF-8, UTF-16 or Windows-1252; save it again as UTF-8",
        path.display()
    ))
}

/// UTF-16 shows in the first bytes: by its mark, or by the zero halves of ASCII letters.
pub fn utf16_of(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [0xFF, 0xFE, ..] | [1..=255, 0, ..] => Some(UTF_16LE),
        [0xFE, 0xFF, ..] | [0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

pub fn decode(bytes: &[u8]) -> Option<String> {
    let fallback = || {
        if std::str::from_utf8(bytes).is_ok() {
            UTF_8
        } else {
            WINDOWS_1252
        }
    };
    let (text, _, damaged) = utf16_of(bytes).unwrap_or_else(fallback).decode(bytes);
    (!damaged && !text.contains('\0')).then(|| text.replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_common_encoding_gives_the_same_text() {
        let little: Vec<u8> = "é = 1\r\n"
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect();
        let big: Vec<u8> = "\u{feff}é = 1\r"
            .encode_utf16()
            .flat_map(u16::to_be_bytes)
            .collect();
        for bytes in ["\u{feff}é = 1\r\n".as_bytes(), b"\xe9 = 1\n", &little, &big] {
            assert_eq!(decode(bytes).as_deref(), Some("é = 1\n"));
        }
    }

    #[test]
    fn binary_is_refused() {
        assert_eq!(decode(b"PK\x03\x04\0\0\x08"), None);
    }
}
