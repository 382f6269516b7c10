//! An SMTP server on loopback, which keeps what it is given.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{Arc, Mutex},
};

use rustls::{
    ServerConfig, ServerConnection, StreamOwned,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
};

use super::Site;

#[derive(Clone, Default)]
pub struct Received {
    pub login: String,
    pub is_encrypted: bool,
    pub recipients: Vec<String>,
    pub text: String,
}

#[derive(Default)]
pub struct Desk {
    pub mails: Vec<Received>,
    /// The reply to each command that holds this text.
    pub refusal: Option<(&'static str, &'static str)>,
}

pub struct PostOffice {
    pub port: u16,
    pub desk: Arc<Mutex<Desk>>,
}

impl PostOffice {
    /// With `certificate`, the name of a `.pem` and a `.key` file, it offers STARTTLS.
    pub fn open(site: &Site, certificate: Option<&str>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let desk = Arc::<Mutex<Desk>>::default();
        let tls = certificate.map(|name| {
            let chain =
                vec![CertificateDer::from_pem_file(site.path(&format!("{name}.pem"))).unwrap()];
            #[allow(deprecated, reason = "it is the provider that the program uses")]
            let provider = Arc::new(rustls::crypto::ring::default_provider());
            let key = PrivateKeyDer::from_pem_file(site.path(&format!("{name}.key"))).unwrap();
            Arc::new(
                ServerConfig::builder_with_provider(provider)
                    .with_safe_default_protocol_versions()
                    .unwrap()
                    .with_no_client_auth()
                    .with_single_cert(chain, key)
                    .unwrap(),
            )
        });
        let shared = desk.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                // A client may hang up at any point.
                let _ = serve(stream, tls.as_ref(), &shared);
            }
        });
        Self { port, desk }
    }

    pub fn mails(&self) -> Vec<Received> {
        self.desk.lock().unwrap().mails.clone()
    }
}

fn serve(
    mut stream: TcpStream,
    tls: Option<&Arc<ServerConfig>>,
    desk: &Mutex<Desk>,
) -> std::io::Result<()> {
    stream.write_all(b"220 localhost\r\n")?;
    let offer = if tls.is_some() {
        "250-STARTTLS\r\n"
    } else {
        ""
    };
    if converse(&mut stream, offer, Received::default(), desk)? {
        let mut secure =
            StreamOwned::new(ServerConnection::new(tls.unwrap().clone()).unwrap(), stream);
        converse(
            &mut secure,
            "",
            Received {
                is_encrypted: true,
                ..Received::default()
            },
            desk,
        )?;
    }
    Ok(())
}

/// Says whether the client has asked for TLS.
fn converse(
    stream: impl Read + Write,
    offer: &str,
    mut mail: Received,
    desk: &Mutex<Desk>,
) -> std::io::Result<bool> {
    let mut stream = BufReader::new(stream);
    loop {
        let mut line = String::new();
        if stream.read_line(&mut line)? == 0 {
            return Ok(false);
        }
        let refusal = desk
            .lock()
            .unwrap()
            .refusal
            .filter(|(part, _)| line.contains(part));
        let verb = line[..4].to_owned();
        let mut reply = "250 OK".to_owned();
        match (refusal, verb.as_str()) {
            (Some((_, refusal)), _) => refusal.clone_into(&mut reply),
            (_, "EHLO") => reply = format!("250-localhost\r\n{offer}250 AUTH PLAIN"),
            (_, "STAR") => return stream.get_mut().write_all(b"220 Go on\r\n").map(|()| true),
            (_, "AUTH") => (mail.login, reply) = (line.trim().to_owned(), "235 Welcome".to_owned()),
            (_, "RCPT") => mail
                .recipients
                .push(line.split(['<', '>']).nth(1).unwrap().to_owned()),
            (_, "DATA") => {
                stream.get_mut().write_all(b"354 Go on\r\n")?;
                while !mail.text.ends_with("\r\n.\r\n") && stream.read_line(&mut mail.text)? > 0 {}
                desk.lock().unwrap().mails.push(mail.clone());
            }
            _ => {}
        }
        stream
            .get_mut()
            .write_all(format!("{reply}\r\n").as_bytes())?;
    }
}
