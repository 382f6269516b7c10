//! Takes changes from the pollers and commits them off the runtime's thread, so that no poll waits for the disk.

use std::{collections::BTreeMap, time::Duration};

use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep_until},
};

use super::{event_log::EventLog, writer_thread::WriterThread};
use crate::{
    model::{Cause, EventKind, Failure, Result},
    recording::{Card, Change, Committed, LongWork},
    store::state::Cursor,
    uplink::Live,
};

/// While commits fail, this many changes wait in memory. Later slots become `storage` gaps.
const MOST_HELD: usize = 2000;
const RETRY_AFTER: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);
/// A cursor rides along with the next sweep, which spares the card a commit. After a crash, a little is sent twice.
const CURSOR_WAIT: Duration = Duration::from_secs(120);
const CURSOR_RECORDS: i64 = 20_000;
/// Longer than SQLite waits for another writer.
const LONGEST_COMMIT: Duration = Duration::from_secs(300);
const LONGEST_REPAIR: Duration = Duration::from_secs(6 * 3600);

const UPKEEP_EVERY: Duration = Duration::from_secs(600);
const UPKEEP_AFTER_FAILURE: Duration = Duration::from_secs(60);
/// After a start, a reload, an import or a step of the clock.
const UPKEEP_SOON: Duration = Duration::from_secs(2);
/// Lets other processes have the database between two steps.
const UPKEEP_PAUSE: Duration = Duration::from_millis(150);

pub struct Recorder {
    upkeep_at: Instant,
    /// How far an upgrade was when the log last told.
    upgrade_tenths: Option<u8>,
    writer: WriterThread,
    held: Vec<Change>,
    /// Each uplink's latest stream and cursor, and where that stood before.
    cursors: BTreeMap<String, (String, Cursor, i64)>,
    /// What a reader last said of damage.
    suspicion: Option<Failure>,
    commit_at: Option<Instant>,
    failing_since: Option<Instant>,
    log: EventLog,
    live: watch::Sender<Live>,
    /// Set during a commit: the time by which it must have ended.
    busy_until: watch::Sender<Option<Instant>>,
}

impl Recorder {
    pub fn new(
        mut card: Card,
        has_threads: bool,
        live: watch::Sender<Live>,
        busy_until: watch::Sender<Option<Instant>>,
    ) -> Result<Self> {
        if let Some(tip) = card.tip() {
            live.send_modify(|live| live.follow(tip));
        }
        let channels = (live.clone(), busy_until.clone());
        card.on_long_work = Box::new(move |work| {
            let (live, busy_until) = &channels;
            busy_until.send_replace(Some(Instant::now() + LONGEST_REPAIR));
            if work == LongWork::Repair {
                live.send_modify(|live| live.is_repairing = true);
            }
        });
        Ok(Self {
            suspicion: None,
            upkeep_at: Instant::now() + UPKEEP_SOON,
            upgrade_tenths: None,
            writer: WriterThread::new(card, has_threads)?,
            held: Vec::new(),
            cursors: BTreeMap::new(),
            commit_at: None,
            failing_since: None,
            log: EventLog::default(),
            live,
            busy_until,
        })
    }

    /// Ends when every sender is gone, with a last commit.
    pub async fn run(mut self, mut changes: mpsc::UnboundedReceiver<Vec<Change>>) -> Result<()> {
        loop {
            tokio::select! {
                biased;
                received = changes.recv() => match received {
                    Some(batch) => batch.into_iter().for_each(|change| self.hold(change)),
                    None => return self.last_commit().await,
                },
                () = until(self.commit_at), if self.commit_at.is_some() => {
                    if let Err(failure) = self.commit().await? {
                        self.failed(failure);
                    }
                }
                () = sleep_until(self.upkeep_at), if self.failing_since.is_none() => self.keep_up().await?,
            }
        }
    }

    /// Cursors alone are no loss: a little is sent twice.
    async fn last_commit(&mut self) -> Result<()> {
        self.with_card(|card| card.prepare_to_stop()).await?;
        let mut outcome = self.commit().await?;
        if outcome.is_err() {
            outcome = self.commit().await?;
        }
        let has_reading = |change: &Change| {
            matches!(
                change,
                Change::Slot { outcome: Ok(_), .. } | Change::Reading(_)
            )
        };
        match self.held.iter().filter(|it| has_reading(it)).count() {
            0 => Ok(()),
            count => outcome.map_err(|failure| {
                failure.context(format_args!(
                    "{count} readings were not stored, and will be a gap"
                ))
            }),
        }
    }

    async fn keep_up(&mut self) -> Result<()> {
        let outcome = self.with_card(Card::keep_up).await?.map(|(step, percent)| {
            self.log_upgrade(percent);
            step.events.iter().for_each(|event| self.log.write(event));
            step.is_last
        });
        self.upkeep_at = Instant::now()
            + match &outcome {
                Ok(false) => UPKEEP_PAUSE,
                Ok(true) => UPKEEP_EVERY,
                Err(_) => UPKEEP_AFTER_FAILURE,
            };
        let error = outcome.err().map(|failure| failure.message);
        if self.live.borrow().upkeep_error != error {
            error
                .iter()
                .for_each(|error| tracing::warn!("cannot keep up the database: {error}"));
            self.live.send_modify(|live| live.upkeep_error = error);
        }
        Ok(())
    }

    fn log_upgrade(&mut self, percent: Option<u8>) {
        let tenths = percent.map(|percent| percent / 10);
        if std::mem::replace(&mut self.upgrade_tenths, tenths) != tenths {
            tracing::info!("upgrading the database: {}% done", percent.unwrap_or(100));
        }
    }

    fn commit_within(&mut self, wait: Duration) {
        let is_failing = self.failing_since.is_some();
        let at = Instant::now() + wait;
        self.commit_at =
            Some(self.commit_at.map_or(
                at,
                |planned| if is_failing { planned } else { planned.min(at) },
            ));
    }

    fn hold(&mut self, change: Change) {
        if let (
            Change::Slot {
                outcome: Ok(reading),
                ..
            },
            Some(_),
        ) = (&change, self.failing_since)
        {
            self.live.send_modify(|live| {
                let newest = live.unstored.entry(reading.meter().to_owned()).or_default();
                newest.add(reading.clone(), Default::default());
            });
        }
        let is_full = self.held.len() >= MOST_HELD && self.failing_since.is_some();
        match change {
            Change::Cursor {
                uplink,
                stream,
                cursor,
            } => {
                let before = self
                    .cursors
                    .get(&uplink)
                    .map_or(cursor.delivered, |(.., before)| *before);
                self.cursors.insert(uplink, (stream, cursor, before));
                let is_far = cursor.delivered - before >= CURSOR_RECORDS;
                return self.commit_within(if is_far { Duration::ZERO } else { CURSOR_WAIT });
            }
            Change::Damaged(failure) => {
                self.suspicion = Some(failure);
                self.upkeep_at = Instant::now();
                return;
            }
            Change::Slot { task, slot, .. } if is_full => {
                let overflow = self.held.iter_mut().rev().map_while(|held| match held {
                    Change::Skip {
                        task,
                        until,
                        cause: Cause::Storage,
                    } => Some((task, until)),
                    _ => None,
                });
                match overflow.into_iter().find(|(held, _)| **held == task) {
                    Some((_, until)) => *until = slot,
                    None => self.held.push(Change::Skip {
                        task,
                        until: slot,
                        cause: Cause::Storage,
                    }),
                }
            }
            Change::Refresh | Change::Configure { .. } | Change::Clock(_) => {
                if let Change::Configure { config, .. } = &change {
                    self.live
                        .send_modify(|live| live.meters.retain(|name, _| config.has_meter(name)));
                }
                self.upkeep_at = self.upkeep_at.min(Instant::now() + UPKEEP_SOON);
                self.held.push(change);
            }
            Change::Alarms(_) => {
                self.held.retain(|held| !matches!(held, Change::Alarms(_)));
                self.held.push(change);
            }
            change => self.held.push(change),
        }
        self.commit_within(Duration::ZERO);
    }

    /// The outer failure is the writer's death.
    async fn commit(&mut self) -> Result<Result<()>> {
        self.commit_at = None;
        if self.held.is_empty() && self.cursors.is_empty() {
            return Ok(Ok(()));
        }
        let mut changes = std::mem::take(&mut self.held);
        let held = self.cursors.len();
        changes.extend(
            self.cursors
                .iter()
                .map(|(uplink, (stream, cursor, _))| Change::Cursor {
                    uplink: uplink.clone(),
                    stream: stream.clone(),
                    cursor: *cursor,
                }),
        );
        let commit = move |card: &mut Card| (card.commit(&changes), changes);
        let (outcome, mut changes) = self.with_card(commit).await?;
        Ok(match outcome {
            Ok(committed) => {
                self.cursors.clear();
                self.announce(committed);
                Ok(())
            }
            Err(failure) => {
                changes.truncate(changes.len() - held);
                self.held = changes;
                Err(failure)
            }
        })
    }

    async fn with_card<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Card) -> T + Send + 'static,
    ) -> Result<T> {
        self.busy_until
            .send_replace(Some(Instant::now() + LONGEST_COMMIT));
        let suspicion = self.suspicion.take();
        let job = move |card: &mut Card| {
            suspicion.into_iter().for_each(|why| card.suspect(why));
            (work(card), card.tip())
        };
        let (result, tip) = self.writer.run(job).await?;
        self.busy_until.send_replace(None);
        self.live.send_if_modified(|live| {
            live.is_repairing = false;
            let news = tip.filter(|tip| tip.head != live.head || !live.comes_from(&tip.origin));
            news.map(|tip| live.follow(tip)).is_some()
        });
        Ok(result)
    }

    fn failed(&mut self, failure: Failure) {
        if self.live.borrow().storage_error.as_ref() != Some(&failure.message) {
            tracing::error!("cannot store readings, and holding them in memory: {failure}");
            self.live
                .send_modify(|live| live.storage_error = Some(failure.message));
        }
        let failing_for = self
            .failing_since
            .get_or_insert_with(Instant::now)
            .elapsed();
        self.commit_at =
            Some(Instant::now() + (failing_for / 20).clamp(RETRY_AFTER, LONGEST_RETRY));
    }

    fn announce(
        &mut self,
        Committed {
            readings, events, ..
        }: Committed,
    ) {
        if self.failing_since.take().is_some() {
            // An upgrade may have waited for room.
            self.upkeep_at = self.upkeep_at.min(Instant::now() + UPKEEP_SOON);
        }
        events.iter().for_each(|event| self.log.write(event));
        self.live.send_modify(|live| {
            live.unstored.clear();
            if live.storage_error.take().is_some() {
                tracing::info!("storing readings again");
            }
            for (reading, totals) in readings {
                live.meters
                    .entry(reading.meter().to_owned())
                    .or_default()
                    .add(reading, totals);
            }
            for meter in events
                .into_iter()
                .filter(|event| event.kind == EventKind::MeterOffline)
                .filter_map(|event| event.meter)
            {
                live.meters.entry(meter).or_default().set_online(false);
            }
        });
    }
}

/// A timer would add a millisecond and a wake-up to every sweep.
async fn until(deadline: Option<Instant>) {
    if let Some(deadline) = deadline.filter(|deadline| *deadline > Instant::now()) {
        sleep_until(deadline).await;
    }
}
