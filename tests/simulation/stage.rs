//! The logger in its world, and what the model knows of the story so far.

use std::{
    ops::Range,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use meterlog::{
    config::Config,
    daemon::{Handle, Logger, Signal, World},
    model::{Result, Time, time::DAY},
    recording::{self, Card, Change},
    report::Status,
    schedule::WallClock,
    store::Database,
};
use tempfile::TempDir;
use tokio::{sync::oneshot, task::JoinHandle, time::sleep};

use crate::{
    Verdict,
    broker::{self, Broker, Mood},
    bus::{self, Bus},
    card::{self, Fault},
    clock::SimClock,
    meter::{self, Meter},
};

pub const METERS: [&str; 2] = ["m1", "m2"];
/// Each with its period in seconds. A reload adds or removes the last.
pub const JOBS: [(&str, i64); 3] = [("billing", 900), ("live", 3600), ("extra", 1800)];
pub const TICK: i64 = 300;

struct Running {
    handle: Handle,
    stop: oneshot::Sender<()>,
    task: JoinHandle<Result<()>>,
}

pub struct Stage {
    pub folder: TempDir,
    pub config: Arc<Config>,
    pub rng: fastrand::Rng,
    pub clock: Arc<SimClock>,
    pub broker: Broker,
    pub diary: Vec<String>,
    /// In true time: when readings may be missing, and when their times cannot be known.
    pub disturbed: Vec<Range<i64>>,
    pub untimed: Vec<Range<i64>>,
    /// Something has happened that must fail `status` until it is acknowledged.
    pub has_loss: bool,
    bus: Bus,
    logger: Option<Running>,
}

fn configuration(
    folder: &TempDir,
    confirms: bool,
    retries: u8,
    has_extra_job: bool,
) -> Arc<Config> {
    let mut text = format!(
        r#"
        site = {{ id = "sim", timezone = "Europe/Rome" }}
        storage = {{ keep_live = "200d" }}
        bus = [{{ name = "b", port = "tty", timeout = "200ms", retries = {retries} }}]
        uplink = [{{ name = "cloud", url = "mqtt://sim", confirm = "{}" }}]
        meter = [
            {{ name = "m1", bus = "b", address = 1, profile = "own.toml" }},
            {{ name = "m2", bus = "b", address = 2, profile = "own.toml" }},
        ]
        "#,
        if confirms { "consumer" } else { "broker" }
    );
    let schedules = [
        ("*/15", "\"energy\", \"demand\""),
        ("0", "\"energy\", \"demand\", \"live\""),
        ("*/30", "\"live\""),
    ];
    for ((name, _), (minutes, groups)) in JOBS
        .iter()
        .zip(schedules)
        .take(2 + usize::from(has_extra_job))
    {
        text += &format!(
            "[[job]]\nname = \"{name}\"\nschedule = \"{minutes} * * * *\"\ngroups = [{groups}]\n"
        );
    }
    Arc::new(Config::parse(&text, &folder.path().join("meterlog.toml")).unwrap())
}

impl Stage {
    pub fn new(seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        // In memory where possible: the simulation tests decisions, and syncing would take most of its time.
        let folder = tempfile::tempdir_in("/dev/shm")
            .or_else(|_| tempfile::tempdir())
            .unwrap();
        std::fs::write(folder.path().join("own.toml"), meter::PROFILE).unwrap();
        let confirms = rng.bool();
        // Summer time ends on the 25th.
        let start = "2026-10-20".parse::<Time>().unwrap() + rng.i64(0..5 * DAY);
        let clock = Arc::new(SimClock::new(start));
        let bus = bus::State {
            meters: METERS.map(|_| Meter::new(start.0, &mut rng)).into(),
            unplugged: false,
            echo: rng.bool(),
            noise: 0.0,
            rng: rng.fork(),
        };
        let broker = broker::State {
            mood: Mood::Well,
            confirms,
            received: Default::default(),
            confirmed: Default::default(),
            retained: Default::default(),
            rng: rng.fork(),
        };
        Self {
            config: configuration(&folder, confirms, 2, false),
            folder,
            rng,
            bus: Bus {
                state: Arc::new(Mutex::new(bus)),
                clock: clock.clone(),
            },
            clock,
            broker: Broker(Arc::new(Mutex::new(broker))),
            diary: Vec::new(),
            disturbed: Vec::new(),
            untimed: Vec::new(),
            has_loss: false,
            logger: None,
        }
    }

    pub fn now(&self) -> i64 {
        self.clock.true_s()
    }

    pub fn bus(&self) -> MutexGuard<'_, bus::State> {
        self.bus.state.lock().unwrap()
    }

    pub fn note(&mut self, what: impl std::fmt::Display) {
        self.diary.push(format!("{} {what}", Time(self.now())));
    }

    pub fn disturbed_since(&mut self, start: i64) {
        self.disturbed.push(start - 60..self.now() + 1);
    }

    /// Often ends just after a slot, in the middle of a sweep.
    pub async fn wait(&mut self, seconds: Range<i64>) {
        let mut millis = 1000 * self.rng.i64(seconds);
        if self.rng.u8(0..3) == 0 {
            millis += 900_000 - (self.clock.now_ms() + millis) % 900_000 + self.rng.i64(0..300);
        }
        sleep(Duration::from_millis(millis as u64)).await;
    }

    pub fn start(&mut self) {
        self.note("started");
        let world = World {
            wall: self.clock.clone(),
            opener: Arc::new(self.bus.clone()),
            connector: Arc::new(self.broker.clone()),
            tick: Duration::from_secs(TICK as u64),
            has_threads: false,
        };
        let card = Card::claim(self.config.clone(), self.clock.clone()).unwrap();
        let (logger, handle) = Logger::start(self.config.clone(), card, world).unwrap();
        let (stop, stopped) = oneshot::channel();
        let task = tokio::spawn(logger.run(async { drop(stopped.await) }));
        self.logger = Some(Running { handle, stop, task });
    }

    pub async fn stop(&mut self) -> Verdict {
        self.note("stopped");
        let Running { stop, task, .. } = self.logger.take().unwrap();
        let _ = stop.send(());
        let outcome = task.await.unwrap();
        self.has_loss |= outcome.is_err();
        promise!(
            outcome.is_ok() || card::get() == Fault::Full,
            "the logger ended with {outcome:?}"
        );
        Ok(())
    }

    pub async fn kill(&mut self) -> Verdict {
        self.note("killed");
        let Running { task, .. } = self.logger.take().unwrap();
        task.abort();
        let outcome = task.await;
        promise!(
            outcome.is_err(),
            "the logger had ended by itself with {outcome:?}"
        );
        // Its other tasks end when they are next polled.
        sleep(Duration::from_millis(1)).await;
        Ok(())
    }

    pub fn reload(&mut self) {
        self.note("reloaded");
        let confirms = self.broker.0.lock().unwrap().confirms;
        self.config = configuration(&self.folder, confirms, self.rng.u8(0..4), self.rng.bool());
        self.handle()
            .send(Signal::Reload(Box::new((*self.config).clone())));
    }

    pub fn handle(&self) -> &Handle {
        &self.logger.as_ref().unwrap().handle
    }

    pub fn set_clock(&mut self, error_s: i64, synchronised: bool) {
        self.note(format_args!(
            "clock error {error_s} s, synchronised: {synchronised}"
        ));
        self.disturbed.push(self.now() - 60..self.now() + TICK + 60);
        let mut state = self.clock.state.lock().unwrap();
        state.error_s = error_s;
        state.synchronised = synchronised;
    }

    pub fn boot(&mut self, error_s: i64, synchronised: bool) {
        self.note("booted");
        self.clock.state.lock().unwrap().booted_ms = self.clock.true_ms();
        self.set_clock(error_s, synchronised);
        self.start();
    }

    pub fn status(&self) -> Status {
        let running = self.logger.as_ref().map(|it| it.handle.running());
        card::spared(|| Status::read(&self.config, running.as_ref(), &*self.clock).unwrap())
    }

    pub fn require_problem(&self, part: &str) -> Verdict {
        let Status { ok, problems, .. } = self.status();
        let is_named = problems.iter().any(|problem| problem.contains(part));
        promise!(
            !ok && is_named,
            "at {}, status does not say {part:?}, but {problems:?}",
            Time(self.now())
        );
        Ok(())
    }

    /// A loss fails `status` until it is acknowledged, and nothing else may.
    pub fn require_all_well(&mut self) -> Verdict {
        if std::mem::take(&mut self.has_loss) {
            self.require_problem("--acknowledge")?;
            let database = Database::open(&self.config.storage.path).unwrap();
            recording::acknowledge(&database, self.clock.now()).unwrap();
            self.handle().record(vec![Change::Refresh]);
        }
        let Status {
            ok,
            problems,
            uplinks,
            ..
        } = self.status();
        let at = Time(self.now());
        promise!(ok, "at {at}, all is well, but status says {problems:?}");
        // One sweep may be on its way.
        promise!(
            uplinks[0].backlog <= 7,
            "at {at}, {} records still wait",
            uplinks[0].backlog
        );
        Ok(())
    }
}
