//! Performs what a session decides: on the connection, the database and the logger's channels.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep_until},
};

use super::{
    Connection, Connector, Live, UplinkStatus,
    feed::Feed,
    outbox::Outbox,
    session::{Action, Ending, Session},
};
use crate::{
    config::{Config, Uplink},
    model::{Blame, Event, EventKind, Failure, Result, Span},
    recording::{Change, Origin},
    schedule::WallClock,
};

const REPEAT_WARNING_AFTER: Duration = Duration::from_secs(3600);
const SHEDDING_REPORTED_EVERY: Duration = Duration::from_secs(5);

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
    /// Whether the database is read on another thread.
    pub has_threads: bool,
}

pub(super) async fn stopped(stop: &mut watch::Receiver<bool>) {
    let _ = stop.wait_for(|stop| *stop).await;
}

pub(super) enum Outcome {
    Ended(Ending),
    /// Nothing more may be sent from this origin.
    OriginEnded,
}

pub(super) struct Driver<'a> {
    pub context: &'a mut UplinkContext,
    origin: Arc<Origin>,
    feed: Feed,
    outbox: Option<Outbox>,
    met_damage: bool,
    warned: Option<(String, Instant)>,
    reported_shedding: Option<Instant>,
}

impl<'a> Driver<'a> {
    pub fn new(context: &'a mut UplinkContext, origin: Arc<Origin>, feed: Feed) -> Self {
        Self {
            context,
            origin,
            feed,
            outbox: None,
            met_damage: false,
            warned: None,
            reported_shedding: None,
        }
    }

    pub async fn run(&mut self, session: &mut Session, mut connection: Connection) -> Outcome {
        loop {
            match &*self.context.live.borrow_and_update() {
                live if live.comes_from(&self.origin) => session.see(live, Instant::now()),
                _ => return Outcome::OriginEnded,
            }
            while let Some(action) = session.next_action(Instant::now()) {
                match self.perform(action, session, &connection).await {
                    Ok(None) => {}
                    Ok(Some(outcome)) => return outcome,
                    Err(failure) => return self.unreadable(failure),
                }
            }
            self.show(&session.delivery.status);
            let wake_at = session.wake_at();
            let UplinkContext { stop, live, .. } = &mut *self.context;
            tokio::select! {
                biased;
                incoming = connection.receive() => session.hear(incoming, Instant::now()),
                () = stopped(stop), if !session.is_stopping() => session.stop(Instant::now()),
                Ok(()) = live.changed() => {}
                () = sleep_until(wake_at.unwrap_or_else(Instant::now)), if wake_at.is_some() => {}
            }
        }
    }

    async fn perform(
        &mut self,
        action: Action,
        session: &mut Session,
        connection: &Connection,
    ) -> Result<Option<Outcome>> {
        match action {
            Action::Send(outgoing) => connection.send(outgoing),
            Action::ReadBatch {
                after,
                head,
                limits,
            } => {
                let batch = self.read(move |outbox| outbox.batch(after, head, limits));
                session.send_batch(batch.await?, Instant::now());
            }
            Action::CheckMark(mark) => {
                if !self.read(move |outbox| outbox.agrees_with(&mark)).await? {
                    let why = "another copy of this card has used its record numbers, so it waits for a new stream";
                    session.delivery.status.error = Some(why.to_owned());
                    self.record(Change::RenewStream {
                        stream: self.origin.stream.clone(),
                        now: self.context.wall.now(),
                    });
                    return Ok(Some(Outcome::OriginEnded));
                }
            }
            Action::ReportShedding { seq } => self.report_shedding(seq),
            Action::End(ending) => return Ok(Some(Outcome::Ended(ending))),
        }
        Ok(None)
    }

    async fn read<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Outbox) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let open = self.outbox.take();
        let config = self.context.config.clone();
        let feed = self.feed.clone();
        let span = self.context.replay.unwrap_or(Span::ANY);
        let job = move || {
            let mut outbox =
                open.map_or_else(|| Outbox::open(&config.storage.path, feed, span), Ok)?;
            Ok::<_, Failure>((work(&mut outbox)?, outbox))
        };
        let (found, outbox) = if self.context.has_threads {
            let ended = tokio::task::spawn_blocking(job).await;
            ended.map_err(|error| Failure::runtime(error.to_string()))??
        } else {
            job()?
        };
        self.outbox = Some(outbox);
        Ok(found)
    }

    fn record(&self, change: Change) {
        let _ = self.context.changes.send(vec![change]);
    }

    /// One read may fail on a sound file, and the next try has a fresh connection.
    fn unreadable(&mut self, failure: Failure) -> Outcome {
        let why = format!("cannot read the backlog: {failure}");
        if failure.blame == Blame::Damage && std::mem::replace(&mut self.met_damage, true) {
            self.record(Change::Damaged(failure));
        }
        Outcome::Ended(Ending::Failed {
            why,
            hung_up: false,
        })
    }

    fn report_shedding(&mut self, seq: i64) {
        let is_recent = |when: Instant| when.elapsed() < SHEDDING_REPORTED_EVERY;
        if self.reported_shedding.is_some_and(is_recent) {
            return;
        }
        self.reported_shedding = Some(Instant::now());
        let name = &self.context.settings.name;
        let message = format!(
            "uplink {name} sends the records from {seq} on that exceed the packet limit without some values; the \
             database has them whole, so raise the limit. `meterlog replay` sends them again, which helps a consumer \
             that has not kept their numbers"
        );
        let event = Event::new(
            EventKind::DataDropped,
            None,
            self.context.wall.now(),
            message,
        );
        self.record(Change::Loss(
            event
                .with("uplink", name)
                .with("first_seq", seq)
                .into_loss(),
        ));
    }

    /// Stores the cursor if it has moved. The log gets a repeated error once an hour.
    pub fn show(&mut self, status: &UplinkStatus) {
        if *self.context.status.borrow() == *status {
            return;
        }
        let before = self.context.status.send_replace(status.clone());
        let uplink = self.context.settings.name.as_str();
        if before.cursor != status.cursor {
            self.record(Change::Cursor {
                uplink: uplink.to_owned(),
                stream: self.origin.stream.clone(),
                cursor: status.cursor,
            });
        }
        let was_told = |why: &String| {
            let last = self.warned.as_ref();
            last.is_some_and(|(last, when)| last == why && when.elapsed() < REPEAT_WARNING_AFTER)
        };
        match &status.error {
            // A replay reports its failure itself.
            Some(why) if self.context.replay.is_none() && !was_told(why) => {
                tracing::warn!(uplink, "{why}");
                self.warned = Some((why.clone(), Instant::now()));
            }
            None if before.error.is_some() => tracing::info!(uplink, "delivering again"),
            _ => {}
        }
    }
}
