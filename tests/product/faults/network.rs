use serde_json::Value;

use super::{await_problem, events, site, write_history};
use crate::support::{Process, Site, broker::Broker, proxy::Proxy, wait_for, wait_until};

fn largest_batch(broker: &Broker) -> usize {
    broker
        .heard("meterlog/test/data")
        .iter()
        .map(String::len)
        .max()
        .unwrap()
}

/// A stopped logger with this many small records to send.
fn backlog(rows: usize) -> (Site, Vec<Value>) {
    let site = Site::new("[[meter]]\nname = \"m1\"");
    write_history(&site, rows);
    site.ok("import history.csv");
    let stored = site.list("export readings");
    (site, stored)
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_broker_that_comes_late_gets_everything_and_holds_up_no_other() {
    let (site, _simulator) = site();
    let elsewhere = Site::new("");
    let mut late = Broker::configure(&site, "", "allow_anonymous true");
    let other = Broker::open(&elsewhere);
    site.add(&late.uplink(""));
    site.add(&other.uplink("").replace("cloud", "other"));
    let logger = site.start();
    await_problem(&site, "refused");
    other.require_delivered(&site.await_readings("m1", 2));
    assert!(site.status()["uplinks"][0]["backlog"].as_i64() >= Some(2));

    // The broker must not take records before its subscriber listens.
    logger.signal(rustix::process::Signal::STOP);
    late.start(&site);
    logger.signal(rustix::process::Signal::CONT);
    late.require_delivered(&site.await_readings("m1", 1));
    wait_until("all to be well", || site.status()["ok"] == true);
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_connection_gone_mute_is_replaced() {
    let (site, _simulator) = site();
    let broker = Broker::open(&site);
    let proxy = Proxy::before(broker.port);
    site.add(&proxy.uplink("ack_timeout = \"2s\""));
    let _logger = site.start();
    broker.require_delivered(&site.await_readings("m1", 1));
    let muted = proxy.faults().connections;
    proxy.faults().mute_below = muted;
    broker.require_delivered(&site.await_readings("m1", 2));
    assert!(proxy.faults().connections > muted);
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_withheld_ack_holds_the_cursor_until_the_batch_is_sent_again() {
    let (site, stored) = backlog(5);
    let broker = Broker::open(&site);
    let proxy = Proxy::before(broker.port);
    proxy.faults().withhold_an_ack = true;
    site.add(&proxy.uplink("protocol = \"3.1.1\"\nkeep_alive = \"1s\"\nack_timeout = \"4s\""));
    let _logger = site.start();
    wait_until("an empty backlog", || {
        site.status()["uplinks"][0]["backlog"] == 0
    });
    assert!(proxy.faults().pings_since_withholding > 0);
    assert!(proxy.faults().connections > 1);
    wait_until("the batch to come twice", || {
        broker.heard("meterlog/test/data").len() > 1
    });
    broker.require_delivered(&stored);
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn batches_keep_to_an_announced_packet_limit() {
    let (site, stored) = backlog(300);
    let broker = Broker::started(&site, "max_packet_size 2000", "allow_anonymous true");
    let proxy = Proxy::before(broker.port);
    site.add(&proxy.uplink("protocol = \"5\""));
    let _logger = site.start();
    broker.require_delivered(&stored);
    assert!((1000..2000).contains(&largest_batch(&broker)));
    assert_eq!(proxy.faults().connections, 1);
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn batches_shrink_to_a_limit_that_mqtt_3_cannot_announce() {
    let (site, stored) = backlog(100);
    let broker = Broker::started(&site, "max_packet_size 4000", "allow_anonymous true");
    site.add(&broker.uplink("protocol = \"3.1.1\""));
    let _logger = site.start();
    broker.require_delivered(&stored);
    assert!(largest_batch(&broker) < 4000);
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn batches_shrink_when_a_proxy_hangs_up() {
    let (site, stored) = backlog(100);
    let broker = Broker::open(&site);
    let proxy = Proxy::before(broker.port);
    proxy.faults().packet_limit = Some(4000);
    site.add(&proxy.uplink(""));
    let _logger = site.start();
    broker.require_delivered(&stored);
    assert!(proxy.faults().hang_ups > 0);
}

/// Live values make each reading, and the newest values, larger than the limit.
fn above_the_limit(settings: &str) -> (Site, Broker, Process, Process) {
    let (site, simulator) = site();
    site.write(
        "meterlog.toml",
        site.read("meterlog.toml")
            .replace("[\"energy\"]", "[\"energy\", \"live\"]"),
    );
    let broker = Broker::started(&site, "max_packet_size 600", "allow_anonymous true");
    site.add(&broker.uplink(settings));
    let logger = site.start();
    (site, broker, logger, simulator)
}

fn records_above_the_limit_arrive_with_their_energy(settings: &str) {
    let (site, broker, _logger, _simulator) = above_the_limit(settings);
    for reading in site.await_readings("m1", 3) {
        assert!(reading.to_string().len() > 600);
        let heard = wait_for("the reading", || {
            broker.records().remove(&reading["seq"].as_i64().unwrap())
        });
        assert_eq!(
            heard["values"]["active_import_kwh"],
            reading["values"]["active_import_kwh"]
        );
    }
    await_problem(&site, "without some values");
    assert_eq!(events(&site, "data_dropped").len(), 1);
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_record_above_an_announced_limit_does_not_block_the_queue() {
    records_above_the_limit_arrive_with_their_energy("protocol = \"5\"");
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_record_above_a_configured_limit_does_not_block_the_queue() {
    records_above_the_limit_arrive_with_their_energy("protocol = \"3.1.1\"\npacket_limit = 600");
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_record_above_a_limit_that_is_only_suspected_waits_whole() {
    let (site, broker, _logger, _simulator) = above_the_limit("protocol = \"3.1.1\"");
    await_problem(&site, "`packet_limit`");
    assert!(broker.records().is_empty() && events(&site, "data_dropped").is_empty());
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_card_restored_from_an_image_goes_on_in_a_new_stream() {
    let (site, _simulator) = site();
    let broker = Broker::open(&site);
    site.add(&broker.uplink(""));
    let deliver = || {
        let logger = site.start();
        broker.require_delivered(&site.await_readings("m1", 2));
        logger.stop();
    };
    deliver();
    let image = std::fs::read(site.path("meterlog.db")).unwrap();
    let stream = site.status()["stream"].clone();
    deliver();
    assert_eq!(site.status()["stream"], stream);
    let under_old_stream = || {
        let batches = broker.heard("meterlog/test/data");
        batches
            .iter()
            .filter(|batch| batch.contains(&format!(r#""stream":{stream}"#)))
            .count()
    };
    wait_until("the last batch", || {
        broker
            .heard("meterlog/test/status")
            .last()
            .is_some_and(|it| it == "offline")
    });
    let sent = under_old_stream();
    site.write("meterlog.db", image);
    let _logger = site.start();
    await_problem(&site, "another copy of this card has sent");
    broker.require_delivered(&site.await_readings("m1", 2)[..1]);
    assert_ne!(site.status()["stream"], stream);
    assert_eq!(under_old_stream(), sent);
}
