//! `[[notify]]`: the mail server through which invoices go.

use std::{fmt, path::Path};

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
    "username",
    "password",
    "password_file",
    "ca_file",
];
const WEB_SCHEMES: [&str; 4] = ["http", "https", "ntfy+http", "ntfy+https"];

#[derive(Clone, Debug)]
pub struct Route {
    pub name: String,
    /// Otherwise it serves invoices alone.
    pub is_for_alarms: bool,
    /// None for a web address.
    pub mail: Option<MailServer>,
}

#[derive(Clone, Debug)]
pub struct MailServer {
    pub host: String,
    pub port: u16,
    /// From the first byte. Otherwise it is begun with STARTTLS, where that is offered.
    pub has_tls: bool,
    pub from: Mailbox,
    pub to: Vec<Mailbox>,
    pub username: Option<Secret>,
    pub password: Option<Secret>,
    pub password_file: Option<FileSetting>,
    pub ca_file: Option<FileSetting>,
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

/// No error repeats the URL, which may hold a secret.
fn route(section: &Section<'_>, folder: &Path) -> Result<Route> {
    const FORM: &str = "write smtp://host:587, or smtps://host:465 for TLS from the start";
    let url = section.need("url")?;
    let is_for_alarms = section.or("alarms", true, Entry::flag)?;
    let mail = match url.text()?.split_once("://") {
        Some((scheme, _)) if WEB_SCHEMES.contains(&scheme) => None,
        Some((_, address)) if address.contains('@') => {
            return Err(url.error(
                "take the login out of the URL, and give it as `username` and `password_file`",
            ));
        }
        Some((scheme @ ("smtp" | "smtps"), address)) => {
            let has_tls = scheme == "smtps";
            let (host, port) = host_and_port(
                address.trim_end_matches('/'),
                if has_tls { 465 } else { 587 },
            )
            .map_err(|why| url.error(format!("{why}; {FORM}")))?;
            Some(mail_server(section, folder, host, port, has_tls)?)
        }
        _ => return Err(url.error(FORM)),
    };
    if is_for_alarms && mail.as_ref().is_some_and(|mail| mail.to.is_empty()) {
        return Err(section
            .place()
            .error("notify lacks `to`; add it, or `alarms = false` if it serves invoices alone"));
    }
    Ok(Route {
        name: names::label(section.need("name")?)?,
        is_for_alarms,
        mail,
    })
}

fn mail_server(
    section: &Section<'_>,
    folder: &Path,
    host: String,
    port: u16,
    has_tls: bool,
) -> Result<MailServer> {
    let address = |entry: Entry<'_>| mailbox(&names::label(entry)?).map_err(|why| entry.error(why));
    let file = |key| section.maybe(key, |entry| FileSetting::from_entry(entry, folder));
    let secret = |key| section.maybe(key, |entry| entry.text().map(Secret::new));
    require_whole_login(section)?;
    Ok(MailServer {
        host,
        port,
        has_tls,
        from: address(section.need("from")?)?,
        to: section.or("to", Vec::new(), |list| {
            one_or_more(list).into_iter().map(address).collect()
        })?,
        username: secret("username")?,
        password: secret("password")?,
        password_file: file("password_file")?,
        ca_file: file("ca_file")?,
    })
}
