//! Starts the logger's tasks, and stops or restarts them in the order that keeps every slot accounted for.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
    time::{Instant, interval, timeout, timeout_at},
};

use super::{
    World,
    buses::Buses,
    recorder::Recorder,
    uplinks::{Statuses, Uplinks},
};
use crate::{
    config::Config,
    model::{Cause, Failure, Result, Time},
    policy::Notice,
    poll::{BusPlan, MeterRequest, RunState},
    recording::{Card, Change, note_unstored},
    report::Running,
    schedule::{Clock, ClockReading, WallClock},
    uplink::Live,
};

/// With the uplinks' last call, these take less than the whole stop may.
const POLLERS_STOP_WITHIN: Duration = Duration::from_secs(3);
const COMMIT_WITHIN: Duration = Duration::from_secs(1);
/// The last commit may wait this long for another writer, counted from the signal.
const STOP_WITHIN: Duration = Duration::from_secs(8);

pub enum Signal {
    Reload(Box<Config>),
    MeterRequest(MeterRequest),
}

/// What the alarms add to `status`.
#[derive(Clone, Default)]
pub(super) struct Watched {
    pub alarms: Option<Vec<Notice>>,
    pub route_errors: BTreeMap<String, String>,
    pub heartbeat_errors: BTreeMap<String, String>,
}

/// How the control socket, the web and the demo reach a running logger.
#[derive(Clone)]
pub struct Handle {
    pub config: watch::Receiver<Arc<Config>>,
    pub live: watch::Receiver<Live>,
    /// Changes whenever the logger has found all its tasks advancing.
    pub pulse: watch::Receiver<()>,
    pub wall: Arc<dyn WallClock>,
    pub(super) backup_error: watch::Sender<Option<String>>,
    pub(super) web_error: watch::Sender<Option<String>>,
    pub(super) watched: watch::Sender<Watched>,
    statuses: watch::Receiver<Statuses>,
    signals: mpsc::UnboundedSender<Signal>,
    changes: mpsc::WeakUnboundedSender<Vec<Change>>,
}

impl Handle {
    pub fn send(&self, signal: Signal) {
        let _ = self.signals.send(signal);
    }

    pub fn record(&self, changes: Vec<Change>) {
        let _ = self.changes.upgrade().map(|sender| sender.send(changes));
    }

    pub fn running(&self) -> Running {
        let uplinks = self
            .statuses
            .borrow()
            .iter()
            .map(|(name, status)| (name.clone(), status.borrow().clone()))
            .collect();
        let Watched {
            alarms,
            route_errors,
            heartbeat_errors,
        } = self.watched.borrow().clone();
        Running {
            alarms,
            route_errors,
            heartbeat_errors,
            uplinks,
            storage_error: self.live.borrow().storage_error.clone(),
            is_repairing: self.live.borrow().is_repairing,
            upkeep_error: self.live.borrow().upkeep_error.clone(),
            backup_error: self.backup_error.borrow().clone(),
            web_error: self.web_error.borrow().clone(),
        }
    }
}

pub struct Logger {
    config: watch::Sender<Arc<Config>>,
    statuses: watch::Sender<Statuses>,
    pulse: watch::Sender<()>,
    signals: mpsc::UnboundedReceiver<Signal>,
    clock: Clock,
    clock_is_trusted: bool,
    tick: Duration,
    buses: Buses,
    uplinks: Uplinks,
    changes: mpsc::UnboundedSender<Vec<Change>>,
    live: watch::Receiver<Live>,
    recorder: JoinSet<Result<()>>,
    recorder_busy_until: watch::Receiver<Option<Instant>>,
}

impl Logger {
    pub fn start(config: Arc<Config>, card: Card, world: World) -> Result<(Self, Handle)> {
        let (announce, live) = watch::channel(Live::default());
        let (changes, to_record) = mpsc::unbounded_channel();
        let (signal, signals) = mpsc::unbounded_channel();
        let (busy, recorder_busy_until) = watch::channel(None);
        let mut recorder = JoinSet::new();
        recorder.spawn(Recorder::new(card, world.has_threads, announce, busy)?.run(to_record));
        let mut logger = Self {
            config: watch::Sender::new(config.clone()),
            statuses: watch::Sender::default(),
            pulse: watch::Sender::default(),
            signals,
            clock: Clock::new(world.wall.clone()),
            clock_is_trusted: false,
            tick: world.tick,
            buses: Buses::new(world.opener.clone(), changes.clone()),
            uplinks: Uplinks::new(world.clone(), live.clone(), changes.clone()),
            changes,
            live,
            recorder,
            recorder_busy_until,
        };
        let now = logger.clock.now();
        logger.record_clock(now);
        logger.record(Change::Configure {
            config: config.clone(),
            now,
        });
        logger.take_up(config, now);
        let handle = Handle {
            config: logger.config.subscribe(),
            live: logger.live.clone(),
            pulse: logger.pulse.subscribe(),
            wall: world.wall,
            backup_error: watch::Sender::default(),
            web_error: watch::Sender::default(),
            watched: watch::Sender::default(),
            statuses: logger.statuses.subscribe(),
            signals: signal,
            changes: logger.changes.downgrade(),
        };
        Ok((logger, handle))
    }

    /// Runs until `stop` completes. Dropping it instead is like being killed.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Result<()> {
        tokio::select! {
            biased;
            () = stop => self.shut_down().await,
            failure = self.supervise() => Err(failure),
        }
    }

    async fn supervise(&mut self) -> Failure {
        let mut ticks = interval(self.tick);
        let stepped = self.buses.stepped.clone();
        ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let signal = tokio::select! {
                biased;
                Some(ended) = self.recorder.join_next() => {
                    return ended.ok().and_then(Result::err).unwrap_or_else(|| Failure::runtime("the recorder died"));
                }
                () = stepped.notified() => None,
                Some(signal) = self.signals.recv() => Some(signal),
                _ = ticks.tick() => None,
            };
            self.follow_clock().await;
            let handled = match signal {
                Some(Signal::Reload(config)) => self.reload(Arc::from(config)).await,
                // A refused request is dropped, which its sender sees.
                Some(Signal::MeterRequest(request)) => self.buses.dispatch(request).or(Ok(())),

                None => self.check_tasks(),
            };
            if let Err(failure) = handled {
                return failure;
            }
        }
    }

    fn record(&self, change: Change) {
        let _ = self.changes.send(vec![change]);
    }

    /// Half a logger is worse than none, which systemd restarts.
    fn check_tasks(&self) -> Result<()> {
        if let Some(bus) = self.buses.stuck() {
            return Err(Failure::runtime(format!(
                "polling on bus {bus:?} no longer advances; exiting, to be restarted"
            )));
        }
        if self
            .recorder_busy_until
            .borrow()
            .is_some_and(|deadline| deadline < Instant::now())
        {
            return Err(Failure::runtime(
                "a write to the database hangs; check `dmesg` for a failing card. Exiting, to be restarted",
            ));
        }
        self.pulse.send_replace(());
        Ok(())
    }

    /// Starts whatever `config` needs that is not running, with the slots after `now`.
    fn take_up(&mut self, config: Arc<Config>, now: Time) {
        self.buses
            .start(BusPlan::all(&config), &self.clock, now, Cause::Stopped);
        self.uplinks.start(&config);
        self.statuses.send_replace(self.uplinks.statuses());
        self.config.send_replace(config);
    }

    /// The old pollers take every slot up to now and the new ones every slot after, so none is lost.
    async fn reload(&mut self, config: Arc<Config>) -> Result<()> {
        if config.storage.path != self.config.borrow().storage.path {
            tracing::error!(
                "keeping the old configuration: a change of `storage.path` needs a restart"
            );
            return Ok(());
        }
        let now = self.clock.now();
        self.buses
            .stop(
                &BusPlan::all(&config),
                RunState::Finish(now),
                now,
                Cause::Overrun,
            )
            .await;
        self.record(Change::Configure {
            config: config.clone(),
            now,
        });
        self.uplinks.stop_outdated(&config).await;
        self.take_up(config, now);
        tracing::info!("reloaded the configuration");
        Ok(())
    }

    fn record_clock(&mut self, now: Time) {
        let clock = ClockReading {
            now,
            ..self.clock.wall().read()
        };
        self.clock_is_trusted = clock.is_vouched;
        self.record(Change::Clock(clock));
    }

    fn record_vouching(&mut self) {
        if self.clock_is_trusted || !self.clock.wall().is_synchronised() {
            return;
        }
        let clock = self.clock.wall().read();
        // A step meanwhile is for the next look.
        if clock.is_vouched && self.clock.step_ms().is_none() {
            self.clock_is_trusted = true;
            self.record(Change::Clock(clock));
        }
    }

    /// Sweeps under way end on the old clock; the next ones start on the new.
    async fn follow_clock(&mut self) {
        if self.clock.step_ms().is_none() {
            return self.record_vouching();
        }
        let before = self.clock.now();
        self.buses
            .stop(&[], RunState::Finish(before), before, Cause::Clock)
            .await;
        let step = Time::from_millis(self.clock.step_ms().unwrap_or(0) + 500).0;
        self.clock = Clock::new(self.clock.wall().clone());
        self.record_clock(before + step);
        let plans = BusPlan::all(&self.config.borrow());
        self.buses
            .start(plans, &self.clock, before + step, Cause::Clock);
    }

    async fn shut_down(mut self) -> Result<()> {
        let deadline = Instant::now() + STOP_WITHIN;
        let path = self.config.borrow().storage.path.clone();
        let now = self.clock.now();
        self.live.mark_unchanged();
        let _ = timeout(
            POLLERS_STOP_WITHIN,
            self.buses.stop(&[], RunState::Halt, now, Cause::Stopped),
        )
        .await;
        // What the clock has done since the last look would be lost with this boot.
        if self.clock.step_ms().is_some() || !self.clock_is_trusted {
            self.record_clock(self.clock.wall().now());
        }
        // The last sweep should be in the journal before the uplinks' last call.
        self.record(Change::Refresh);
        let _ = timeout(COMMIT_WITHIN, self.live.changed()).await;
        self.uplinks.stop_all().await;
        let Self {
            mut recorder,
            buses,
            uplinks,
            changes,
            ..
        } = self;
        drop((buses, uplinks, changes));
        let outcome = match timeout_at(deadline, recorder.join_next()).await {
            Ok(Some(Ok(outcome))) => outcome,
            _ => Err(Failure::runtime(
                "the database stayed busy, so any readings that waited for it were not stored, and will be a gap",
            )),
        };
        outcome.inspect_err(|_| note_unstored(&path))
    }
}
