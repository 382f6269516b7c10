//! Starts the logger's tasks, and stops or restarts them in the order that keeps every slot accounted for.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
    time::{Instant, interval, timeout},
};

use super::{
    World,
    buses::Buses,
    recorder::Recorder,
    uplinks::{Statuses, Uplinks},
    writer_thread::WriterThread,
};
use crate::{
    config::Config,
    model::{Cause, Failure, Result, Time},
    policy::ClockStep,
    poll::{BusPlan, MeterRequest, RunState},
    recording::{Change, Writer},
    report::Running,
    schedule::{Clock, WallClock},
    store::Database,
    uplink::Live,
};

/// Together with the uplinks' last call, these keep a stop under ten seconds.
const POLLERS_STOP_WITHIN: Duration = Duration::from_secs(3);
const COMMIT_WITHIN: Duration = Duration::from_secs(1);
const RECORDER_STOPS_WITHIN: Duration = Duration::from_secs(2);

pub enum Signal {
    Reload(Box<Config>),
    MeterRequest(MeterRequest),
}

/// How the control socket, the web and the demo reach a running logger.
#[derive(Clone)]
pub struct Handle {
    pub config: watch::Receiver<Arc<Config>>,
    pub live: watch::Receiver<Live>,
    /// Changes whenever the logger has found all its tasks advancing.
    pub pulse: watch::Receiver<()>,
    pub wall: Arc<dyn WallClock>,
    pub(super) web_error: watch::Sender<Option<String>>,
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
        Running {
            uplinks,
            storage_error: self.live.borrow().storage_error.clone(),
            upkeep_error: self.live.borrow().upkeep_error.clone(),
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
    /// The caller holds the database's lock.
    pub async fn start(
        config: Arc<Config>,
        database: Database,
        world: World,
    ) -> Result<(Self, Handle)> {
        let (announce, live) = watch::channel(Live {
            stream: database.stream()?,
            head: database.head()?,
            ..Live::default()
        });
        let (changes, to_record) = mpsc::unbounded_channel();
        let (signal, signals) = mpsc::unbounded_channel();
        let (busy, recorder_busy_until) = watch::channel(None);
        let mut recorder = JoinSet::new();
        recorder.spawn(
            Recorder::new(
                WriterThread::new(
                    Writer::new(database, config.clone()),
                    world.has_writer_thread,
                )?,
                world.wall.clone(),
                announce,
                busy,
            )
            .run(to_record),
        );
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
        logger.record(Change::Configure {
            config: config.clone(),
            now,
        });
        logger.record(Change::Start {
            boot: world.wall.boot(),
            now,
        });
        logger.take_up(config, now).await?;
        let handle = Handle {
            config: logger.config.subscribe(),
            live: logger.live.clone(),
            pulse: logger.pulse.subscribe(),
            wall: world.wall,
            web_error: watch::Sender::default(),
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
    async fn take_up(&mut self, config: Arc<Config>, now: Time) -> Result<()> {
        self.buses
            .start(BusPlan::all(&config), &self.clock, now, Cause::Stopped);
        self.uplinks.apply(&config).await?;
        self.statuses.send_replace(self.uplinks.statuses());
        self.config.send_replace(config);
        Ok(())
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
        self.take_up(config, now).await?;
        tracing::info!("reloaded the configuration");
        Ok(())
    }

    /// Sweeps under way end on the old clock; the next ones start on the new.
    async fn follow_clock(&mut self) {
        // Asked first: a time service steps the clock before it vouches for it.
        let is_synchronised = self.clock.wall().is_synchronised();
        if self.clock.step_ms().is_none() {
            if is_synchronised && !std::mem::replace(&mut self.clock_is_trusted, true) {
                self.record(Change::ClockTrusted);
            }
            return;
        }
        let before = self.clock.now();
        self.buses
            .stop(&[], RunState::Finish(before), before, Cause::Clock)
            .await;
        let step = Time::from_millis(self.clock.step_ms().unwrap_or(0) + 500).0;
        self.clock = Clock::new(self.clock.wall().clone());
        self.record(Change::ClockStep(ClockStep {
            from: before,
            seconds: step,
            boot: self.clock.wall().boot(),
        }));
        self.clock_is_trusted = is_synchronised;
        if is_synchronised {
            self.record(Change::ClockTrusted);
        }
        let plans = BusPlan::all(&self.config.borrow());
        self.buses
            .start(plans, &self.clock, before + step, Cause::Clock);
    }

    async fn shut_down(mut self) -> Result<()> {
        let now = self.clock.now();
        self.live.mark_unchanged();
        let _ = timeout(
            POLLERS_STOP_WITHIN,
            self.buses.stop(&[], RunState::Halt, now, Cause::Stopped),
        )
        .await;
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
        if let Ok(Some(Ok(Err(failure)))) =
            timeout(RECORDER_STOPS_WITHIN, recorder.join_next()).await
        {
            tracing::error!("the last readings were not stored, and will be a gap: {failure}");
        }
        Ok(())
    }
}
