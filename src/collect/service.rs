//! The collector's life. Whatever it holds may be lost at any moment: loggers send it again until it is confirmed.

use std::{pin::pin, time::Duration};

use serde_json::json;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep, timeout},
};
use tokio_postgres::Client;

use super::{
    Address, Topics,
    batch::{Batch, LARGEST_BYTES},
    connect::explain,
    insert::{self, Stored},
};
use crate::{
    config::Login,
    model::{Blame, Failure, Result},
    uplink::{
        Backoff, ConnectOptions, Connection, Connector, Incoming, Message, MqttConnector, Outgoing,
    },
};

/// What may wait while a transaction runs, and so become the next one.
const MOST_WAITING_BYTES: usize = 4 * 1024 * 1024;
const MOST_WAITING_BATCHES: usize = 2000;
/// A broker that takes no acks must not fill the memory.
const MOST_ACKS_IN_FLIGHT: usize = 100_000;
const DATABASE_TIMEOUT: Duration = Duration::from_secs(60);
const SUMMARY_EVERY: Duration = Duration::from_secs(600);

pub struct Collector {
    pub login: Login,
    pub client_id: String,
    pub topics: Topics,
    /// Collectors of one group share the batches among them.
    pub group: Option<String>,
    pub database: Address,
}

/// Ends only on what no retry can mend.
pub async fn run(collector: &Collector) -> Failure {
    let mut backoff = Backoff::new(fastrand::u64(..));
    let mut last_warning = None;
    loop {
        let mut has_stored = false;
        let Err(failure) = session(collector, &mut has_stored).await;
        if failure.blame == Blame::Input {
            return failure;
        } else if has_stored {
            backoff.reset();
        }
        if last_warning.replace(failure.clone()).as_ref() != Some(&failure) || has_stored {
            tracing::warn!("{failure}. Trying again");
        }
        sleep(backoff.wait()).await;
    }
}

/// The database comes first: without one, a collector leaves the batches to the others of its group.
async fn session(collector: &Collector, has_stored: &mut bool) -> Result<std::convert::Infallible> {
    let mut tasks = JoinSet::new();
    let mut client = in_time(collector.database.open(&mut tasks)).await?;
    let hello = ConnectOptions {
        client_id: collector.client_id.clone(),
        will: None,
        max_incoming: LARGEST_BYTES,
    };
    let connection = MqttConnector
        .connect(&collector.login, hello)
        .await
        .map_err(Failure::runtime)?;
    connection.send(Outgoing::Subscribe(
        collector.topics.subscription(collector.group.as_deref()),
    ));
    let mut inbox = Inbox {
        collector,
        connection,
        waiting: Waiting::default(),
        acks_in_flight: 0,
        ack_refused: false,
    };
    let mut tally = Tally::new();
    loop {
        while inbox.waiting.is_empty() {
            tokio::select! {
                heard = inbox.listen() => heard?,
                _ = tasks.join_next() => return Err(Failure::runtime("PostgreSQL closed the connection")),
            }
        }
        let mut storing = pin!(in_time(store(
            &mut client,
            std::mem::take(&mut inbox.waiting)
        )));
        let stored = loop {
            tokio::select! {
                biased;
                stored = &mut storing => break stored?,
                heard = inbox.listen(), if inbox.waiting.has_room() => heard?,
            }
        };
        inbox.confirm(&stored)?;
        tally.add(&stored);
        *has_stored = true;
    }
}

async fn in_time<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let late = |_| {
        Failure::runtime("PostgreSQL did not answer within a minute; check its load and its locks")
    };
    timeout(DATABASE_TIMEOUT, work).await.map_err(late)?
}

async fn store(client: &mut Client, waiting: Waiting) -> Result<Stored> {
    let failed =
        |error| Failure::runtime(format!("cannot store in PostgreSQL: {}", explain(&error)));
    let mut stored = insert::store(client, &waiting.batches)
        .await
        .map_err(failed)?;
    stored.refused.extend(waiting.bad);
    for (site, why) in &stored.refused {
        insert::report_bad_batch(client, site, why)
            .await
            .map_err(failed)?;
    }
    Ok(stored)
}

#[derive(Default)]
struct Waiting {
    batches: Vec<Batch>,
    /// Each with its site and what is wrong.
    bad: Vec<(String, String)>,
    bytes: usize,
}

impl Waiting {
    fn is_empty(&self) -> bool {
        self.batches.is_empty() && self.bad.is_empty()
    }

    fn has_room(&self) -> bool {
        self.bytes < MOST_WAITING_BYTES
            && self.batches.len() + self.bad.len() < MOST_WAITING_BATCHES
    }

    fn add(&mut self, site: &str, payload: &[u8]) {
        match Batch::parse(site, payload) {
            Ok(batch) => {
                self.bytes += batch.rows.iter().map(|row| row.json.len()).sum::<usize>();
                self.batches.push(batch);
            }
            Err(why) => {
                self.bytes += site.len() + why.len();
                self.bad.push((site.to_owned(), why));
            }
        }
    }
}

struct Inbox<'a> {
    collector: &'a Collector,
    connection: Connection,
    waiting: Waiting,
    acks_in_flight: usize,
    ack_refused: bool,
}

impl Inbox<'_> {
    async fn listen(&mut self) -> Result<()> {
        let Collector {
            login,
            topics,
            group,
            ..
        } = self.collector;
        let subscription = || topics.subscription(group.as_deref());
        match self.connection.receive().await {
            Incoming::Message(Message { topic, payload, .. }) => {
                topics
                    .site(&topic)
                    .into_iter()
                    .for_each(|site| self.waiting.add(site, &payload));
            }
            Incoming::Subscribed { granted: true } => {
                tracing::info!("collecting {} from {}", subscription(), login.url)
            }
            Incoming::Subscribed { granted: false } => {
                return Err(Failure::runtime(format!(
                    "the broker refused the subscription to {}; check its access rules, or try --unshared",
                    subscription()
                )));
            }
            Incoming::Accepted(_) => self.acks_in_flight = self.acks_in_flight.saturating_sub(1),
            Incoming::Refused { why, .. } => {
                self.acks_in_flight = self.acks_in_flight.saturating_sub(1);
                if !std::mem::replace(&mut self.ack_refused, true) {
                    tracing::warn!(
                        "the broker refused a confirmation on {}: {why}",
                        topics.ack("+")
                    );
                }
            }
            Incoming::Closed(why) => {
                return Err(Failure::runtime(format!("lost {}: {why}", login.url)));
            }
        }
        Ok(())
    }

    /// Also what was stored before: a batch that comes again shows that its confirmation was lost.
    fn confirm(&mut self, stored: &Stored) -> Result<()> {
        if self.acks_in_flight > MOST_ACKS_IN_FLIGHT {
            return Err(Failure::runtime(
                "the broker takes no confirmations; check its load",
            ));
        }
        for ((site, stream), received) in stored
            .streams
            .iter()
            .filter(|(_, received)| received.confirmed() > 0)
        {
            let ack = json!({ "stream": stream, "seq": received.confirmed() }).to_string();
            let message = Message::new(self.collector.topics.ack(site), ack, false);
            self.connection.send(Outgoing::Publish { id: 0, message });
            self.acks_in_flight += 1;
        }
        Ok(())
    }
}

/// What the log says every ten minutes.
struct Tally {
    since: Instant,
    new: usize,
    repeated: usize,
    bad: usize,
    has_warned_of_hole: bool,
}

impl Tally {
    fn new() -> Self {
        Self {
            since: Instant::now(),
            new: 0,
            repeated: 0,
            bad: 0,
            has_warned_of_hole: false,
        }
    }

    fn add(&mut self, stored: &Stored) {
        self.new += stored.new;
        self.repeated += stored.repeated;
        self.bad += stored.refused.len();
        if let Some((site, (first, last))) = stored.stuck.first()
            && !std::mem::replace(&mut self.has_warned_of_hole, true)
        {
            tracing::warn!(
                site,
                "records {first} to {last} have not come, so later ones are not confirmed; if this lasts, run `meterlog replay` at the site"
            );
        }
        if self.since.elapsed() >= SUMMARY_EVERY {
            let Self {
                new, repeated, bad, ..
            } = std::mem::replace(self, Self::new());
            tracing::info!("stored {new} records; {repeated} came again; {bad} batches were bad");
        }
    }
}
