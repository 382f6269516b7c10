//! The command line. Results go to stdout; logs, progress and errors to stderr.

mod access;
mod args;
mod bill;
mod check;
mod collect;
mod commands;
mod context;
mod database;
mod db;
mod demo;
mod import;
mod import_summary;
mod invoices;
mod lists;
mod logging;
mod meter;
mod notify;
mod profiles;
mod progress;
mod read;
mod reading;
mod replace;
mod replay;
mod restore;
mod salvage;
mod scan;
mod scan_output;
mod simulate;
mod statements;
mod status;
mod stderr;
mod tariff;

use std::{ffi::OsString, io::Write, process::ExitCode};

use clap::{CommandFactory, Parser};
use commands::{Cli, Command, Export};
use context::Context;
use stderr::say;

use crate::{
    daemon::{
        self,
        control::{self, Request},
    },
    model::{Blame, Failure, Result},
};

/// The first of the `arguments` is the program's name.
pub fn main(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let Cli { options, command } = Cli::parse_from(arguments);
    logging::start(
        options.verbose,
        matches!(command, Command::Run | Command::Collect(_)),
    );
    let context = Context::new(options);
    match dispatch(command, &context).inspect_err(|failure| tell_logger(failure, &context)) {
        Ok(code) => code,
        Err(failure) if failure.blame == Blame::ReaderGone => ExitCode::SUCCESS,
        Err(failure) => {
            say(format_args!("error: {failure}"));
            ExitCode::from(if failure.blame == Blame::Input { 2 } else { 1 })
        }
    }
}

/// Damage that a command meets may lie where the logger never reads.
fn tell_logger(failure: &Failure, context: &Context) {
    if failure.blame == Blame::Damage
        && let Ok(config) = context.config()
    {
        let _ = control::ask::<()>(&config.storage.path, &Request::Damaged(failure.clone()));
    }
}

fn dispatch(command: Command, context: &Context) -> Result<ExitCode> {
    match command {
        Command::Status { acknowledge } => return status::run(context, acknowledge),
        Command::Notify(notify::Notify::Test) => return notify::test(context),
        Command::Run => daemon::serve(|| context.config()),
        Command::Collect(args) => collect::run(args),
        Command::Check => check::run(context),
        Command::Demo(args) => demo::run(&args),
        Command::Read(args) => read::run(context, &args),
        Command::Scan(args) => scan::run(context, &args),
        Command::Gaps(filter) => lists::gaps(context, &filter),
        Command::Events(filter) => lists::events(context, &filter),
        Command::Export(Export::Readings(filter)) => lists::readings(context, &filter),
        Command::Export(Export::Intervals {
            filter,
            every,
            counter,
        }) => lists::intervals(context, &filter, every, &counter),
        Command::Meter(command) => meter::run(context, command),
        Command::Db(command) => db::run(context, &command),
        Command::Import(args) => import::run(context, &args),
        Command::Imports => import::list(context),
        Command::Replay(args) => replay::run(context, &args),
        Command::Bill(args) => bill::run(context, &args),
        Command::Balance(when) => bill::balance(context, &when),
        Command::Tariff(command) => tariff::run(context, &command),
        Command::Invoices(args) => invoices::run(context, &args),
        Command::Profiles(args) => profiles::run(context, &args),
        Command::Simulate(args) => simulate::run(context, &args),
        Command::Man { folder } => Ok(clap_mangen::generate_to(Cli::command(), folder)?),
        Command::Completions { shell } => context.write(|out| {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "meterlog", &mut script);
            Ok(out.write_all(&script)?)
        }),
    }?;
    Ok(ExitCode::SUCCESS)
}
