//! `[[notify]]`: the routes by which alarms are told, and invoices are mailed.

use std::{fmt, path::Path, time::Duration};

use lettre::message::Mailbox;

use super::{
    FileSetting, Secret, names,
    uplinks::{host_and_port, require_whole_login},
    values::one_or_more,
};
use crate::{
    document::{Entry, Section},
    model::Result,
};

const KEYS: &[&str] = &[
    "name",
    "url",
    "from",
    "to",
    "alarms",
    "after",
    "repeat",
    "heartbeat_url",
    "heartbeat_every",
    "username",
    "password",
    "password_file",
    "token_file",
    "ca_file",
];
const FORM: &str = "write https://host/path for a webhook, ntfy+https://host/topic, smtp://host:587, or smtps://host:465 for TLS from the start";
const NO_LOGIN: &str =
    "take the login out of the URL, and give it as `username` and `password_file`";
const YEAR: Duration = Duration::from_secs(366 * 24 * 3600);

#[derive(Clone, Debug)]
pub struct Route {
    pub name: String,
    /// Otherwise it serves invoices alone.
    pub is_for_alarms: bool,
    pub target: Target,
    /// How long a problem lasts before it is told.
    pub after: Duration,
    pub repeat: Option<Duration>,
    pub heartbeat: Option<(WebAddress, Duration)>,
    pub credentials: Credentials,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Webhook(WebAddress),
    /// The server's own address, and the topic.
    Ntfy(WebAddress, Secret),
    Mail(MailServer),
}

/// It shows as its host, since its path is a secret.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct WebAddress {
    pub url: Secret,
    pub has_tls: bool,
    host: String,
}

impl fmt::Display for WebAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.host)
    }
}

#[derive(Clone, Debug)]
pub struct Credentials {
    pub username: Option<Secret>,
    password: Option<Secret>,
    password_file: Option<FileSetting>,
    pub token_file: Option<FileSetting>,
    pub ca_file: Option<FileSetting>,
}

impl Credentials {
    /// Its file is read each time, so that a new password needs no reload.
    pub fn password(&self) -> Result<Secret> {
        let from_file = self
            .password_file
            .as_ref()
            .map(FileSetting::read_secret)
            .transpose()?;
        Ok(from_file
            .or(self.password.clone())
            .unwrap_or(Secret::new("")))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MailServer {
    pub host: String,
    pub port: u16,
    /// From the first byte. Otherwise it is begun with STARTTLS, where that is offered.
    pub has_tls: bool,
    pub from: Mailbox,
    pub to: Vec<Mailbox>,
}

impl fmt::Display for MailServer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

/// One address, with or without a name.
pub fn mailbox(text: &str) -> Result<Mailbox, String> {
    text.parse()
        .map_err(|_| format!("{text:?} is not one address such as \"accounts@example.com\""))
}

pub fn read(root: &Section<'_>, folder: &Path) -> Result<Vec<Route>> {
    let sections = root.each("notify", KEYS)?;
    names::require_unique(&sections)?;
    sections
        .iter()
        .map(|section| route(section, folder))
        .collect()
}

fn route(section: &Section<'_>, folder: &Path) -> Result<Route> {
    let is_for_alarms = section.or("alarms", true, Entry::flag)?;
    let target = target(section)?;
    match &target {
        Target::Mail(mail) if is_for_alarms && mail.to.is_empty() => {
            return Err(section.place().error(
                "notify lacks `to`; add it, or `alarms = false` if it serves invoices alone",
            ));
        }
        Target::Mail(_) => section.forbid(
            &["token_file"],
            "a mail server takes `username` and `password_file`",
        )?,
        _ if !is_for_alarms => section.forbid(
            &["alarms"],
            "only a mail server can serve invoices; remove this key, or the route",
        )?,
        _ => section.forbid(&["from", "to"], "this is for smtp:// and smtps://")?,
    }
    if !is_for_alarms {
        section.forbid(
            &["after", "repeat", "heartbeat_url"],
            "this is for alarms, and the route has `alarms = false`",
        )?;
    } else if section.get("heartbeat_url").is_none() {
        section.forbid(&["heartbeat_every"], "it needs `heartbeat_url`; add that")?;
    }
    if section.get("username").is_some() {
        section.forbid(&["token_file"], "give either this or `username`, not both")?;
    }
    require_whole_login(section)?;
    let duration = |key| section.maybe(key, |entry| entry.duration(Duration::from_secs(1)..=YEAR));
    let file = |key| section.maybe(key, |entry| FileSetting::from_entry(entry, folder));
    let secret = |key| section.maybe(key, |entry| entry.text().map(Secret::new));
    let heartbeat = section.maybe("heartbeat_url", |entry| web_address(entry, entry.text()?))?;
    Ok(Route {
        name: names::label(section.need("name")?)?,
        is_for_alarms,
        target,
        after: duration("after")?.unwrap_or(Duration::from_secs(15 * 60)),
        repeat: duration("repeat")?,
        heartbeat: heartbeat.zip(Some(
            duration("heartbeat_every")?.unwrap_or(Duration::from_secs(5 * 60)),
        )),
        credentials: Credentials {
            username: secret("username")?,
            password: secret("password")?,
            password_file: file("password_file")?,
            token_file: file("token_file")?,
            ca_file: file("ca_file")?,
        },
    })
}

/// No error repeats the URL, which may hold a secret.
fn target(section: &Section<'_>) -> Result<Target> {
    let url = section.need("url")?;
    match url.text()?.split_once("://") {
        Some(("http" | "https", _)) => web_address(url, url.text()?).map(Target::Webhook),
        Some(("ntfy+http" | "ntfy+https", _)) => ntfy(url),
        Some(("smtp" | "smtps", address)) if address.contains('@') => Err(url.error(NO_LOGIN)),
        Some((scheme @ ("smtp" | "smtps"), address)) => {
            let has_tls = scheme == "smtps";
            let (host, port) = host_and_port(
                address.trim_end_matches('/'),
                if has_tls { 465 } else { 587 },
            )
            .map_err(|why| url.error(format!("{why}; {FORM}")))?;
            let address =
                |entry: Entry<'_>| mailbox(&names::label(entry)?).map_err(|why| entry.error(why));
            Ok(Target::Mail(MailServer {
                host,
                port,
                has_tls,
                from: address(section.need("from")?)?,
                to: section.or("to", Vec::new(), |list| {
                    one_or_more(list).into_iter().map(address).collect()
                })?,
            }))
        }
        _ => Err(url.error(FORM)),
    }
}

fn web_address(entry: Entry<'_>, text: &str) -> Result<WebAddress> {
    let unsound = || {
        entry.error("write it as https://host/path, with spaces and accents in the path as %20 and the like")
    };
    let uri: ureq::http::Uri = text.parse().map_err(|_| unsound())?;
    let authority = uri
        .authority()
        .filter(|it| !it.host().is_empty() && matches!(uri.scheme_str(), Some("http" | "https")));
    let host = authority.ok_or_else(unsound)?.as_str();
    if host.contains('@') {
        return Err(entry.error(NO_LOGIN));
    }
    host_and_port(host, 80).map_err(|_| unsound())?;
    Ok(WebAddress {
        url: Secret::new(text),
        has_tls: uri.scheme_str() == Some("https"),
        host: host.to_owned(),
    })
}

fn ntfy(entry: Entry<'_>) -> Result<Target> {
    let text = entry.text()?.trim_start_matches("ntfy+");
    let (address, query) = text.split_at(text.find('?').unwrap_or(text.len()));
    let is_topic = |topic: &str| {
        (1..=64).contains(&topic.len())
            && topic
                .bytes()
                .all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it))
    };
    let parts = address
        .trim_end_matches('/')
        .rsplit_once('/')
        .filter(|(server, topic)| !server.ends_with('/') && is_topic(topic));
    let (server, topic) = parts.ok_or_else(|| entry.error("end it with a topic of up to 64 letters, digits, - and _, as in ntfy+https://ntfy.sh/plant-7f3a"))?;
    Ok(Target::Ntfy(
        web_address(entry, &format!("{server}/{query}"))?,
        Secret::new(topic),
    ))
}
