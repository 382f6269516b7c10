//! `[web]`: where the dashboard listens.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::Path,
};

use super::{FileSetting, Secret};
use crate::{
    document::{Entry, Section},
    model::Result,
};

#[derive(Clone, Debug, PartialEq)]
pub struct Web {
    pub listen: SocketAddr,
    pub token_file: Option<FileSetting>,
}

impl Web {
    pub const USUAL_ADDRESS: SocketAddr =
        SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);

    pub fn address(text: &str) -> Result<SocketAddr, &'static str> {
        text.replacen("localhost:", "127.0.0.1:", 1).parse().map_err(|_| {
            "give an address and a port: \"127.0.0.1:8080\" for this machine alone, or \"0.0.0.0:8080\" for the network"
        })
    }

    pub fn token(&self) -> Result<Option<Secret>> {
        let read = |file: &FileSetting| match file.read_secret()?.reveal().trim() {
            "" => Err(file.error("holds no token; `openssl rand -hex 16` makes one")),
            token => Ok(Secret::new(token)),
        };
        self.token_file.as_ref().map(read).transpose()
    }
}

pub fn read(root: &Section<'_>, folder: &Path) -> Result<Option<Web>> {
    let Some(section) = root.maybe("web", |entry| entry.section(&["listen", "token_file"]))? else {
        return Ok(None);
    };
    let token_file = section.maybe("token_file", |entry| FileSetting::from_entry(entry, folder))?;
    let listen = |entry: Entry<'_>| {
        match Web::address(entry.text()?).map_err(|why| entry.error(why))? {
        open if !open.ip().is_loopback() && token_file.is_none() => Err(entry.error(
            "beyond loopback the dashboard needs `token_file`; make one with `openssl rand -hex 16 > web-token`",
        )),
        address => Ok(address),
    }
    };
    Ok(Some(Web {
        listen: section.or("listen", Web::USUAL_ADDRESS, listen)?,
        token_file,
    }))
}
