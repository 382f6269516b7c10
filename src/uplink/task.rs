//! An uplink's life: connect, run a session, wait, and connect again.

use std::{
    hash::{BuildHasher, BuildHasherDefault, DefaultHasher},
    sync::Arc,
    time::Duration,
};

use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep},
};

use super::{
    Connector, Hello, Live, UplinkStatus, backoff::Backoff, feed::Feed, outbox::Outbox,
    session::Session, size_limit::SizeLimit,
};
use crate::{
    config::{Config, Uplink},
    model::Span,
    schedule::WallClock,
    store::{Change, Cursor},
};

/// Acks and birth messages are tiny; this bounds what a broker can make the logger hold.
const MAX_INCOMING: usize = 256 * 1024;
const REPEAT_WARNING_AFTER: Duration = Duration::from_secs(3600);

/// An uplink's settings and its connections to the rest of the logger.
pub struct Link {
    pub config: Arc<Config>,
    pub settings: Uplink,
    pub connector: Arc<dyn Connector>,
    pub wall: Arc<dyn WallClock>,
    pub live: watch::Receiver<Live>,
    pub status: watch::Sender<UplinkStatus>,
    pub changes: mpsc::UnboundedSender<Vec<Change>>,
    pub stop: watch::Receiver<bool>,
    /// Set for a replay, which sends only these records and leaves the status and the newest values alone.
    pub replay: Option<Span>,
}

/// What outlasts a connection.
pub(super) struct Sender {
    pub link: Link,
    pub feed: Feed,
    pub outbox: Option<Outbox>,
    pub size_limit: SizeLimit,
    pub backoff: Backoff,
    warned: Option<(String, Instant)>,
    pub reported_abridging: Option<Instant>,
}

/// Runs until `stop` is set, and then tries briefly to deliver what is left.
pub async fn run(link: Link) {
    let stream = link.live.borrow().stream.clone();
    let mut stop = link.stop.clone();
    let identity = BuildHasherDefault::<DefaultHasher>::new().hash_one((
        &stream,
        &link.settings.name,
        link.replay.is_some(),
    ));
    let client_id = match (&link.settings.client_id, link.replay) {
        (Some(chosen), None) => chosen.clone(),
        (Some(chosen), Some(_)) => format!("{chosen}-replay"),
        // Every broker must take 23 letters and digits.
        (None, _) => format!("meterlog{:015x}", identity >> 4),
    };
    let feed = Feed::new(&link.settings, &link.config, &stream);
    let hello = Hello {
        client_id,
        will: feed.status(false).filter(|_| link.replay.is_none()),
        max_incoming: MAX_INCOMING,
    };
    let connector = link.connector.clone();
    let login = link.settings.login.clone();
    let mut sender = Sender {
        link,
        feed,
        outbox: None,
        size_limit: SizeLimit::default(),
        backoff: Backoff::new(identity),
        warned: None,
        reported_abridging: None,
    };
    loop {
        let connected = tokio::select! {
            biased;
            () = stopped(&mut stop) => return,
            connected = connector.connect(&login, hello.clone()) => connected,
        };
        let ended = match connected {
            Ok(connection) => Session::new(&mut sender, connection).run().await,
            Err(why) => Err(why),
        };
        sender
            .link
            .status
            .send_modify(|status| status.connected = false);
        let Err(why) = ended else { return };
        sender.report(Some(why));
        sender
            .link
            .status
            .send_modify(|status| status.failures = status.failures.saturating_add(1));
        tokio::select! {
            biased;
            () = stopped(&mut stop) => return,
            () = sleep(sender.backoff.wait()) => {}
        }
    }
}

pub(super) async fn stopped(stop: &mut watch::Receiver<bool>) {
    let _ = stop.wait_for(|stop| *stop).await;
}

impl Sender {
    pub fn cursor(&self) -> Cursor {
        self.link.status.borrow().cursor
    }

    /// Moves the cursor forward, never back.
    pub fn advance(&self, to: Cursor) {
        let from = self.cursor();
        let cursor = Cursor {
            delivered: to.delivered.max(from.delivered),
            sent: to.sent.max(from.sent),
        };
        if cursor != from {
            self.link
                .status
                .send_modify(|status| status.cursor = cursor);
            let _ = self.link.changes.send(vec![Change::Cursor {
                uplink: self.link.settings.name.clone(),
                cursor,
            }]);
        }
    }

    /// Sets or clears the error that `status` shows. The log gets a repeated one once an hour.
    pub fn report(&mut self, error: Option<String>) {
        let uplink = self.link.settings.name.as_str();
        if self.link.status.borrow().error == error && error.is_none() {
            return;
        }
        match &error {
            Some(why)
                if self.warned.as_ref().is_some_and(|(last, when)| {
                    last == why && when.elapsed() < REPEAT_WARNING_AFTER
                }) => {}
            // A replay reports its failure itself.
            Some(_) if self.link.replay.is_some() => {}
            Some(why) => {
                tracing::warn!(uplink, "{why}");
                self.warned = Some((why.clone(), Instant::now()));
            }
            None => tracing::info!(uplink, "delivering again"),
        }
        self.link.status.send_modify(|status| status.error = error);
    }
}
