//! `meterlog demo` as a Cargo example. An example is built with the tests' dependencies and their
//! features, so `cargo test` finds everything built.

use std::{ffi::OsString, process::ExitCode};

fn main() -> ExitCode {
    let command = ["meterlog", "demo"].map(OsString::from);
    meterlog::cli::main(command.into_iter().chain(std::env::args_os().skip(1)))
}
