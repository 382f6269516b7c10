use std::collections::BTreeMap;

use serde_json::Value;

use super::{Process, Site, free_port, listening, require, wait_for, wait_until};

/// Mosquitto with two listeners: `port`, as the test sets it up, and `open_port`, where a subscriber hears everything.
pub struct Broker {
    pub port: u16,
    pub open_port: u16,
    running: Option<(Process, Process)>,
}

impl Broker {
    /// `global` and `listener` are lines of mosquitto.conf.
    pub fn configure(site: &Site, global: &str, listener: &str) -> Self {
        let port = free_port();
        let open_port = free_port();
        let user = require(&mut site.program("id", "-un"));
        let open = format!("listener {open_port} 127.0.0.1\nallow_anonymous true");
        site.write(
            "mosquitto.conf",
            format!("user {user}per_listener_settings true\n{global}\n{open}\nlistener {port} 127.0.0.1\n{listener}\n"),
        );
        Self {
            port,
            open_port,
            running: None,
        }
    }

    pub fn started(site: &Site, global: &str, listener: &str) -> Self {
        let mut broker = Self::configure(site, global, listener);
        broker.start(site);
        broker
    }

    pub fn open(site: &Site) -> Self {
        Self::started(site, "", "allow_anonymous true")
    }

    pub fn start(&mut self, site: &Site) {
        let broker = Process::spawn(
            &mut site.program("/usr/sbin/mosquitto", "-c mosquitto.conf"),
            &site.path("mosquitto.log"),
        );
        wait_until("Mosquitto", || {
            listening(self.open_port) && listening(self.port)
        });
        let subscriber = Process::spawn(
            &mut site.program(
                "mosquitto_sub",
                &format!("-h 127.0.0.1 -p {} -q 1 -v -t #", self.open_port),
            ),
            &site.path("heard.log"),
        );
        self.running = Some((subscriber, broker));
        let greetings = self.heard("ready").len();
        wait_until("the subscriber", || {
            self.publish(site, "ready", "yes");
            self.heard("ready").len() > greetings
        });
    }

    /// Kills it and starts it again, with nothing remembered.
    #[cfg(feature = "collect")]
    pub fn crash(&mut self, site: &Site) {
        self.running = None;
        self.start(site);
    }

    #[cfg(feature = "collect")]
    pub fn log(&self) -> String {
        self.running.as_ref().unwrap().1.log()
    }

    pub fn publish(&self, site: &Site, topic: &str, payload: &str) {
        require(
            site.program(
                "mosquitto_pub",
                &format!("-h 127.0.0.1 -p {} -q 1 -t {topic} -m", self.open_port),
            )
            .arg(payload),
        );
    }

    pub fn retained(&self, site: &Site, topic: &str) -> String {
        let words = format!("-h 127.0.0.1 -p {} -t {topic} -C 1 -W 30", self.open_port);
        require(&mut site.program("mosquitto_sub", &words))
            .trim()
            .to_owned()
    }

    /// The payloads heard on a topic, in order.
    pub fn heard(&self, topic: &str) -> Vec<String> {
        let log = self.running.as_ref().unwrap().0.log();
        let whole_lines = log
            .split_inclusive('\n')
            .filter_map(|line| line.strip_suffix('\n'));
        whole_lines
            .filter_map(|line| line.strip_prefix(topic)?.strip_prefix(' '))
            .map(str::to_owned)
            .collect()
    }

    pub fn records(&self) -> BTreeMap<i64, Value> {
        let batches = self
            .heard("meterlog/test/data")
            .into_iter()
            .map(|text| serde_json::from_str::<Value>(&text).unwrap());
        batches
            .flat_map(|batch| batch["records"].as_array().unwrap().clone())
            .map(|record| (record["seq"].as_i64().unwrap(), record))
            .collect()
    }

    /// Waits until every record up to the last of `stored` has come, and compares those.
    pub fn require_delivered(&self, stored: &[Value]) {
        let last = stored
            .iter()
            .map(|record| record["seq"].as_i64().unwrap())
            .max()
            .unwrap();
        let heard = wait_for("every record", || {
            Some(self.records()).filter(|heard| (1..=last).all(|seq| heard.contains_key(&seq)))
        });
        for record in stored {
            assert_eq!(heard[&record["seq"].as_i64().unwrap()], *record);
        }
    }

    pub fn uplink(&self, more: &str) -> String {
        format!(
            "[[uplink]]\nname = \"cloud\"\nurl = \"mqtt://127.0.0.1:{}\"\n{more}",
            self.port
        )
    }
}
