//! The demo's files.

use std::{
    fs::File,
    io::{Read, Write},
    net::{SocketAddr, TcpListener},
    os::unix::fs::OpenOptionsExt,
    path::Path,
};

use serde_json::json;

use crate::{
    config::{Config, Web},
    document::Place,
    meter::catalog,
    model::{Failure, Result},
    store::{LoggerLock, invoices::LAST_INVOICE, sibling},
};

const SITE: &str = include_str!("site.toml");
const TOKEN_FILE: &str = "web-token";

/// Replaces an earlier demo's files, and nobody else's.
pub fn lay_out(
    folder: &Path,
    broker: &str,
    listen: Option<SocketAddr>,
    profiles: &[String],
) -> Result<Config> {
    let site = with_profiles(profiles)?;
    let listen = free_address(listen)?;
    let mut text = format!(
        "{site}\n[[uplink]]\nname = \"broker\"\nurl = \"{broker}\"\n\n[web]\nlisten = \"{listen}\"\n"
    );
    if !listen.ip().is_loopback() {
        text += &format!("token_file = \"{TOKEN_FILE}\"\n");
    }
    let path = folder.join("meterlog.toml");
    let config = Config::parse(&text, &path)?;
    let database = &config.storage.path;
    let is_ours = std::fs::read_to_string(&path)
        .is_ok_and(|earlier| earlier.lines().next() == SITE.lines().next());
    if !is_ours
        && [&path, database, &folder.join(TOKEN_FILE)]
            .iter()
            .any(|file| file.exists())
    {
        return Err(Failure::input(format!(
            "{} holds a configuration or database that is not the demo's; choose another --dir",
            folder.display()
        )));
    }
    let _lock = LoggerLock::acquire(database)?;
    std::fs::write(&path, text).map_err(|error| {
        Failure::runtime(format!(
            "cannot write {}: {error}; choose another --dir",
            path.display()
        ))
    })?;
    if !listen.ip().is_loopback() {
        write_token(&folder.join(TOKEN_FILE))?;
    }
    for ending in ["-wal", "-shm", "", LAST_INVOICE] {
        let _ = std::fs::remove_file(sibling(database, ending));
    }
    Ok(config)
}

fn with_profiles(profiles: &[String]) -> Result<String> {
    let mut profiles = profiles.iter();
    let mut site = String::new();
    for line in SITE.lines() {
        let Some(name) = line
            .starts_with("profile =")
            .then(|| profiles.next())
            .flatten()
        else {
            site += &format!("{line}\n");
            continue;
        };
        catalog::find(name, Path::new(""), &Place::named("--profile"))?;
        // The configuration is in another folder. TOML reads JSON's escapes.
        let name = match catalog::source(name) {
            Some(_) => name.clone(),
            None => std::path::absolute(name)?.to_string_lossy().into_owned(),
        };
        site += &format!("profile = {}\n", json!(name));
    }
    match profiles.next() {
        Some(_) => Err(Failure::input(
            "the demo has five meters; give --profile for five at most",
        )),
        None => Ok(site),
    }
}

fn free_address(wanted: Option<SocketAddr>) -> Result<SocketAddr> {
    let listener = match wanted {
        Some(address) => TcpListener::bind(address).map_err(|error| {
            Failure::runtime(format!(
                "cannot listen on {address}: {error}; choose another --listen"
            ))
        })?,
        None => TcpListener::bind(Web::USUAL_ADDRESS)
            .or_else(|_| TcpListener::bind((Web::USUAL_ADDRESS.ip(), 0)))?,
    };
    Ok(listener.local_addr()?)
}

fn write_token(path: &Path) -> Result<()> {
    let mut random = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut random)?;
    let mut file = File::options()
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(path)?;
    Ok(writeln!(file, "{:032x}", u128::from_le_bytes(random))?)
}
