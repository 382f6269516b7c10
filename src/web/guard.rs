//! Who may ask: whoever has the token, or without one, a browser that means this very machine.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::{
    extract::{Request, State},
    http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header, uri::Authority},
    middleware::Next,
    response::{Html, IntoResponse, Redirect, Response},
};
use subtle::ConstantTimeEq;

use super::{pages, reply};
use crate::config::Secret;

const LARGEST_FORM: usize = 32 * 1024;
const FORM_WITHIN: Duration = Duration::from_secs(10);
const COOKIE_SECONDS: u32 = 400 * 86_400;
/// Statements carry their own styles, so that they can be saved.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'unsafe-inline'; img-src data:; \
                      connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
const ON_EVERY_RESPONSE: [(HeaderName, &str); 4] = [
    (header::CONTENT_SECURITY_POLICY, POLICY),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (header::REFERRER_POLICY, "no-referrer"),
    (header::CACHE_CONTROL, "no-store"),
];

pub struct Guard {
    pub token: Option<Secret>,
    /// Browsers share cookies among the ports of a host, so each logger's has its own name.
    pub port: u16,
}

pub async fn check(State(guard): State<Arc<Guard>>, request: Request, next: Next) -> Response {
    let mut response = match &guard.token {
        _ if request.uri().path() == "/healthz" => next.run(request).await,
        Some(token) => guard.admit(token, request, next).await,
        None if names_this_machine(request.headers()) => next.run(request).await,
        // Another site's page can point its own name at 127.0.0.1.
        None => reply::refusal(
            request.uri().path(),
            StatusCode::FORBIDDEN,
            "the Host header is not this machine's; use localhost, or set `token_file` under [web]",
        ),
    };
    response
        .headers_mut()
        .extend(ON_EVERY_RESPONSE.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}

fn texts(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    headers
        .get_all(name)
        .into_iter()
        .filter_map(|value| value.to_str().ok())
}

fn names_this_machine(headers: &HeaderMap) -> bool {
    texts(headers, header::HOST)
        .next()
        .and_then(|host| host.parse::<Authority>().ok())
        .is_some_and(|authority| {
            let host = authority.host().trim_matches(['[', ']']);
            host.eq_ignore_ascii_case("localhost")
                || host
                    .parse()
                    .is_ok_and(|address: IpAddr| address.is_loopback())
        })
}

fn field(form: &[u8], wanted: &str) -> Option<String> {
    form_urlencoded::parse(form)
        .find(|(name, _)| name == wanted)
        .map(|(_, value)| value.into_owned())
}

impl Guard {
    async fn admit(&self, token: &Secret, request: Request, next: Next) -> Response {
        let is_right =
            |offered: &str| bool::from(offered.trim().as_bytes().ct_eq(token.reveal().as_bytes()));
        let path = request.uri().path().to_owned();
        let query = request.uri().query().unwrap_or_default().to_owned();
        let is_page = !reply::is_for_programs(&path);
        let mut offered = field(query.as_bytes(), "token");
        let may_pass = match &offered {
            // A page first moves a token out of its address.
            Some(offered) => !is_page && is_right(offered),
            None => self
                .carried(request.headers())
                .any(|carried| is_right(&carried)),
        };
        if is_page && request.method() == Method::POST {
            let form = tokio::time::timeout(
                FORM_WITHIN,
                axum::body::to_bytes(request.into_body(), LARGEST_FORM),
            )
            .await;
            offered = form
                .ok()
                .and_then(Result::ok)
                .and_then(|form| field(&form, "token"));
        } else if may_pass {
            return next.run(request).await;
        }
        let mut response = match offered {
            Some(offered) if is_right(&offered) => return self.welcome(token, &path, &query),
            _ if is_page => (
                StatusCode::UNAUTHORIZED,
                Html(pages::sign_in(offered.is_some()).0),
            )
                .into_response(),
            _ => reply::refusal(
                &path,
                StatusCode::UNAUTHORIZED,
                "send the token as `Authorization: Bearer TOKEN`",
            ),
        };
        response
            .headers_mut()
            .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        response
    }

    fn cookie_name(&self) -> String {
        format!("meterlog{}", self.port)
    }

    /// The tokens in a request's headers.
    fn carried(&self, headers: &HeaderMap) -> impl Iterator<Item = String> {
        let bearer = texts(headers, header::AUTHORIZATION).filter_map(|value| {
            value
                .split_once(' ')
                .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
                .map(|it| it.1.to_owned())
        });
        let cookies = texts(headers, header::COOKIE).flat_map(|line| line.split(';'));
        bearer.chain(
            cookies.filter_map(|cookie| field(cookie.trim().as_bytes(), &self.cookie_name())),
        )
    }

    /// Moves the token into a cookie, and out of the address bar.
    fn welcome(&self, token: &Secret, path: &str, query: &str) -> Response {
        let rest: Vec<&str> = query
            .split('&')
            .filter(|it| !it.is_empty() && field(it.as_bytes(), "token").is_none())
            .collect();
        // Two slashes would lead to another host.
        let mut target = format!("/{}", path.trim_start_matches(['/', '\\']));
        if !rest.is_empty() {
            target = format!("{target}?{}", rest.join("&"));
        }
        let value: String = form_urlencoded::byte_serialize(token.reveal().as_bytes()).collect();
        let cookie = format!(
            "{}={value}; Path=/; Max-Age={COOKIE_SECONDS}; HttpOnly; SameSite=Lax",
            self.cookie_name()
        );
        (
            [(header::SET_COOKIE, cookie)],
            Redirect::to(if target.is_ascii() { &target } else { "/" }),
        )
            .into_response()
    }
}
