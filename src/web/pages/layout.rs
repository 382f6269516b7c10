//! What surrounds every page, and the two pages that say no.

use axum::http::StatusCode;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::format::prose;
use crate::web::context::RequestContext;

const STYLE: &str = include_str!("page.css");
const BOLT: &str = "M18 4 8 18h7l-1 10 10-14h-7z";

fn document(title: &str, body: &Markup) -> Markup {
    let icon = format!(
        "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 32 32'%3E\
         %3Crect width='32' height='32' rx='8' fill='%230f766e'/%3E%3Cpath d='{BOLT}' fill='white'/%3E%3C/svg%3E"
    );
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) }
                link rel="icon" href=(icon);
                // Within the page, since the sign-in form may fetch nothing.
                style { (PreEscaped(STYLE)) }
            }
            body { (body) }
        }
    }
}

fn logo() -> Markup {
    html! { svg.logo viewBox="0 0 32 32" aria-hidden="true" { rect width="32" height="32" rx="8" {} path d=(BOLT) {} } }
}

/// A site without a tree or tenants has no tab for them.
fn tabs(context: &RequestContext) -> Vec<(&'static str, &'static str)> {
    let config = &context.config;
    let has_tree = config
        .meters
        .iter()
        .any(|it| config.tree.position(&it.name).parent.is_some());
    let mut tabs = vec![("/", "Meters")];
    tabs.extend(has_tree.then_some(("/balance", "Balance")));
    tabs.push(("/billing", "Billing"));
    tabs.extend((!config.billing.tenants.is_empty()).then_some(("/invoices", "Invoices")));
    tabs
}

/// `section` is the path of the tab that the page belongs to.
pub fn page(context: &RequestContext, title: &str, section: &str, content: &Markup) -> Markup {
    let site = &context.config.site.id;
    let body = html! {
        header.top {
            a.brand href="/" { (logo()) span { (site) } }
            nav.tabs {
                @for (path, name) in tabs(context) {
                    a href=(path) aria-current=[(path == section).then_some("page")] { (name) }
                }
            }
        }
        main {
            p #lost .banner.bad role="alert" hidden { "The logger does not answer, so these values are old. Trying again." }
            (content)
        }
        footer { "meterlog " (env!("CARGO_PKG_VERSION")) " · times in " (context.zone().name()) }
        div #tip role="status" hidden {}
        script type="module" src="/page.js" {}
    };
    document(&format!("{title} · {site}"), &body)
}

/// A part that the page fetches anew from `url`.
pub fn refreshing(url: &str, seconds: u32, content: &Markup) -> Markup {
    html! { div.stack data-refresh=(url) data-seconds=(seconds) { (content) } }
}

pub fn refusal(status: StatusCode, why: &str) -> Markup {
    let title = status.canonical_reason().unwrap_or("Refused");
    let body = html! {
        main.lone { section.card { (logo()) h1 { (title) } p { (prose(why)) } a.button href="/" { "To the meters" } } }
    };
    document(title, &body)
}

pub fn sign_in(was_wrong: bool) -> Markup {
    let body = html! {
        main.lone {
            form.card method="post" {
                (logo())
                h1 { "meterlog" }
                label for="token" { "Enter the access token, which is in the logger's " code { "token_file" } "." }
                @if was_wrong { p.banner.bad role="alert" { "That is not the token." } }
                input #token name="token" type="password" autocomplete="current-password" required autofocus;
                button.button.primary { "Sign in" }
            }
        }
    };
    document("Sign in", &body)
}
