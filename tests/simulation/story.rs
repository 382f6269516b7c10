use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use meterlog::{
    config::Config,
    daemon::{Handle, Logger, Signal, World},
    model::{
        Result, Time,
        time::{DAY, HOUR},
    },
    recording::Change,
    schedule::WallClock,
    sim::SimMeter,
    store::Database,
};
use tempfile::TempDir;
use tokio::{sync::oneshot, task::JoinHandle, time::sleep};

use crate::{
    broker::{self, Broker, Mood},
    bus::{self, Bus},
    clock::SimClock,
};

const LENGTH: i64 = 14 * DAY;
const PROFILES: [&str; 3] = ["ime-conto-d4pt", "elcontrol-legacy", "npm"];

pub struct History {
    _folder: TempDir,
    pub config: Config,
    pub meters: Vec<SimMeter>,
    pub broker: Broker,
    pub diary: Vec<String>,
    /// The logger ran on a wrong clock that it could not correct, so times need not be true.
    pub has_false_times: bool,
}

struct Running {
    handle: Handle,
    stop: oneshot::Sender<()>,
    task: JoinHandle<Result<()>>,
}

struct Stage {
    history: History,
    rng: fastrand::Rng,
    clock: Arc<SimClock>,
    bus: Bus,
    logger: Option<Running>,
}

fn configuration(folder: &TempDir, confirms: bool, retries: u8) -> Config {
    let meter = |(address, profile)| {
        format!(
            "[[meter]]\nname = \"m{address}\"\nbus = \"b\"\naddress = {address}\nprofile = \"{profile}\"\n"
        )
    };
    let text = format!(
        "[site]\nid = \"sim\"\ntimezone = \"Europe/Rome\"\n[[bus]]\nname = \"b\"\nport = \"tty\"\ntimeout = \"200ms\"\nretries = {retries}\n{}\
         [[job]]\nname = \"billing\"\nschedule = \"*/15 * * * *\"\ngroups = [\"energy\"]\n\
         [[job]]\nname = \"live\"\nschedule = \"0 * * * *\"\ngroups = [\"live\"]\n\
         [[uplink]]\nname = \"cloud\"\nurl = \"mqtt://sim\"\nconfirm = \"{}\"",
        (1..).zip(PROFILES).map(meter).collect::<String>(),
        if confirms { "consumer" } else { "broker" }
    );
    Config::parse(&text, &folder.path().join("meterlog.toml")).unwrap()
}

pub async fn tell(seed: u64) -> History {
    let mut rng = fastrand::Rng::with_seed(seed);
    // In memory where possible: the simulation tests decisions, and syncing would take most of its time.
    let folder = tempfile::tempdir_in("/dev/shm")
        .or_else(|_| tempfile::tempdir())
        .unwrap();
    let confirms = rng.bool();
    let start = "2026-10-15".parse::<Time>().unwrap() + rng.i64(0..7 * DAY);
    let config = configuration(&folder, confirms, 2);
    let clock = Arc::new(SimClock::new(start));
    let meters: Vec<SimMeter> = config
        .meters
        .iter()
        .flat_map(|meter| &meter.wiring)
        .map(|wiring| SimMeter::new(wiring.target.address, wiring.profile.clone()))
        .collect();
    let bus = bus::State {
        meters: meters.clone(),
        unplugged: false,
        echo: rng.bool(),
        noise: 0.0,
        zeroed: Default::default(),
        rng: rng.fork(),
    };
    let broker = Broker(Arc::new(Mutex::new(broker::State {
        mood: Mood::Well,
        confirms,
        received: Default::default(),
        confirmed: 0,
        rng: rng.fork(),
    })));
    let history = History {
        _folder: folder,
        config,
        meters,
        broker,
        diary: Vec::new(),
        has_false_times: false,
    };
    let mut stage = Stage {
        history,
        rng,
        bus: Bus {
            state: Arc::new(Mutex::new(bus)),
            clock: clock.clone(),
        },
        clock,
        logger: None,
    };
    stage.start().await;
    stage.wait(HOUR..2 * HOUR).await;
    // Two seeds in three keep every time true, and are held to more.
    let may_falsify = seed.is_multiple_of(3);
    while stage.clock.true_ms() < (start + LENGTH).millis() {
        stage.fault(may_falsify).await;
        stage.wait(1..10 * HOUR).await;
    }
    stage.mend_everything();
    stage.wait(5 * HOUR..6 * HOUR).await;
    stage.stop().await;
    stage.history
}

impl Stage {
    fn note(&mut self, what: impl std::fmt::Display) {
        self.history.diary.push(format!(
            "{} {what}",
            Time::from_millis(self.clock.true_ms())
        ));
    }

    /// Often ends just after a slot, in the middle of a sweep.
    async fn wait(&mut self, seconds: std::ops::Range<i64>) {
        let mut millis = 1000 * self.rng.i64(seconds);
        if self.rng.u8(0..3) == 0 {
            millis += 900_000 - (self.clock.now_ms() + millis) % 900_000 + self.rng.i64(0..600);
        }
        sleep(Duration::from_millis(millis as u64)).await;
    }

    async fn start(&mut self) {
        let world = World {
            wall: self.clock.clone(),
            opener: Arc::new(self.bus.clone()),
            connector: Arc::new(self.history.broker.clone()),
            tick: Duration::from_secs(300),
            has_writer_thread: false,
        };
        let config = Arc::new(self.history.config.clone());
        let (stop, stopped) = oneshot::channel();
        let (logger, handle) = Logger::start(
            config.clone(),
            Database::open(&config.storage.path).unwrap(),
            world,
        )
        .await
        .unwrap();
        self.logger = Some(Running {
            handle,
            stop,
            task: tokio::spawn(logger.run(async { drop(stopped.await) })),
        });
    }

    async fn stop(&mut self) {
        let Running { stop, task, .. } = self.logger.take().unwrap();
        let _ = stop.send(());
        task.await.unwrap().unwrap();
    }

    async fn kill(&mut self) {
        let Running { task, .. } = self.logger.take().unwrap();
        task.abort();
        assert!(task.await.is_err(), "the logger had ended by itself");
    }

    fn handle(&self) -> &Handle {
        &self.logger.as_ref().unwrap().handle
    }

    fn set_clock(&mut self, error_s: i64, synchronised: bool) {
        self.note(format_args!(
            "clock error {error_s} s, synchronised: {synchronised}"
        ));
        let mut state = self.clock.state.lock().unwrap();
        state.error_s = error_s;
        state.synchronised = synchronised;
    }

    fn mend_everything(&mut self) {
        self.note("all is mended");
        let mut bus = self.bus.state.lock().unwrap();
        bus.unplugged = false;
        bus.noise = 0.0;
        bus.zeroed = Default::default();
        bus.meters.iter_mut().for_each(|meter| meter.silent = false);
        self.history.broker.0.lock().unwrap().mood = Mood::Well;
    }

    async fn fault(&mut self, may_falsify: bool) {
        match self.rng.u8(0..16) {
            0..=3 => self.bus_fault(),
            4..=6 => {
                let limit = Mood::Limit {
                    bytes: self.rng.usize(1500..9000),
                    announced: self.rng.bool(),
                };
                let mood = self
                    .rng
                    .choice([
                        Mood::Well,
                        Mood::Down,
                        Mood::Mute,
                        Mood::Refusing,
                        Mood::Forgetful,
                        Mood::Dropping,
                        limit,
                        limit,
                    ])
                    .unwrap();
                self.note(format_args!("broker {mood:?}"));
                self.history.broker.0.lock().unwrap().mood = mood;
            }
            7 | 8 => self.mend_everything(),
            9 => {
                self.note("stopped");
                self.stop().await;
                self.wait(1..5 * HOUR).await;
                self.start().await;
            }
            10 => {
                self.note("killed");
                self.kill().await;
                self.wait(1..5 * HOUR).await;
                self.start().await;
            }
            11 => self.power_cut().await,
            12 => {
                self.note("reloaded");
                self.history.config = configuration(
                    &self.history._folder,
                    self.history.broker.0.lock().unwrap().confirms,
                    self.rng.u8(0..4),
                );
                self.handle()
                    .send(Signal::Reload(Box::new(self.history.config.clone())));
            }
            13 => self.full_disk().await,
            _ if may_falsify => {
                self.history.has_false_times = true;
                let error = self.rng.i64(-2 * HOUR..2 * HOUR);
                self.set_clock(error, true);
                self.wait(1..3 * HOUR).await;
                self.set_clock(0, true);
            }
            _ => {}
        }
    }

    fn bus_fault(&mut self) {
        let shared = self.bus.state.clone();
        let address = self.rng.u8(1..=3);
        let mut bus = shared.lock().unwrap();
        match self.rng.u8(0..5) {
            0 => bus.meters[usize::from(address) - 1].silent ^= true,
            1 => bus.unplugged ^= true,
            2 => drop(bus.zeroed.insert(address)),
            _ => bus.noise = self.rng.f64() / 3.0,
        }
        let silent: Vec<bool> = bus.meters.iter().map(|meter| meter.silent).collect();
        self.note(format_args!(
            "bus: silent {silent:?}, unplugged {}, zeroed {:?}, noise {:.2}",
            bus.unplugged, bus.zeroed, bus.noise
        ));
    }

    /// The machine boots behind the true time, and a time service steps it later.
    async fn power_cut(&mut self) {
        self.note("power cut");
        self.kill().await;
        self.wait(900..DAY).await;
        self.clock.state.lock().unwrap().boots += 1;
        let behind = self.rng.i64(60..3 * DAY);
        self.set_clock(-behind, false);
        self.start().await;
        self.wait(5..8 * HOUR).await;
        self.set_clock(0, true);
        // A step that the logger does not live to see cannot be corrected.
        sleep(Duration::from_secs(400)).await;
    }

    /// Every commit fails for a while, as on a full disk.
    async fn full_disk(&mut self) {
        self.note("disk full");
        let sql = rusqlite::Connection::open(&self.history.config.storage.path).unwrap();
        sql.execute_batch(
            "CREATE TRIGGER full BEFORE INSERT ON progress BEGIN SELECT raise(ABORT, 'the disk is full'); END",
        )
        .unwrap();
        let longest = if self.rng.u8(0..8) == 0 {
            9 * DAY
        } else {
            6 * HOUR
        };
        self.wait(longest / 2..longest).await;
        sql.execute_batch("DROP TRIGGER full").unwrap();
        self.note("disk freed");
        self.handle().record(vec![Change::Refresh]);
    }
}
