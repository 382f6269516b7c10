//! Reaching PostgreSQL, and laying out its tables.

use std::{error::Error, net::IpAddr, time::Duration};

use tokio::task::JoinSet;
use tokio_postgres::{
    Client, NoTls,
    config::{Host, SslMode},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::{
    config::FileSetting,
    model::{Failure, Result},
    uplink::tls,
};

const SCHEMA: &str = include_str!("../../migrations/postgres/001-fleet.sql");
const VERSION: i32 = 1;
/// A confirmation promises that the commit is on disk, and a frozen collector must not keep its locks.
const SESSION: &str = "
    SET client_min_messages = error;
    SET idle_in_transaction_session_timeout = '1min';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";
/// Converting a table that has rows can take hours, so that is left to the user.
const HYPERTABLE: &str = "
    DO $$ BEGIN
        IF EXISTS (SELECT FROM pg_extension WHERE extname = 'timescaledb') AND NOT EXISTS (SELECT FROM meterlog.readings) THEN
            PERFORM create_hypertable('meterlog.readings', 'time', if_not_exists => true);
        END IF;
    END $$";

pub struct Address {
    settings: tokio_postgres::Config,
    ca_file: Option<FileSetting>,
}

impl Address {
    /// No error repeats the URL, which may hold a password.
    pub fn new(url: &str, ca_file: Option<FileSetting>) -> Result<Self> {
        let parsed = url
            .parse::<tokio_postgres::Config>()
            .ok()
            .filter(|settings| !settings.get_hosts().is_empty());
        let mut settings = parsed.ok_or_else(|| {
            Failure::input(
                "--database: write postgres://user@host:5432/name, perhaps with ?sslmode=require or disable; \
                 the password may be in PGPASSWORD",
            )
        })?;
        if let (None, Ok(password)) = (settings.get_password(), std::env::var("PGPASSWORD")) {
            settings.password(password);
        }
        let is_local = |host: &Host| match host {
            Host::Tcp(name) => {
                name == "localhost"
                    || name
                        .parse()
                        .is_ok_and(|address: IpAddr| address.is_loopback())
            }
            Host::Unix(_) => true,
        };
        // Debian's server offers a self-signed certificate, which would be refused.
        if settings.get_ssl_mode() == SslMode::Prefer
            && ca_file.is_none()
            && settings.get_hosts().iter().all(is_local)
        {
            settings.ssl_mode(SslMode::Disable);
        }
        settings
            .application_name("meterlog collect")
            .connect_timeout(Duration::from_secs(10));
        let address = Self { settings, ca_file };
        address.tls().map(|_| address)
    }

    fn tls(&self) -> Result<Option<MakeRustlsConnect>> {
        let config = || tls::client_config(self.ca_file.as_ref(), None).map(MakeRustlsConnect::new);
        (self.settings.get_ssl_mode() != SslMode::Disable)
            .then(config)
            .transpose()
    }

    /// The connection lasts as long as `tasks`.
    pub(super) async fn open(&self, tasks: &mut JoinSet<()>) -> Result<Client> {
        let refused = |error| {
            let advice = "check --database, the password and, for TLS, --database-ca-file";
            Failure::runtime(format!(
                "cannot connect to PostgreSQL: {}; {advice}",
                explain(&error)
            ))
        };
        let mut client = match self.tls()? {
            Some(tls) => self
                .settings
                .connect(tls)
                .await
                .map(|opened| drive(opened, tasks)),
            None => self
                .settings
                .connect(NoTls)
                .await
                .map(|opened| drive(opened, tasks)),
        }
        .map_err(refused)?;
        match lay_out(&mut client).await {
            Ok(VERSION) => Ok(client),
            Ok(version) => Err(Failure::input(format!(
                "a newer meterlog laid out this database (format {version}); upgrade the collector"
            ))),
            Err(error) => Err(Failure::runtime(format!(
                "cannot lay out the tables: {}; the user needs the right to create the schema `meterlog`",
                explain(&error)
            ))),
        }
    }
}

/// A connection that fails says so through its client.
fn drive(
    (client, connection): (Client, impl Future + Send + 'static),
    tasks: &mut JoinSet<()>,
) -> Client {
    tasks.spawn(async move { drop(connection.await) });
    client
}

async fn lay_out(client: &mut Client) -> Result<i32, tokio_postgres::Error> {
    client.batch_execute(SESSION).await?;
    let transaction = client.transaction().await?;
    // Several collectors may start at once.
    transaction
        .batch_execute("SELECT pg_advisory_xact_lock(hashtext('meterlog'))")
        .await?;
    let present = "SELECT FROM pg_tables WHERE schemaname = 'meterlog' AND tablename = 'version'";
    if transaction.query_opt(present, &[]).await?.is_none() {
        transaction.batch_execute(SCHEMA).await?;
    }
    let version = transaction
        .query_one("SELECT version FROM meterlog.version", &[])
        .await?
        .try_get(0)?;
    if version == VERSION {
        transaction.batch_execute(HYPERTABLE).await?;
    }
    transaction.commit().await.map(|()| version)
}

pub(super) fn explain(error: &tokio_postgres::Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(said), _) => said.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}
