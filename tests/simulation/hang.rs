use std::{future::pending, pin::Pin, sync::Arc, time::Duration};

use meterlog::{
    config::Config,
    daemon::{Logger, World},
    modbus::{BusError, LineSettings, Link, Opener},
    recording::Card,
    uplink::MqttConnector,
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
    let site = "[[bus]]\nname = \"b\"\nport = \"tty\"\ntimeout = \"1s\"\n[[meter]]\nname = \"m\"\nbus = \"b\"\naddress = 1\nprofile = \"npm\"";
    let config = Arc::new(Config::parse(site, &folder.path().join("meterlog.toml")).unwrap());
    let wall = Arc::new(SimClock::new("2026-10-01".parse().unwrap()));
    let card = Card::claim(config.clone(), wall.clone()).unwrap();
    let world = World {
        wall,
        opener: Arc::new(HangingDriver),
        connector: Arc::new(MqttConnector),
        tick: Duration::from_secs(30),
        has_threads: false,
    };
    let (logger, mut handle) = Logger::start(config, card, world).unwrap();
    let count_pulses = async {
        let mut pulses = 0;
        while handle.pulse.changed().await.is_ok() {
            pulses += 1;
        }
        pulses
    };
    let (outcome, pulses) = tokio::join!(
        logger.run(tokio::time::sleep(Duration::from_secs(600))),
        count_pulses
    );
    let failure = outcome.unwrap_err();
    assert!(failure.message.contains("no longer advances"), "{failure}");
    // The first slot is at 60 s, and a meter's turn may take 60 s and a hundred timeouts of 1 s.
    assert_eq!(pulses, 220 / 30 + 1);
}
