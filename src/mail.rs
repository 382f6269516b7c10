//! Sends mail through the server of a `[[notify]]`.

use std::{net::IpAddr, time::Duration};

use lettre::{
    Message, SmtpTransport, Transport,
    message::{Attachment, Mailbox, MultiPart, SinglePart, header::ContentType},
    transport::smtp::{
        self,
        authentication::Credentials,
        client::{Certificate, CertificateStore, Tls, TlsParameters},
    },
};

use crate::{
    config::{self, MailServer},
    model::{Failure, Result},
};

const TIMEOUT: Duration = Duration::from_secs(30);
/// The replies that turn down the login or its lack, whoever the mail is for.
const LOGIN_REFUSED: [u16; 4] = [530, 534, 535, 538];

pub struct Mail {
    pub to: Mailbox,
    pub reply_to: Option<Mailbox>,
    pub subject: String,
    pub body: String,
    /// Its file's name, and its bytes.
    pub pdf: Option<(String, Vec<u8>)>,
}

#[derive(Debug, thiserror::Error)]
pub enum Undelivered {
    /// Another mail may well pass.
    #[error("the server refused it ({0})")]
    Refused(String),
    /// It may pass later.
    #[error("the server put it off ({0})")]
    Deferred(String),
    /// No other would.
    #[error("{0}")]
    NoWay(String),
}

pub struct Mailer<'a> {
    server: &'a MailServer,
    transport: SmtpTransport,
}

fn tls(server: &MailServer, login: &config::Credentials, host: &str) -> Result<Tls> {
    let mut builder = TlsParameters::builder(host.to_owned());
    if let Some(file) = &login.ca_file {
        let pem = file.read()?;
        let certificate = Certificate::from_pem(pem.as_bytes())
            .ok()
            .filter(|_| pem.contains("BEGIN CERTIFICATE"));
        let certificate =
            certificate.ok_or_else(|| file.error("holds no certificate in PEM form"))?;
        builder = builder
            .certificate_store(CertificateStore::None)
            .add_root_certificate(certificate);
    }
    let parameters = builder.build().map_err(|error| {
        Failure::input(format!(
            "cannot set up TLS for {server}: {error}; check `url` and `ca_file`"
        ))
    })?;
    let is_local = host == "localhost"
        || host
            .parse()
            .is_ok_and(|address: IpAddr| address.is_loopback());
    Ok(if server.has_tls {
        Tls::Wrapper(parameters)
    } else if login.username.is_some() && !is_local {
        // A password never crosses a network in the clear.
        Tls::Required(parameters)
    } else {
        Tls::Opportunistic(parameters)
    })
}

impl<'a> Mailer<'a> {
    pub fn new(server: &'a MailServer, login: &config::Credentials) -> Result<Self> {
        let host = server.host.trim_matches(['[', ']']);
        let mut builder = SmtpTransport::builder_dangerous(host)
            .port(server.port)
            .timeout(Some(TIMEOUT))
            .tls(tls(server, login, host)?);
        if let Some(username) = &login.username {
            builder = builder.credentials(Credentials::new(
                username.reveal().to_owned(),
                login.password()?.reveal().to_owned(),
            ));
        }
        Ok(Self {
            server,
            transport: builder.build(),
        })
    }

    pub fn send(&self, mail: Mail) -> Result<(), Undelivered> {
        let mut message = Message::builder()
            .message_id(None)
            .from(self.server.from.clone())
            .to(mail.to)
            .subject(mail.subject);
        if let Some(address) = mail.reply_to {
            message = message.reply_to(address);
        }
        let mut parts = MultiPart::mixed().singlepart(SinglePart::plain(mail.body));
        if let Some(((name, bytes), kind)) =
            mail.pdf.zip(ContentType::parse("application/pdf").ok())
        {
            parts = parts.singlepart(Attachment::new(name).body(bytes, kind));
        }
        let message = message
            .multipart(parts)
            .map_err(|error| Undelivered::Refused(error.to_string()))?;
        self.transport
            .send(&message)
            .map(drop)
            .map_err(|error| self.explain(&error))
    }

    fn explain(&self, error: &smtp::Error) -> Undelivered {
        let server = self.server;
        let text = error.to_string().replace(char::is_control, " ");
        match error.status().map(u16::from) {
            Some(code) if LOGIN_REFUSED.contains(&code) => Undelivered::NoWay(format!(
                "{server} refused the login ({text}); check `username` and its password"
            )),
            Some(_) if error.is_transient() => Undelivered::Deferred(text),
            Some(_) => Undelivered::Refused(text),
            // Such as an address with an accent, which this server cannot take.
            None if error.is_client() && text.contains("SMTPUTF8") => Undelivered::Refused(text),
            None => Undelivered::NoWay(format!(
                "cannot send through {server} ({text}); check `url`, whether it should begin with smtp:// or smtps://, and `ca_file`"
            )),
        }
    }
}
