use std::process::ExitCode;

fn main() -> ExitCode {
    meterlog::cli::main(std::env::args_os())
}
