//! One try at a route. It blocks for as long as the server takes.

use serde_json::json;

use super::{web, wording};
use crate::{
    config::{Credentials, MailServer, Route, Target},
    mail::{Mail, Mailer, Undelivered},
    model::{Failure, Result},
    policy::{AlarmState, Batch},
    uplink::tls,
};

/// Beyond this, ntfy makes a file of it.
const MOST_NTFY_BYTES: usize = 4096;
const MOST_MAIL_BYTES: usize = 200_000;

/// It was taken. Some of a mail's recipients may have been refused for good, which another try would not mend.
pub struct Sent {
    pub refusal: Option<String>,
}

/// Reads the secrets and certificates that the route names.
pub fn check_files(route: &Route) -> Result<()> {
    route
        .credentials
        .ca_file
        .iter()
        .try_for_each(|file| tls::certificates(file).map(drop))?;
    web::authorization(&route.credentials).map(drop)
}

/// How many of a route's notices each mail address has had.
pub type Heard = std::collections::BTreeMap<String, usize>;

pub fn send(route: &Route, site: &str, batch: &Batch, heard: &mut Heard) -> Result<Sent> {
    let login = &route.credentials;
    let (notices, dropped) = (&batch.notices, batch.dropped);
    match &route.target {
        Target::Mail(server) => return mail(server, login, site, batch, heard),
        Target::Webhook(address) => {
            let mut message = json!({ "site": site, "alarms": notices });
            if dropped > 0 {
                message["dropped"] = dropped.into();
            }
            web::post(address, login, &message)?;
        }
        Target::Ntfy(address, topic) => {
            let is_urgent = notices.iter().any(|it| it.state == AlarmState::Raised);
            let message = json!({
                "topic": topic.reveal(),
                "title": wording::title(site, notices),
                "message": wording::body(notices, dropped, MOST_NTFY_BYTES),
                "priority": if is_urgent { 4 } else { 3 },
            });
            web::post(address, login, &message)?;
        }
    }
    Ok(Sent { refusal: None })
}

/// Each gets a mail of its own, so that an address that is gone or full neither silences nor floods the others.
fn mail(
    server: &MailServer,
    login: &Credentials,
    site: &str,
    batch: &Batch,
    heard: &mut Heard,
) -> Result<Sent> {
    let mailer = Mailer::new(server, login)?;
    let mut refusals = Vec::new();
    let mut deferral = None;
    for to in &server.to {
        let heard = heard.entry(to.email.to_string()).or_default();
        let known = heard.saturating_sub(batch.first);
        let Some(news) = batch.notices.get(known..).filter(|it| !it.is_empty()) else {
            continue;
        };
        let mail = Mail {
            to: to.clone(),
            reply_to: None,
            subject: wording::title(site, news),
            body: wording::body(
                news,
                if known == 0 { batch.dropped } else { 0 },
                MOST_MAIL_BYTES,
            ),
            pdf: None,
        };
        match mailer.send(mail) {
            Ok(()) => *heard = batch.first + batch.notices.len(),
            Err(why @ Undelivered::Refused(_)) => refusals.push(format!(
                "cannot mail {to}: {why}; correct `to` or `from`, and reload"
            )),
            Err(why @ Undelivered::Deferred(_)) => {
                deferral = Some(format!("cannot mail {to} yet: {why}"))
            }
            Err(why) => return Err(Failure::runtime(why.to_string())),
        }
    }
    match deferral.or((refusals.len() == server.to.len()).then(|| refusals.join("; "))) {
        Some(why) => Err(Failure::runtime(why)),
        None => Ok(Sent {
            refusal: refusals.into_iter().next(),
        }),
    }
}

pub fn beat(route: &Route) -> Result<()> {
    let address = route.heartbeat.as_ref().map(|(address, _)| address);
    address.map_or(Ok(()), |address| {
        web::get(address, route.credentials.ca_file.as_ref())
    })
}
