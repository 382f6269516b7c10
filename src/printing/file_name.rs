//! A name for a statement's file that is safe on any file system, and is no other statement's.

use crc::{CRC_32_ISO_HDLC, Crc};

use crate::{billing::Statement, export::Format};

const MOST_BYTES_OF_A_NAME: usize = 100;

/// A text that loses something gains a checksum of itself, so that `A/B` and `A:B` stay apart.
fn harmless(text: &str) -> String {
    let is_safe = |sign: char| sign.is_alphanumeric() || " -_&',()".contains(sign);
    let mut safe = text.replace(|sign| !is_safe(sign), "_");
    safe.truncate(safe.floor_char_boundary(MOST_BYTES_OF_A_NAME));
    if safe != text {
        safe += &format!(
            "~{:08x}",
            Crc::<u32>::new(&CRC_32_ISO_HDLC).checksum(text.as_bytes())
        );
    }
    safe
}

pub fn file_name(statement: &Statement, format: Format) -> String {
    let Statement { from, to, .. } = statement;
    let start = match &statement.issue {
        // Numbers differ by their digits.
        Some(issue) => harmless(
            issue
                .number
                .replace(['/', '.'], "-")
                .trim_start_matches('-'),
        ),
        None if from.is_midnight() && to.is_midnight() => {
            format!("{} to {}", from.date(), to.last_day())
        }
        None => [from, to]
            .map(|it| it.time.utc().strftime("%FT%H%MZ").to_string())
            .join(" to "),
    };
    let ending = if format == Format::Table {
        "txt".to_owned()
    } else {
        format.to_string()
    };
    format!("{start} {}.{ending}", harmless(&statement.tenant))
}
