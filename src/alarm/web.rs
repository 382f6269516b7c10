//! One HTTP request. No error holds the URL's path or anything that the server answered, since those may be secrets.

use std::{sync::Arc, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use ureq::{
    Agent, Error,
    tls::{Certificate, RootCerts, TlsConfig},
};

use crate::{
    config::{Credentials, FileSetting, WebAddress},
    model::{Failure, Result},
    uplink::tls,
};

const TIMEOUT: Duration = Duration::from_secs(30);

/// `extra_ca` is trusted beside the system's roots, and `only_ca` in their place.
fn agent(
    address: &WebAddress,
    only_ca: Option<&FileSetting>,
    extra_ca: Option<&FileSetting>,
) -> Result<Agent> {
    let mut roots = Vec::new();
    if address.has_tls {
        roots = only_ca.map_or_else(
            || Ok(rustls_native_certs::load_native_certs().certs),
            tls::certificates,
        )?;
        roots.extend(extra_ca.map_or(Ok(Vec::new()), tls::certificates)?);
    }
    let roots = Vec::from_iter(roots.iter().map(|it| Certificate::from_der(it).to_owned()));
    let tls = TlsConfig::builder().root_certs(RootCerts::new_with_certs(&roots));
    let settings = Agent::config_builder()
        .tls_config(
            tls.unversioned_rustls_crypto_provider(Arc::new(tls::provider()))
                .build(),
        )
        .timeout_global(Some(TIMEOUT))
        .http_status_as_error(false)
        // A redirect would turn the POST into a GET, and pass for a delivery.
        .max_redirects(0)
        .proxy(None)
        .user_agent(concat!("meterlog/", env!("CARGO_PKG_VERSION")));
    Ok(settings.build().into())
}

pub fn authorization(login: &Credentials) -> Result<Option<String>> {
    if let Some(file) = &login.token_file {
        let token = file.read_secret()?;
        return match token.reveal().trim() {
            token if token.bytes().all(|it| it.is_ascii_graphic()) => {
                Ok(Some(format!("Bearer {token}")))
            }
            _ => Err(file.error("must hold the token alone, without spaces or accents")),
        };
    }
    let Some(username) = &login.username else {
        return Ok(None);
    };
    let pair = format!("{}:{}", username.reveal(), login.password()?.reveal());
    Ok(Some(format!("Basic {}", BASE64_STANDARD.encode(pair))))
}

pub fn post(address: &WebAddress, login: &Credentials, json: &serde_json::Value) -> Result<()> {
    let mut request = agent(address, login.ca_file.as_ref(), None)?.post(address.url.reveal());
    if let Some(value) = authorization(login)? {
        request = request.header("Authorization", value);
    }
    let answer = request
        .content_type("application/json")
        .send(json.to_string());
    judge(address, answer.map(|it| it.status().as_u16()))
}

/// The route's CA may be for its own server alone.
pub fn get(address: &WebAddress, ca_file: Option<&FileSetting>) -> Result<()> {
    let answer = agent(address, None, ca_file)?
        .get(address.url.reveal())
        .call();
    judge(address, answer.map(|it| it.status().as_u16()))
}

fn judge(address: &WebAddress, answer: Result<u16, Error>) -> Result<()> {
    Err(Failure::runtime(match answer {
        Ok(200..300) => return Ok(()),
        Ok(code @ 300..=399) => format!(
            "{address} answers {code}, and redirects are not followed; give the address that it leads to"
        ),
        Ok(code @ (401 | 403)) => {
            format!("{address} answers {code}; check `token_file`, or `username` and its password")
        }
        Ok(code @ (408 | 429 | 500..)) => {
            format!("{address} answers {code}, so it is busy or at fault")
        }
        Ok(code) => format!("{address} answers {code}; check the address"),
        Err(Error::Timeout(_)) => {
            format!("{address} does not answer within 30 s; check the network")
        }
        Err(Error::HostNotFound) => {
            format!("{address} is not found; check the address and the network")
        }
        Err(Error::Io(why)) => {
            format!("cannot reach {address} ({why}); check the address, the network and `ca_file`")
        }
        Err(Error::Rustls(why)) => {
            format!("cannot set up TLS with {address} ({why}); check `ca_file` and the clock")
        }
        Err(_) => format!(
            "{address} gives no HTTP answer; check the address, and whether it should begin with https://"
        ),
    }))
}
