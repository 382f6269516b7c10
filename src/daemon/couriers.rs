//! When each route is next tried, and why its last try failed.

use std::{collections::BTreeMap, time::Duration};

use tokio::time::Instant;

use crate::{
    alarm::{self, Heard, Sent},
    config::Route,
    model::Result,
    uplink::Backoff,
};

/// Alarms that arise within this time go in one message.
const GATHERING: Duration = Duration::from_millis(1500);
const BEAT_RETRY: Duration = Duration::from_secs(60);

pub struct Courier {
    /// None while nothing waits.
    send_at: Option<Instant>,
    is_sending: bool,
    backoff: Backoff,
    pub heard: Heard,
    pub error: Option<String>,
    /// Until a try has ended, a problem from before a restart is not known to be over.
    pub has_sent: bool,
    pub has_beaten: bool,
    /// Its secrets cannot be read, which should be known before an alarm needs them.
    pub file_error: Option<String>,
    beat_at: Option<Instant>,
    pub beat_error: Option<String>,
}

impl Courier {
    fn new() -> Self {
        Self {
            send_at: None,
            is_sending: false,
            backoff: Backoff::new(fastrand::u64(..)),
            heard: Heard::new(),
            error: None,
            has_sent: false,
            has_beaten: false,
            file_error: None,
            beat_at: Some(Instant::now()),
            beat_error: None,
        }
    }

    /// Whether to send now what waits.
    pub fn begins_to_send(&mut self) -> bool {
        let is_due = !self.is_sending
            && *self.send_at.get_or_insert(Instant::now() + GATHERING) <= Instant::now();
        self.is_sending |= is_due;
        is_due
    }

    pub fn is_sending(&self) -> bool {
        self.is_sending
    }

    pub fn sent(&mut self, route: &str, outcome: Result<Sent>) {
        self.is_sending = false;
        self.has_sent = true;
        self.file_error = None;
        self.send_at = outcome
            .is_err()
            .then(|| Instant::now() + self.backoff.wait());
        if outcome.is_ok() {
            self.backoff.reset();
        }
        let error = outcome.map_or_else(|failure| Some(failure.message), |sent| sent.refusal);
        if let Some(error) = error.as_ref().filter(|_| error != self.error) {
            tracing::warn!("notify {route}: {error}");
        }
        self.error = error;
    }

    pub fn begins_to_beat(&mut self) -> bool {
        self.beat_at.take_if(|at| *at <= Instant::now()).is_some()
    }

    pub fn beaten(&mut self, began: Instant, every: Duration, outcome: Result<()>) {
        self.beat_at = Some(
            began
                + if outcome.is_ok() {
                    every
                } else {
                    every.min(BEAT_RETRY)
                },
        );
        self.has_beaten = true;
        self.beat_error = outcome.err().map(|failure| failure.message);
    }
}

#[derive(Default)]
pub struct Couriers(BTreeMap<String, Courier>);

impl Couriers {
    pub fn of(&mut self, route: &str) -> &mut Courier {
        self.0.entry(route.to_owned()).or_insert_with(Courier::new)
    }

    /// A reload may have mended a route. What still waits for it is tried at once.
    pub fn follow(&mut self, before: &[Route], routes: &[&Route]) {
        self.0
            .retain(|name, _| routes.iter().any(|route| route.name == *name));
        for route in routes {
            let courier = self.of(&route.name);
            let old = before.iter().find(|old| old.name == route.name);
            courier
                .error
                .take_if(|_| old.is_none_or(|old| old.target != route.target));
            courier
                .beat_error
                .take_if(|_| old.is_none_or(|old| old.heartbeat != route.heartbeat));
            courier.file_error = alarm::check_files(route).err().map(|why| why.message);
            for at in [&mut courier.send_at, &mut courier.beat_at]
                .into_iter()
                .flatten()
            {
                *at = Instant::now();
            }
        }
    }

    pub fn next_send(&self) -> Option<Instant> {
        self.0
            .values()
            .filter(|it| !it.is_sending)
            .filter_map(|it| it.send_at)
            .min()
    }

    pub fn errors(&self, error: impl Fn(&Courier) -> Option<&String>) -> BTreeMap<String, String> {
        self.0
            .iter()
            .filter_map(|(name, it)| Some((name.clone(), error(it)?.clone())))
            .collect()
    }
}
