use std::{net::TcpListener, os::unix::net::UnixDatagram, time::Duration};

use rustix::process::Signal;

use super::{METER, await_problem, site};
use crate::support::{BINARY, Process, Site, broker::Broker, proxy::Proxy, wait_for, wait_until};

#[test]
fn systemd_hears_ready_then_the_watchdog_then_stopping() {
    let (site, _simulator) = site();
    let systemd = UnixDatagram::bind(site.path("notify")).unwrap();
    systemd
        .set_read_timeout(Some(Duration::from_secs(60)))
        .unwrap();
    let hear = || {
        let mut message = [0; 256];
        let length = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length])
            .trim()
            .to_owned()
    };
    // As systemd does, name the process that must feed the watchdog.
    site.write("start", "WATCHDOG_PID=$$ exec \"$1\" run");
    let mut command = site.program("sh", "start");
    command
        .arg(BINARY)
        .env("NOTIFY_SOCKET", site.path("notify"))
        .env("WATCHDOG_USEC", "600000");
    let mut logger = Process::spawn(&mut command, &site.path("logger.log"));
    assert_eq!(hear(), "READY=1");
    // At the pace that it has without a watchdog, these would not come before the wait gives up.
    let mut fed = 0;
    wait_until("the watchdog to be fed", || {
        assert_eq!(hear(), "WATCHDOG=1");
        fed += 1;
        fed == 8
    });
    logger.signal(Signal::TERM);
    wait_until("STOPPING", || hear() == "STOPPING=1");
    assert!(logger.wait().success());
}

#[test]
fn sigterm_ends_it_cleanly_with_dead_meters_and_a_broker_that_never_answers() {
    let site = Site::polling(&[METER[0]; 4]);
    let _simulator = site.simulate(&METER);
    let broker = TcpListener::bind("127.0.0.1:0").unwrap();
    site.add(&format!(
        "[[uplink]]\nname = \"cloud\"\nurl = \"mqtt://{}\"",
        broker.local_addr().unwrap()
    ));
    let logger = site.start();
    broker.set_nonblocking(true).unwrap();
    let _connection = wait_for("the uplink", || broker.accept().ok());
    site.await_readings("m1", 1);
    logger.stop();
    site.accounted();
    site.ok("db verify");
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_backlog_outlasts_a_stop_and_a_reload_while_the_broker_is_mute() {
    let (site, _simulator) = site();
    let broker = Broker::open(&site);
    let proxy = Proxy::before(broker.port);
    let without_uplink = site.read("meterlog.toml");
    site.add(&proxy.uplink(""));
    let logger = site.start();
    broker.require_delivered(&site.await_readings("m1", 1));
    proxy.faults().mute_below = usize::MAX;
    site.await_readings("m1", 2);
    logger.stop();

    let logger = site.start();
    await_problem(&site, "records wait");
    site.await_readings("m1", 2);
    site.write("meterlog.toml", without_uplink + &broker.uplink(""));
    logger.signal(Signal::HUP);
    broker.require_delivered(&site.await_readings("m1", 2));
    logger.stop();
    site.accounted();
}

#[test]
fn oversized_configurations_and_profiles_are_refused() {
    let site = Site::polling(&["own.toml"]);
    let padded =
        |text: &str, bytes: usize| format!("{text}\n#{}", "-".repeat(bytes - text.len() - 2));
    for (file, text, limit) in [
        ("own.toml", "extends = \"npm\"".to_owned(), 256 << 10),
        ("meterlog.toml", site.read("meterlog.toml"), 4 << 20),
    ] {
        site.write(file, padded(&text, limit + 1));
        site.fails(
            "check",
            2,
            &format!("{file} is larger than the limit of {} KiB", limit / 1024),
        );
        site.write(file, padded(&text, limit));
        site.ok("check");
    }
}
