//! Commands and flags, with their help.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use clap::{
    Args, Parser, Subcommand,
    builder::{PossibleValuesParser, TypedValueParser},
};

use crate::{
    config::{BrokerUrl, Web},
    export::{Format, intervals::Every},
    modbus::Endpoint,
    model::{Group, Named},
};

pub fn choice<T: Named + Send + Sync>() -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(T::ALL.iter().map(|choice| choice.name()))
        .try_map(|name| T::from_name(&name))
}

pub fn duration(text: &str) -> Result<Duration, String> {
    let fitting = humantime::parse_duration(text)
        .ok()
        .filter(|duration| !duration.is_zero() && duration.as_secs() < 400 * 86_400);
    fitting.ok_or_else(|| "give a duration with its unit, such as 500ms, 20s or 5m".to_owned())
}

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

#[derive(Args)]
#[command(next_help_heading = "Options for every command")]
pub struct Options {
    /// The configuration [default: ./meterlog.toml, then /etc/meterlog/meterlog.toml]
    #[arg(
        short,
        long,
        global = true,
        env = "METERLOG_CONFIG",
        hide_env_values = true,
        value_name = "FILE"
    )]
    pub config: Option<PathBuf>,
    /// The form of the result; lists add csv, exports xlsx, and bills html
    #[arg(short, long, global = true, value_parser = choice::<Format>())]
    pub format: Option<Format>,
    /// Write the result to this file, whole or not at all
    #[arg(short, long, global = true, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Write CSV with semicolons and decimal commas, for European spreadsheets
    #[arg(long, global = true)]
    pub decimal_comma: bool,
    /// Log in more detail
    #[arg(short, long, global = true)]
    pub verbose: bool,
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
    #[command(after_help = "Example:\n  meterlog status --format json")]
    Status,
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
    /// Add counter readings or history from a CSV file, all or nothing
    Import(super::import::ImportArgs),
    /// Send stored records to an uplink again
    Replay(super::replay::ReplayArgs),
    /// Make statements for the tenants
    Bill(super::bill::BillArgs),
    /// Commission a meter, or record its replacement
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
    },
}

#[derive(Args)]
pub struct Range {
    /// A date or a date and time, in the site's zone unless it has an offset
    #[arg(long, value_name = "WHEN")]
    pub from: Option<String>,
    /// The end, which is not included
    #[arg(long, value_name = "WHEN")]
    pub to: Option<String>,
}

#[derive(Args)]
pub struct Filter {
    /// Only this meter
    #[arg(short, long)]
    pub meter: Option<String>,
    #[command(flatten)]
    pub range: Range,
}

#[derive(Args)]
pub struct DemoArgs {
    /// Where the demo keeps its configuration and database
    #[arg(long, default_value = "meterlog-demo")]
    pub dir: PathBuf,
    /// How long it runs
    #[arg(long, default_value = "20s", value_parser = duration)]
    pub duration: Duration,
    /// Send to this broker, not to the built-in receiver
    #[arg(long, value_name = "URL")]
    pub broker: Option<String>,
    /// Where the dashboard listens [default: 127.0.0.1:8080, or a free port]
    #[arg(long, value_name = "ADDR", value_parser = Web::address)]
    pub listen: Option<SocketAddr>,
}

impl DemoArgs {
    /// Parsed here, since clap would repeat a password in its error.
    pub fn broker(&self) -> Result<Option<BrokerUrl>, String> {
        self.broker
            .as_deref()
            .map(str::parse)
            .transpose()
            .map_err(|why| format!("--broker: {why}"))
    }
}

#[derive(Args)]
pub struct ReadArgs {
    pub meter: String,
    /// Which channels; may be repeated [default: energy, demand, live]
    #[arg(short, long, value_delimiter = ',', value_parser = choice::<Group>())]
    pub group: Vec<Group>,
    /// Show the frames on stderr
    #[arg(long)]
    pub trace: bool,
    /// Read again and again until Ctrl-C, every 2s or as given
    #[arg(short, long, value_name = "INTERVAL", num_args = 0..=1, default_missing_value = "2s", value_parser = duration)]
    pub watch: Option<Duration>,
}

#[derive(Args)]
pub struct ProfilesArgs {
    /// A built-in name, or the path of a profile file to check
    pub name: Option<String>,
    /// Print the built-in profile's TOML
    #[arg(long, requires = "name")]
    pub source: bool,
}

#[derive(Args)]
pub struct SimulateArgs {
    /// A name to link to the pseudo-terminal, or tcp://host:port or rtu+tcp://host:port to listen on
    #[arg(long)]
    pub port: Option<Endpoint>,
    /// A meter, as ADDRESS=PROFILE; may be repeated [default: those in --config, or one of each family]
    #[arg(short, long, value_name = "ADDRESS=PROFILE")]
    pub meter: Vec<String>,
}
