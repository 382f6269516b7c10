//! One try at a route. It blocks for as long as the server takes.

use serde_json::json;

use super::{web, wording};
use crate::{
    config::{Credentials, MailServer, Route, Target},
    mail::{Mail, Mailer, Undelivered},
    model::{Failure, Result},
    policy::{AlarmState, Notice},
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

/// `dropped` counts the earlier notices that are lost to this route.
pub fn send(route: &Route, site: &str, notices: &[Notice], dropped: usize) -> Result<Sent> {
    let login = &route.credentials;
    let title = wording::title(site, notices);
    match &route.target {
        Target::Mail(server) => {
            return mail(
                server,
                login,
                &title,
                &wording::body(notices, dropped, MOST_MAIL_BYTES),
            );
        }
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
                "title": title,
                "message": wording::body(notices, dropped, MOST_NTFY_BYTES),
                "priority": if is_urgent { 4 } else { 3 },
            });
            web::post(address, login, &message)?;
        }
    }
    Ok(Sent { refusal: None })
}

/// Each gets a mail of its own, so that an address that is gone does not silence the others.
fn mail(server: &MailServer, login: &Credentials, subject: &str, body: &str) -> Result<Sent> {
    let mailer = Mailer::new(server, login)?;
    let mut refusals = Vec::new();
    for to in &server.to {
        let mail = Mail {
            to: to.clone(),
            reply_to: None,
            subject: subject.to_owned(),
            body: body.to_owned(),
            pdf: None,
        };
        match mailer.send(mail) {
            Ok(()) => {}
            Err(why @ Undelivered::Refused(_)) => {
                refusals.push(format!("cannot mail {to}: {why}; check `to` and `from`"))
            }
            Err(why) => return Err(Failure::runtime(why.to_string())),
        }
    }
    match refusals.len() == server.to.len() {
        true => Err(Failure::runtime(refusals.join("; "))),
        false => Ok(Sent {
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
