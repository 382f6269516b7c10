//! The tree of commands, with their help.

use std::path::PathBuf;

use clap::{Parser, Subcommand};

use super::args::{DemoArgs, Filter, Options, ProfilesArgs, ReadArgs, SimulateArgs, choice};
use crate::export::intervals::{Every, parse_counter};

/// Reads energy meters over Modbus, stores exact readings in SQLite, forwards them over MQTT and bills tenants.
#[derive(Parser)]
#[command(
    name = "meterlog",
    version,
    after_help = "Examples:
  meterlog demo                  See it work, with no meter and no set-up
  meterlog scan --port PORT      Find the meters on a bus
  meterlog check                 Validate the configuration
  meterlog read main             Read one meter now
  meterlog run                   Log until stopped

Exit codes: 0 success, 1 a failure at run time, 2 bad usage, configuration or input."
)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub options: Options,
}

#[derive(Subcommand)]
pub enum Command {
    /// Run the real logger on a simulated switchboard, with no set-up
    #[command(
        after_help = "Examples:\n  meterlog demo\n  meterlog demo --duration 10m --broker mqtt://localhost:1883"
    )]
    Demo(DemoArgs),
    /// Log until stopped; SIGHUP reloads the configuration
    #[command(after_help = "Example:\n  meterlog --config site.toml run")]
    Run,
    /// Validate the configuration, and show each job's requests, bus time and next slots
    #[command(after_help = "Example:\n  meterlog check --format json")]
    Check,
    /// Find the meters on a bus, by reading only, and print their configuration
    Scan(super::scan::ScanArgs),
    /// Read a meter now, without storing the reading, and point out wiring faults
    #[command(
        after_help = "Examples:\n  meterlog read main\n  meterlog read main --watch 5s\n  meterlog read main --group energy --format json"
    )]
    Read(ReadArgs),
    /// Show whether all is well; exits 1 if not
    #[command(
        after_help = "Examples:\n  meterlog status --format json\n  meterlog status --acknowledge"
    )]
    Status {
        /// First end the problems about past losses, accept meters that seem to be swapped, and record that
        #[arg(long)]
        acknowledge: bool,
    },
    /// Try the routes by which alarms are told
    #[command(subcommand, after_help = "Example:\n  meterlog notify test")]
    Notify(super::notify::Notify),
    /// List the slots that have no reading, with their causes
    #[command(after_help = "Example:\n  meterlog gaps --meter main --from 2026-10-01")]
    Gaps(Filter),
    /// List what happened to meters, counters and the clock
    #[command(after_help = "Example:\n  meterlog events --from 2026-10-01 --format csv")]
    Events(Filter),
    /// Write stored data as CSV, JSON or XLSX
    #[command(
        subcommand,
        after_help = "Example:\n  meterlog export readings --meter main --output main.csv"
    )]
    Export(Export),
    /// Add history or hand readings from a CSV, XLSX, XML or ZIP file, or undo that
    Import(Box<super::import::ImportArgs>),
    /// List the imports and hand readings, with the ids that undo them
    #[command(after_help = "Example:\n  meterlog imports --format csv")]
    Imports,
    /// Send stored records to an uplink again
    Replay(super::replay::ReplayArgs),
    /// Make statements for the tenants, or issue them as invoices
    Bill(super::bill::BillArgs),
    /// Show where each parent meter's energy went, and what nobody pays for
    #[command(after_help = "Example:\n  meterlog balance --month 2026-10")]
    Balance(super::bill::When),
    /// Explain, compare and import tariffs
    #[command(
        subcommand,
        after_help = "Examples:\n  meterlog tariff show business\n  meterlog tariff compare --tenant Bakery"
    )]
    Tariff(super::tariff::Tariff),
    /// List, show, correct and mail the invoices
    Invoices(super::invoices::InvoicesArgs),
    /// Commission a meter, or record a hand reading or a replacement
    #[command(subcommand)]
    Meter(super::meter::Meter),
    /// Look after the database
    #[command(
        subcommand,
        after_help = "Examples:\n  meterlog db verify\n  meterlog db backup /mnt/usb/meterlog.db"
    )]
    Db(super::db::Db),
    /// Feed PostgreSQL from a fleet of loggers, and confirm what is stored
    Collect(super::collect::CollectArgs),
    /// List the built-in meter profiles, or show one
    #[command(
        after_help = "Examples:\n  meterlog profiles\n  meterlog profiles ime-nemo-96hd\n  meterlog profiles npm --source > my-meter.toml"
    )]
    Profiles(ProfilesArgs),
    /// Serve simulated meters on a pseudo-terminal or a TCP port
    #[command(
        after_help = "Examples:\n  meterlog simulate --port /tmp/ttySIM\n  meterlog simulate --port tcp://127.0.0.1:5020 --meter 1=npm --meter 2=ime-nemo-96hd"
    )]
    Simulate(SimulateArgs),
    /// Print shell completions
    #[command(
        after_help = "Example:\n  meterlog completions bash > ~/.local/share/bash-completion/completions/meterlog"
    )]
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder, for packages
    #[command(hide = true)]
    Man { folder: PathBuf },
}

#[derive(Subcommand)]
pub enum Export {
    /// Readings, in order of time, with a column for each channel
    #[command(
        after_help = "Example:\n  meterlog export readings --meter main --from 2026-10-01 --to 2026-11-01 --output october.xlsx"
    )]
    Readings(Filter),
    /// Energy used per interval, in local time, each with its quality
    #[command(
        after_help = "Example:\n  meterlog export intervals --every 1d --from 2026-10-01 --decimal-comma --output days.csv"
    )]
    Intervals {
        #[command(flatten)]
        filter: Filter,
        /// The length of an interval
        #[arg(long, default_value = "15m", value_parser = choice::<Every>())]
        every: Every,
        /// Add a column for this counter, such as water_m3; may be repeated
        #[arg(long, value_name = "CHANNEL", value_parser = parse_counter)]
        counter: Vec<String>,
    },
}
