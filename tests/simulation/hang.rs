use std::{future::pending, pin::Pin, sync::Arc, time::Duration};

use meterlog::{
    config::Config,
    daemon::{Logger, World},
    modbus::{BusError, LineSettings, Link, Opener},
    store::Database,
};

use crate::clock::SimClock;

struct HangingDriver;

impl Opener for HangingDriver {
    fn open<'a>(
        &'a self,
        _: &'a LineSettings,
    ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>> {
        Box::pin(pending())
    }
}

#[tokio::test(start_paused = true)]
async fn a_poller_that_hangs_ends_the_logger_and_the_watchdogs_food() {
    let folder = tempfile::tempdir().unwrap();
    let site = "[[bus]]\nname = \"b\"\nport = \"tty\"\n[[meter]]\nname = \"m\"\nbus = \"b\"\naddress = 1\nprofile = \"npm\"";
    let config = Config::parse(site, &folder.path().join("meterlog.toml")).unwrap();
    let wall = Arc::new(SimClock::new("2026-10-01".parse().unwrap()));
    let database = Database::open(&config.storage.path).unwrap();
    let world = World {
        wall,
        opener: Arc::new(HangingDriver),
        has_writer_thread: false,
        ..World::real()
    };
    let (logger, handle) = Logger::start(Arc::new(config), database, world)
        .await
        .unwrap();
    let failure = logger
        .run(tokio::time::sleep(Duration::from_secs(600)))
        .await
        .unwrap_err();
    assert!(failure.message.contains("no longer advances"), "{failure}");
    assert!(handle.pulse.has_changed().is_err());
}
