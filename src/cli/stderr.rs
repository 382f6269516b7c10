//! Messages for the person at the terminal.

use std::io::Write;

/// Writes a line to stderr. Unlike `eprintln!`, it does not panic when that is closed.
pub fn say(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
