//! `[[uplink]]`: where records go.

use std::{
    fmt,
    path::{Path, PathBuf},
    time::Duration,
};

use super::{Site, names};
use crate::{
    document::{Entry, Place, Section},
    model::{Failure, Result, named_enum},
};

const KEYS: &[&str] = &[
    "name",
    "url",
    "format",
    "topic",
    "username",
    "password",
    "password_file",
    "ca_file",
    "cert_file",
    "key_file",
    "alpn",
    "client_id",
    "protocol",
    "keep_alive",
    "ack_timeout",
    "batch_interval",
    "max_batch_bytes",
    "packet_limit",
    "compression",
    "confirm",
    "discovery_prefix",
    "max_messages_per_second",
    "max_values_per_second",
    "retain",
];

named_enum! { Protocol { Auto = "auto", V5 = "5", V311 = "3.1.1" } }
named_enum! { Feed { Meterlog = "meterlog", Thingsboard = "thingsboard", Influx = "influx", HomeAssistant = "home-assistant" } }
named_enum! { Compression { None = "none", Gzip = "gzip" } }
named_enum! { Confirm { Broker = "broker", Consumer = "consumer" } }

/// Text that no log or output may show.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

/// A file that is read only by the commands that need it, since other users may not be allowed to.
#[derive(Clone, Debug)]
pub struct FileSetting {
    pub path: PathBuf,
    place: Place,
}

impl PartialEq for FileSetting {
    fn eq(&self, other: &Self) -> bool {
        self.path == other.path
    }
}

impl FileSetting {
    const LARGEST: u64 = 2 * 1024 * 1024;

    pub fn new(path: PathBuf, place: Place) -> Self {
        Self { path, place }
    }

    pub fn from_entry(entry: Entry<'_>, folder: &Path) -> Result<Self> {
        Ok(Self::new(
            folder.join(entry.text()?),
            entry.node.place.clone(),
        ))
    }

    pub fn error(&self, problem: impl fmt::Display) -> Failure {
        self.place
            .error(format!("{} {problem}", self.path.display()))
    }

    pub fn read(&self) -> Result<String> {
        crate::document::text::read(&self.path, Self::LARGEST)
            .map_err(|failure| failure.context(&self.place))
    }

    pub fn read_secret(&self) -> Result<Secret> {
        match self.read()?.trim_end_matches('\n') {
            line if line.is_empty() || line.len() > 8192 || line.contains('\n') => {
                Err(self.error("must hold the secret alone, on one line"))
            }
            line => Ok(Secret::new(line)),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BrokerUrl {
    pub tls: bool,
    pub host: String,
    pub port: u16,
}

impl std::str::FromStr for BrokerUrl {
    type Err = String;

    /// No error repeats the text, which may hold a password.
    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "write mqtt://host:1883, or mqtts://host:8883 for TLS";
        let (tls, address) = match text.split_once("://") {
            _ if text.contains('@') => {
                return Err(
                    "take the user name and password out of the URL, and give them as settings of their own".to_owned()
                );
            }
            Some(("mqtt", address)) => (false, address.trim_end_matches('/')),
            Some(("mqtts", address)) => (true, address.trim_end_matches('/')),
            _ => return Err(FORM.to_owned()),
        };
        let (host, port) = host_and_port(address, if tls { 8883 } else { 1883 })
            .map_err(|why| format!("{why}; {FORM}"))?;
        Ok(Self { tls, host, port })
    }
}

pub(super) fn host_and_port(address: &str, usual_port: u16) -> Result<(String, u16), &'static str> {
    let (host, port) = match address.rsplit_once(':').filter(|_| !address.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok().filter(|port| *port > 0)),
        None => (address, Some(usual_port)),
    };
    let port = port.ok_or("the port is not a number from 1 to 65535")?;
    let fits = |letter: char| letter.is_ascii_alphanumeric() || "-._[]:".contains(letter);
    if host.is_empty() || !host.chars().all(fits) {
        return Err("the host is not a name or an address");
    }
    Ok((host.to_owned(), port))
}

impl fmt::Display for BrokerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}://{}:{}",
            if self.tls { "mqtts" } else { "mqtt" },
            self.host,
            self.port
        )
    }
}

/// How to reach a broker and be let in.
#[derive(Clone, Debug, PartialEq)]
pub struct Login {
    pub url: BrokerUrl,
    /// Secret too: ThingsBoard takes its token here.
    pub username: Option<Secret>,
    pub password: Option<Secret>,
    pub password_file: Option<FileSetting>,
    pub ca_file: Option<FileSetting>,
    /// The certificate and its key.
    pub identity: Option<(FileSetting, FileSetting)>,
    pub alpn: Option<String>,
    pub protocol: Protocol,
    pub keep_alive: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Uplink {
    pub name: String,
    pub login: Login,
    pub client_id: Option<String>,
    pub feed: Feed,
    pub topic: String,
    pub retain: bool,
    pub ack_timeout: Duration,
    pub batch_interval: Duration,
    pub max_batch_bytes: usize,
    /// For a broker that does not announce its own.
    pub packet_limit: Option<usize>,
    pub compression: Compression,
    pub confirm: Confirm,
    pub discovery_prefix: String,
    /// The least time from one batch to the next.
    pub batch_spacing: Duration,
    pub max_values_per_second: Option<u32>,
}

impl Uplink {
    pub fn carries_backlog(&self) -> bool {
        self.feed != Feed::HomeAssistant
    }
}

pub fn read(root: &Section<'_>, site: &Site, folder: &Path) -> Result<Vec<Uplink>> {
    let sections = root.each("uplink", KEYS)?;
    names::require_unique(&sections)?;
    let mut uplinks: Vec<Uplink> = Vec::new();
    for section in &sections {
        let uplink = uplink(section, site, folder)?;
        if let Some(entry) = section.get("client_id")
            && let Some(other) = uplinks.iter().find(|other| {
                other.login.url == uplink.login.url && other.client_id == uplink.client_id
            })
        {
            return Err(entry.error(format!(
                "uplink {:?} has the same one, and the broker would drop each for the other; change or remove it",
                other.name
            )));
        }
        uplinks.push(uplink);
    }
    Ok(uplinks)
}

fn seconds(
    section: &Section<'_>,
    key: &str,
    default: u64,
    least: u64,
    most: u64,
) -> Result<Duration> {
    section.or(key, Duration::from_secs(default), |entry| {
        entry.duration(Duration::from_secs(least)..=Duration::from_secs(most))
    })
}

fn uplink(section: &Section<'_>, site: &Site, folder: &Path) -> Result<Uplink> {
    let feed = section.or("format", Feed::Meterlog, Entry::parsed)?;
    let compression = section.or("compression", Compression::None, Entry::parsed)?;
    let confirm = section.or("confirm", Confirm::Broker, Entry::parsed)?;
    if feed != Feed::Meterlog && confirm == Confirm::Consumer {
        section.forbid(
            &["confirm"],
            "only format \"meterlog\" carries the numbers that a consumer confirms; remove this",
        )?;
    }
    if matches!(feed, Feed::Thingsboard | Feed::HomeAssistant) && compression != Compression::None {
        section.forbid(
            &["compression"],
            &format!("{feed} cannot read compressed messages; remove this"),
        )?;
    }
    if feed != Feed::HomeAssistant {
        section.forbid(
            &["discovery_prefix"],
            "this is for format = \"home-assistant\"; set that, or remove it",
        )?;
    }
    // ThingsBoard's limit of 64 KiB is on the whole packet.
    let usual_batch_bytes = if feed == Feed::Thingsboard {
        32_768
    } else {
        65_536
    };
    let spacing = |entry: Entry<'_>| {
        Ok(Duration::from_secs_f64(
            (1.0 / entry.positive()?.to_f64()).min(86_400.0),
        ))
    };
    Ok(Uplink {
        discovery_prefix: section.or("discovery_prefix", "homeassistant".to_owned(), topic)?,
        batch_spacing: section.or("max_messages_per_second", Duration::ZERO, spacing)?,
        max_values_per_second: section.maybe("max_values_per_second", |entry| {
            entry.integer(1..=100_000_000)
        })?,
        name: names::label(section.need("name")?)?,
        login: login(section, folder)?,
        client_id: section.maybe("client_id", names::label)?,
        feed,
        topic: section.or("topic", format!("meterlog/{}", site.id), topic)?,
        retain: section.or("retain", true, Entry::flag)?,
        ack_timeout: seconds(section, "ack_timeout", 30, 1, 3600)?,
        batch_interval: seconds(section, "batch_interval", 0, 0, 86_400)?,
        max_batch_bytes: section.or("max_batch_bytes", usual_batch_bytes, |entry| {
            entry.integer(256..=4 * 1024 * 1024)
        })?,
        packet_limit: section.maybe("packet_limit", |entry| {
            entry.integer(256..=256 * 1024 * 1024)
        })?,
        compression,
        confirm,
    })
}

fn topic(entry: Entry<'_>) -> Result<String> {
    let topic = entry.text()?.trim_end_matches('/');
    if topic.is_empty()
        || topic.len() > 256
        || topic.contains(['+', '#'])
        || topic.contains(char::is_control)
    {
        return Err(entry.error(
            "give a topic prefix of up to 256 bytes without the wildcards + and #, such as \"meterlog/plant-a\"",
        ));
    }
    Ok(topic.to_owned())
}

fn login(section: &Section<'_>, folder: &Path) -> Result<Login> {
    let url: BrokerUrl = section.need("url")?.parsed()?;
    if !url.tls {
        section.forbid(
            &["ca_file", "cert_file", "key_file", "alpn"],
            "this is for TLS; begin `url` with mqtts://, or remove it",
        )?;
    }
    require_whole_login(section)?;
    let file = |key| section.maybe(key, |entry| FileSetting::from_entry(entry, folder));
    let secret = |key| section.maybe(key, |entry| entry.text().map(Secret::new));
    let identity = file("cert_file")?.zip(file("key_file")?);
    if identity.is_none() {
        section.forbid(
            &["cert_file", "key_file"],
            "a client certificate needs both `cert_file` and `key_file`",
        )?;
    }
    Ok(Login {
        url,
        username: secret("username")?,
        password: secret("password")?,
        password_file: file("password_file")?,
        ca_file: file("ca_file")?,
        identity,
        alpn: section.maybe("alpn", names::label)?,
        protocol: section.or("protocol", Protocol::Auto, Entry::parsed)?,
        keep_alive: seconds(section, "keep_alive", 30, 1, 65_535)?,
    })
}

pub(super) fn require_whole_login(section: &Section<'_>) -> Result<()> {
    if section.get("username").is_none() {
        section.forbid(
            &["password", "password_file"],
            "a password needs `username`; add it",
        )?;
    }
    if section.get("password").is_some() {
        section.forbid(
            &["password_file"],
            "give either this or `password`, not both",
        )?;
    }
    Ok(())
}
