//! Mails each tenant the invoices that it has not had.

use std::collections::HashSet;

use serde::Serialize;

use super::{
    archive::{load_register, stored},
    register::Entry,
};
use crate::{
    config::{Config, Target, mailbox},
    export::Format,
    mail::{Mail, Mailer, Undelivered},
    model::{Failure, Result, Time},
    printing,
    store::{Database, invoices, lock_mail},
};

#[derive(Serialize)]
pub struct Outcome {
    pub number: String,
    pub tenant: String,
    pub email: Option<String>,
    pub sent: bool,
    /// Why not.
    pub error: Option<String>,
    /// It was tried, or should have been. A tenant without an `email` gets its invoices another way.
    #[serde(skip)]
    pub has_failed: bool,
}

/// `tenant` limits it to that one. `tell` hears of each invoice as soon as it is dealt with.
pub fn send(
    config: &Config,
    database: &Database,
    tenant: Option<&str>,
    now: Time,
    tell: &mut dyn FnMut(Outcome),
) -> Result<()> {
    let mail_route = config.routes.iter().find_map(|route| match &route.target {
        Target::Mail(server) => Some((server, &route.credentials)),
        _ => None,
    });
    let (server, login) = mail_route.ok_or_else(|| {
        Failure::input("there is no mail server; add a [[notify]] with `url = \"smtp://...\"`, `from` and `alarms = false`")
    })?;
    let only = tenant.map(|name| config.billing.tenant(name)).transpose()?;
    let mailer = Mailer::new(server, login)?;
    let _lock = lock_mail(&config.storage.path)?;
    let mailed: HashSet<String> = invoices::mailed(database)?
        .into_iter()
        .map(|(number, _)| number)
        .collect();
    let is_due = |entry: &&Entry| {
        !mailed.contains(entry.number()) && only.is_none_or(|it| it.is_called(&entry.tenant))
    };
    let today = now.local(config.site.zone).date();
    let mut breakdown = None;
    let register = load_register(database)?;
    if invoices::is_unsure(database)? && register.entries.iter().any(|it| is_due(&it)) {
        tracing::warn!(
            "this database was restored, so tenants may have had some of these invoices before"
        );
    }
    for entry in register.entries.iter().filter(is_due) {
        let tenant = config.billing.find_tenant(&entry.tenant);
        let email = tenant.and_then(|it| it.entry_on(today).party.email.clone());
        let error = match (&email, &breakdown) {
            (None, _) if tenant.is_none() => {
                Some("the tenant is not in the configuration".to_owned())
            }
            (None, _) => Some("the tenant has no `email`".to_owned()),
            (Some(_), Some(why)) => Some(format!("{why}")),
            (Some(address), None) => {
                match mail_for(config, database, entry, register.voided_by(entry), address) {
                    Err(failure) => Some(failure.message),
                    Ok(mail) => match mailer.send(mail) {
                        Ok(()) => invoices::note_mailed(database, entry.number(), now, address)
                            .map(|()| None)
                            .map_err(|it| {
                                it.context(format_args!(
                                    "{} was mailed, but may go again, since that cannot be stored",
                                    entry.number()
                                ))
                            })?,
                        Err(refusal @ (Undelivered::Refused(_) | Undelivered::Deferred(_))) => {
                            Some(refusal.to_string())
                        }
                        Err(why) => Some(breakdown.insert(why).to_string()),
                    },
                }
            }
        };
        tell(Outcome {
            number: entry.number().to_owned(),
            tenant: entry.tenant.clone(),
            sent: error.is_none(),
            has_failed: error.is_some() && email.is_some(),
            email,
            error,
        });
    }
    Ok(())
}

fn mail_for(
    config: &Config,
    database: &Database,
    entry: &Entry,
    voided_by: Option<&str>,
    address: &str,
) -> Result<Mail> {
    let to = mailbox(address).map_err(|why| Failure::input(format!("`email`: {why}")))?;
    let invoice = stored(database, entry.number())?;
    if !printing::unprintable(&invoice)?.is_empty() {
        tracing::warn!(
            "the PDF of {} has boxes for letters from outside Europe's scripts",
            entry.number()
        );
    }
    let letter = printing::letter(&invoice, voided_by);
    let reply_to = config.billing.invoicing.issuer.email.as_deref();
    Ok(Mail {
        to,
        reply_to: reply_to.and_then(|address| mailbox(address).ok()),
        subject: letter.subject,
        body: letter.body,
        pdf: Some((
            printing::file_name(&invoice, Format::Pdf),
            printing::pdf(std::slice::from_ref(&invoice))?,
        )),
    })
}
