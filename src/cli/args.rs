//! Flags, with their help, and the parsers that they share.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use clap::{
    Args,
    builder::{PossibleValuesParser, TypedValueParser},
};

use crate::{
    config::{BrokerUrl, Web},
    export::Format,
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
    /// The form of the result; lists add csv, exports xlsx, and bills html and pdf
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
    /// Give the meters these profiles, in their order: main, bakery, offices, workshop, roof
    #[arg(long, value_name = "PROFILE", value_delimiter = ',')]
    pub profile: Vec<String>,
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
