use serde_json::Value;

use crate::support::{Site, broker::Broker, require, wait_for, wait_until};

const METER: [&str; 1] = ["ime-conto-d4pt-mid"];

pub fn await_error(site: &Site, part: &str) {
    wait_until(part, || {
        site.status()["uplinks"][0]["error"]
            .as_str()
            .is_some_and(|error| error.contains(part))
    });
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn both_protocols_deliver_a_backlog_with_status_and_newest_values() {
    for protocol in ["5", "3.1.1"] {
        let site = Site::polling(&METER);
        let _simulator = site.simulate(&METER);
        let broker = Broker::open(&site);
        let logger = site.start();
        site.await_readings("m1", 4);
        logger.stop();
        site.add(&broker.uplink(&format!("protocol = \"{protocol}\"\nmax_batch_bytes = 600")));
        let logger = site.start();
        broker.require_delivered(&site.await_readings("m1", 2));
        assert!(
            broker
                .heard("meterlog/test/data")
                .iter()
                .all(|batch| batch.len() <= 600)
        );
        assert_eq!(broker.retained(&site, "meterlog/test/status"), "online");
        let newest: Value =
            serde_json::from_str(&broker.retained(&site, "meterlog/test/meters/m1")).unwrap();
        assert!(newest["values"]["active_import_kwh"].is_number());
        drop(logger);
        wait_until("the last will", || {
            broker.retained(&site, "meterlog/test/status") == "offline"
        });
    }
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_wrong_password_is_named_and_never_shown() {
    let site = Site::polling(&METER);
    require(&mut site.program("mosquitto_passwd", "-b -c passwords logger right-secret"));
    let _simulator = site.simulate(&METER);
    let broker = Broker::started(&site, "", "password_file passwords");
    site.write("secret", "wrong-secret\n");
    site.add(&broker.uplink("username = \"logger\"\npassword_file = \"secret\""));
    let logger = site.spawn("run --verbose", "logger.log");
    await_error(&site, "user name and password");
    site.write("secret", "right-secret\r\n");
    broker.require_delivered(&site.await_readings("m1", 2));
    let shown = [
        site.run("status").stdout,
        site.ok("check --format json"),
        logger.stop(),
    ]
    .concat();
    assert!(!shown.contains("-secret"), "{shown}");
}

/// Makes `name.pem` and `name.key`, signed by `ca`, which is made if need be.
pub fn issue(site: &Site, ca: &str, name: &str, extensions: &str, days: i32) {
    let openssl = |words: String| require(&mut site.program("openssl", &words));
    let key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes";
    if !site.path(&format!("{ca}.pem")).exists() {
        openssl(format!(
            "req -x509 {key} -keyout {ca}.key -out {ca}.pem -subj /CN={ca} -days 2"
        ));
    }
    site.write("extensions", extensions);
    openssl(format!(
        "req {key} -keyout {name}.key -out {name}.csr -subj /CN=localhost"
    ));
    openssl(format!(
        "x509 -req -in {name}.csr -CA {ca}.pem -CAkey {ca}.key -out {name}.pem -days {days} -extfile extensions"
    ));
}

#[test]
#[ignore = "needs Mosquitto and OpenSSL; .ci/run runs it"]
fn mutual_tls_delivers_and_each_certificate_fault_is_named() {
    const GOOD: &str = "subjectAltName = IP:127.0.0.1";
    for (ca, extensions, days, fault) in [
        ("ca", GOOD, 1, None),
        ("other", GOOD, 1, Some("not from a trusted CA")),
        ("ca", GOOD, -1, Some("has expired")),
        (
            "ca",
            "keyUsage = digitalSignature",
            1,
            Some("subject alternative names"),
        ),
    ] {
        let site = Site::polling(&METER);
        issue(&site, "ca", "client", GOOD, 1);
        issue(&site, ca, "server", extensions, days);
        let listener = "cafile ca.pem\ncertfile server.pem\nkeyfile server.key\nrequire_certificate true\nuse_identity_as_username true";
        let _simulator = site.simulate(&METER);
        let broker = Broker::started(&site, "", listener);
        site.add(
            &broker
                .uplink(
                    "ca_file = \"ca.pem\"\ncert_file = \"client.pem\"\nkey_file = \"client.key\"",
                )
                .replace("mqtt://", "mqtts://"),
        );
        let _logger = site.start();
        match fault {
            Some(part) => await_error(&site, part),
            None => broker.require_delivered(&site.await_readings("m1", 2)),
        }
    }
}

#[test]
#[ignore = "needs Mosquitto; .ci/run runs it"]
fn a_refusal_by_acl_keeps_the_backlog_and_holds_up_no_other_uplink() {
    let site = Site::polling(&METER);
    site.write("acl", "topic readwrite meterlog/test/#\n");
    let _simulator = site.simulate(&METER);
    let broker = Broker::started(&site, "", "allow_anonymous true\nacl_file acl");
    site.add(
        &broker
            .uplink("topic = \"forbidden\"")
            .replace("cloud", "refused"),
    );
    site.add(&broker.uplink(""));
    let _logger = site.start();
    await_error(&site, "forbidden/data: not authorised");
    broker.require_delivered(&site.await_readings("m1", 2));
    let status = wait_for("a status", || {
        Some(site.status()).filter(|status| status["uplinks"][1]["backlog"] == 0)
    });
    assert_eq!(
        status["uplinks"][0]["backlog"],
        status["storage"]["records"]
    );
}
