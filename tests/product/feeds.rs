use std::io::Read;

use serde_json::Value;

use crate::support::{
    Process, Site, broker::Broker, free_port, listening, require, wait_for, wait_until,
};

const DATA: &str = "meterlog/test/data";

/// A stored history with a suspect value and its event, under a name that needs escaping.
fn history() -> Site {
    let site = Site::new("[[meter]]\nname = \"hall, a=b\"");
    let rows: String = (0..)
        .zip([10.0, 11.5, 0.0, 12.0, 13.0])
        .map(|(hour, kwh)| format!("2025-11-03T0{hour}:00Z;hall, a=b;{kwh}\n"))
        .collect();
    site.write("rows.csv", format!("time;meter;active_import_kwh\n{rows}"));
    site.ok("import rows.csv");
    site
}

/// The first payload that `cause` brings to a topic, byte for byte.
fn capture(site: &Site, broker: &Broker, topic: &str, cause: impl FnOnce()) -> Vec<u8> {
    let session = format!(
        "-h 127.0.0.1 -p {} -q 1 -c -i capture -t {topic}",
        broker.open_port
    );
    require(&mut site.program("mosquitto_sub", &format!("{session} -E")));
    cause();
    site.program("mosquitto_sub", &format!("{session} -C 1 -N -W 30"))
        .output()
        .unwrap()
        .stdout
}

#[test]
#[ignore = "needs Mosquitto and jsonschema; .ci/run runs it"]
fn a_gzipped_batch_of_every_record_type_fits_the_schema_and_can_be_replayed() {
    let site = history();
    site.add("[[bus]]\nname = \"rs485\"\nport = \"tty\"\n[[job]]\nname = \"fast\"\nschedule = \"* * * * * *\"");
    site.add_meter(1, "npm");
    let logger = site.start();
    wait_until("a gap", || !site.list("gaps").is_empty());
    let _simulator = site.simulate(&["npm"]);
    let broker = Broker::open(&site);
    site.await_readings("m1", 1);
    logger.stop();
    site.add(&broker.uplink("compression = \"gzip\""));
    let mut batch = String::new();
    flate2::read::GzDecoder::new(
        &capture(&site, &broker, DATA, || {
            drop(site.ok("replay --uplink cloud"))
        })[..],
    )
    .read_to_string(&mut batch)
    .unwrap();
    assert!(
        ["\"reading\"", "\"gap\"", "\"event\"", "\"suspect\""]
            .iter()
            .all(|part| batch.contains(part)),
        "{batch}"
    );
    let validate = |batch: &str| {
        site.write("batch.json", batch);
        site.program("/usr/bin/jsonschema", "-i batch.json")
            .arg(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/docs/batch.schema.json"
            ))
            .output()
            .unwrap()
            .status
            .success()
    };
    assert!(validate(&batch) && !validate(&batch.replace("\"slots\"", "\"count\"")));
    assert_eq!(
        site.json("replay --uplink cloud --from 2025-11-03T03:00Z --to 2025-11-04")["records"],
        2
    );
    assert_eq!(
        site.status()["uplinks"][0]["backlog"],
        site.status()["storage"]["records"]
    );
    drop(broker);
    site.fails("replay --uplink cloud", 1, "cannot connect");
}

#[test]
#[ignore = "needs Mosquitto and InfluxDB; .ci/run runs it"]
fn influxdb_takes_the_lines() {
    let site = history();
    let port = free_port();
    let broker = Broker::open(&site);
    site.add(&broker.uplink("format = \"influx\""));
    site.write(
        "lines",
        capture(&site, &broker, DATA, || {
            drop(site.ok("replay --uplink cloud"))
        }),
    );
    let folders = "[meta]\ndir = \"meta\"\n[data]\ndir = \"data\"\nwal-dir = \"wal\"";
    site.write("influx.conf", format!("reporting-enabled = false\nbind-address = \"127.0.0.1:{}\"\n{folders}\n[http]\nbind-address = \"127.0.0.1:{port}\"", free_port()));
    let _server = Process::spawn(
        &mut site.program("influxd", "run -config influx.conf"),
        &site.path("influx.log"),
    );
    wait_until("InfluxDB", || listening(port));
    let curl = |path: &str, flag: &str, data: &str| {
        require(
            site.program(
                "curl",
                &format!("-sS --fail-with-body --noproxy * http://127.0.0.1:{port}/{path} {flag}"),
            )
            .arg(data),
        )
    };
    curl("query", "--data-urlencode", "q=CREATE DATABASE test");
    curl("write?db=test", "--data-binary", "@lines");
    let answer: Value = serde_json::from_str(&curl(
        "query?db=test",
        "--data-urlencode",
        "q=SELECT active_import_kwh FROM meterlog WHERE meter = 'hall, a=b'",
    ))
    .unwrap();
    let rows = answer["results"][0]["series"][0]["values"].to_string();
    assert_eq!(
        rows,
        r#"[["2025-11-03T00:00:00Z",10],["2025-11-03T01:00:00Z",11.5],["2025-11-03T03:00:00Z",12],["2025-11-03T04:00:00Z",13]]"#
    );
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn thingsboard_gets_history_in_batches_that_keep_to_the_rate() {
    let site = history();
    let broker = Broker::open(&site);
    site.add(
        &broker.uplink("format = \"thingsboard\"\nusername = \"token\"\nmax_values_per_second = 2"),
    );
    let _logger = site.start();
    wait_until("the backlog to drain", || {
        site.status()["uplinks"][0]["backlog"] == 0
    });
    let batches = wait_for("both batches", || {
        Some(broker.heard("v1/gateway/telemetry")).filter(|batches| batches.len() == 2)
    });
    assert_eq!(
        batches[0],
        r#"{"hall, a=b":[{"ts":1762128000000,"values":{"active_import_kwh":10}},{"ts":1762131600000,"values":{"active_import_kwh":11.5}}]}"#
    );
    assert_eq!(broker.heard("meterlog/test/status").len(), 0);
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn home_assistant_is_told_again_at_its_birth_and_forgets_a_removed_meter() {
    let topic =
        |meter| format!("homeassistant/sensor/meterlog_test/{meter}_active_import_kwh/config");
    let site = Site::polling(&["npm"]);
    let _simulator = site.simulate(&["npm"]);
    let broker = Broker::open(&site);
    site.add(&broker.uplink("format = \"home-assistant\""));
    let without_m2 = site.read("meterlog.toml");
    site.add_meter(2, "npm");
    let logger = site.start();
    let sensor: Value = serde_json::from_str(&broker.retained(&site, &topic("m1"))).unwrap();
    assert!(
        broker
            .retained(&site, sensor["state_topic"].as_str().unwrap())
            .contains("active_import_kwh")
    );
    assert_eq!(
        ["m1", "m2"]
            .map(|meter| broker.retained(&site, &format!("meterlog/test/ha/{meter}/availability"))),
        ["online", "offline"]
    );
    broker.publish(&site, "homeassistant/status", "online");
    wait_until("a second announcement", || {
        broker.heard(&topic("m1")).len() == 2
    });
    site.write("meterlog.toml", without_m2);
    logger.signal(rustix::process::Signal::HUP);
    wait_until("the removal", || {
        broker
            .heard(&topic("m2"))
            .last()
            .is_some_and(|payload| payload == "(null)")
    });
    assert_eq!(
        (
            broker.heard(DATA).len(),
            &site.status()["uplinks"][0]["backlog"]
        ),
        (0, &Value::from(0))
    );
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn only_a_consumers_valid_ack_moves_the_cursor() {
    let site = history();
    let broker = Broker::open(&site);
    site.add(&broker.uplink("confirm = \"consumer\"\nack_timeout = \"1s\""));
    let _logger = site.start();
    let stream = site.status()["stream"].clone();
    let backlog = || site.status()["uplinks"][0]["backlog"].as_i64().unwrap();
    let await_resend = || {
        let sent = broker.heard(DATA).len();
        wait_until("a resend", || broker.heard(DATA).len() > sent + 1);
    };
    await_resend();
    for ack in [
        r#"{"stream": "other", "seq": 3}"#.to_owned(),
        format!(r#"{{"stream": {stream}, "seq": 7}}"#),
        "nonsense".to_owned(),
    ] {
        broker.publish(&site, "meterlog/test/ack", &ack);
    }
    await_resend();
    assert!(
        backlog() == 6
            && site.status()["uplinks"][0]["error"]
                .as_str()
                .unwrap()
                .contains("no consumer")
    );
    for (seq, left) in [(4, 2), (6, 0)] {
        broker.publish(
            &site,
            "meterlog/test/ack",
            &format!(r#"{{"stream": {stream}, "seq": {seq}}}"#),
        );
        wait_until("the cursor to move", || backlog() == left);
    }
}
