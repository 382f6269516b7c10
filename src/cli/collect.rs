//! `collect`.

use std::path::PathBuf;

use crate::model::{Failure, Result};

#[derive(clap::Args)]
#[command(after_help = "Examples:
  meterlog collect --broker mqtt://localhost --database postgres://meterlog@localhost/fleet
  meterlog collect --broker mqtts://broker.example.com --username collector --password-file mqtt-password \\
      --database 'postgres://meterlog@db.example.com/fleet?sslmode=require'")]
pub struct CollectArgs {
    /// mqtt://host:1883 or mqtts://host:8883
    #[arg(long, value_name = "URL")]
    broker: String,
    /// postgres://user@host:5432/name; the password may be in PGPASSWORD
    #[arg(
        long,
        value_name = "URL",
        env = "METERLOG_DATABASE",
        hide_env_values = true
    )]
    database: String,
    /// The loggers' topic prefix, with + in place of the site
    #[arg(long, value_name = "PREFIX", default_value = "meterlog/+")]
    topic: String,
    /// Collectors of one group share the batches among them
    #[arg(long, default_value = "meterlog", value_parser = group)]
    group: String,
    /// Subscribe plainly, for a broker without shared subscriptions
    #[arg(long, conflicts_with = "group")]
    unshared: bool,
    /// The user name at the broker
    #[arg(long)]
    username: Option<String>,
    /// A file that holds that user's password
    #[arg(long, value_name = "FILE", requires = "username")]
    password_file: Option<PathBuf>,
    /// The CAs that vouch for the broker [default: the system's]
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// A client certificate for the broker
    #[arg(long, value_name = "FILE", requires = "key_file")]
    cert_file: Option<PathBuf>,
    /// That certificate's key
    #[arg(long, value_name = "FILE", requires = "cert_file")]
    key_file: Option<PathBuf>,
    /// The CAs that vouch for PostgreSQL [default: the system's]
    #[arg(long, value_name = "FILE")]
    database_ca_file: Option<PathBuf>,
    /// Each collector needs its own [default: a random one]
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    client_id: Option<String>,
}

fn group(name: &str) -> Result<String, &'static str> {
    let is_level = !name.is_empty() && !name.contains(['/', '+', '#']);
    is_level
        .then(|| name.to_owned())
        .ok_or("give a name without /, + or #")
}

#[cfg(not(feature = "collect"))]
pub fn run(_: CollectArgs) -> Result<()> {
    Err(Failure::input(
        "this build is for loggers and leaves out `collect`; use the amd64 package, or `cargo install`",
    ))
}

#[cfg(feature = "collect")]
pub fn run(args: CollectArgs) -> Result<()> {
    use crate::{
        collect::{self, Address, Collector},
        config::{BrokerUrl, FileSetting, Login, Protocol, Secret},
        daemon,
        document::Place,
        uplink::MqttConnector,
    };

    let file = |flag: &str, path: Option<PathBuf>| {
        path.map(|path| FileSetting::new(path, Place::named(flag)))
    };
    let url: BrokerUrl = args
        .broker
        .parse()
        .map_err(|why| Failure::input(format!("--broker: {why}")))?;
    if !url.tls && (args.ca_file.is_some() || args.cert_file.is_some()) {
        return Err(Failure::input(
            "--ca-file and --cert-file are for TLS; begin --broker with mqtts://",
        ));
    }
    let collector = Collector {
        login: Login {
            url,
            username: args.username.map(Secret::new),
            password: None,
            password_file: file("--password-file", args.password_file),
            ca_file: file("--ca-file", args.ca_file),
            identity: file("--cert-file", args.cert_file).zip(file("--key-file", args.key_file)),
            alpn: None,
            protocol: Protocol::Auto,
            keep_alive: std::time::Duration::from_secs(60),
        },
        client_id: args
            .client_id
            .unwrap_or_else(|| format!("collect{:016x}", fastrand::u64(..))),
        topics: args
            .topic
            .parse()
            .map_err(|why| Failure::input(format!("--topic: {why}")))?,
        group: (!args.unshared).then_some(args.group),
        database: Address::new(
            &args.database,
            file("--database-ca-file", args.database_ca_file),
        )?,
    };
    MqttConnector::check(&collector.login)?;
    daemon::runtime()?.block_on(async {
        tokio::select! {
            () = daemon::signals()? => Ok(()),
            failure = collect::run(&collector) => Err(failure),
        }
    })
}
