//! The part of an uplink that outlasts its connections: settings, cursor and status.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc, watch},
    time::Instant,
};

use super::{
    Connector, Live, UplinkStatus, backoff::Backoff, feed::Feed, outbox::Outbox,
    size_limit::SizeLimit,
};
use crate::{
    config::{Config, Uplink},
    model::Span,
    recording::Change,
    schedule::WallClock,
    store::state::Cursor,
};

const REPEAT_WARNING_AFTER: Duration = Duration::from_secs(3600);

/// An uplink's settings and its connections to the rest of the logger.
pub struct UplinkContext {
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
    pub context: UplinkContext,
    pub feed: Feed,
    pub outbox: Option<Outbox>,
    pub size_limit: SizeLimit,
    pub backoff: Backoff,
    /// The other side closed the present connection.
    pub hung_up: bool,
    warned: Option<(String, Instant)>,
    pub reported_abridging: Option<Instant>,
}

pub(super) async fn stopped(stop: &mut watch::Receiver<bool>) {
    let _ = stop.wait_for(|stop| *stop).await;
}

impl Sender {
    pub fn new(context: UplinkContext, feed: Feed, backoff: Backoff) -> Self {
        Self {
            context,
            feed,
            outbox: None,
            size_limit: SizeLimit::default(),
            backoff,
            hung_up: false,
            warned: None,
            reported_abridging: None,
        }
    }

    pub fn cursor(&self) -> Cursor {
        self.context.status.borrow().cursor
    }

    /// Moves the cursor forward, never back.
    pub fn advance(&self, to: Cursor) {
        let from = self.cursor();
        let cursor = Cursor {
            delivered: to.delivered.max(from.delivered),
            sent: to.sent.max(from.sent),
        };
        if cursor != from {
            self.context
                .status
                .send_modify(|status| status.cursor = cursor);
            let _ = self.context.changes.send(vec![Change::Cursor {
                uplink: self.context.settings.name.clone(),
                cursor,
            }]);
        }
    }

    /// Sets or clears the error that `status` shows. The log gets a repeated one once an hour.
    pub fn report(&mut self, error: Option<String>) {
        let uplink = self.context.settings.name.as_str();
        if self.context.status.borrow().error == error && error.is_none() {
            return;
        }
        match &error {
            Some(why)
                if self.warned.as_ref().is_some_and(|(last, when)| {
                    last == why && when.elapsed() < REPEAT_WARNING_AFTER
                }) => {}
            // A replay reports its failure itself.
            Some(_) if self.context.replay.is_some() => {}
            Some(why) => {
                tracing::warn!(uplink, "{why}");
                self.warned = Some((why.clone(), Instant::now()));
            }
            None => tracing::info!(uplink, "delivering again"),
        }
        self.context
            .status
            .send_modify(|status| status.error = error);
    }
}
