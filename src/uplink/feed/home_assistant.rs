//! Home Assistant's MQTT discovery. It has no sample time, so it gets the newest values and never the backlog.

use serde_json::json;

use super::{Feed, Inbound, write_values};
use crate::{
    config::Meter,
    ledger::to_exact,
    meter::Channel,
    model::{Exact, Group, Groups, channel},
    uplink::{Message, live::Newest},
};

/// How a channel is shown. Older releases know only var and VA, so those are sent without the kilo.
struct Sensor {
    key: String,
    factor: i64,
    unit: &'static str,
    class: Option<&'static str>,
}

impl Sensor {
    fn of(name: &str) -> Self {
        let (unit, class) = match channel::unit(name) {
            "kvar" => {
                return Self {
                    key: name.replace("_kvar", "_var"),
                    factor: 1000,
                    unit: "var",
                    class: Some("reactive_power"),
                };
            }
            "kVA" => {
                return Self {
                    key: name.replace("_kva", "_va"),
                    factor: 1000,
                    unit: "VA",
                    class: Some("apparent_power"),
                };
            }
            unit @ "kWh" => (unit, Some("energy")),
            unit @ "kvarh" => (unit, Some("reactive_energy")),
            unit @ "kW" => (unit, Some("power")),
            unit @ "V" => (unit, Some("voltage")),
            unit @ "A" => (unit, Some("current")),
            unit @ "Hz" => (unit, Some("frequency")),
            unit @ "°C" => (unit, Some("temperature")),
            unit @ ("s" | "min") => (unit, Some("duration")),
            unit => (
                unit,
                name.starts_with("power_factor").then_some("power_factor"),
            ),
        };
        Self {
            key: name.to_owned(),
            factor: 1,
            unit,
            class,
        }
    }
}

/// Ids take only letters, digits, `_` and `-`. Other bytes are spelt out, so that no two names collide.
fn id(name: &str) -> String {
    name.bytes()
        .map(|byte| {
            if byte.is_ascii_alphanumeric() {
                char::from(byte).to_string()
            } else {
                format!("-{byte:02x}")
            }
        })
        .collect()
}

fn title(channel: &str) -> String {
    let bare = channel
        .rsplit_once('_')
        .filter(|_| !channel::unit(channel).is_empty())
        .map_or(channel, |(bare, _)| bare);
    let word = |(place, word): (usize, &str)| match word {
        "l1" | "l2" | "l3" | "n" | "t1" | "t2" | "t3" | "t4" | "thd" => word.to_uppercase(),
        _ if place == 0 => word
            .chars()
            .take(1)
            .flat_map(char::to_uppercase)
            .chain(word.chars().skip(1))
            .collect(),
        _ => word.to_owned(),
    };
    let words = bare
        .split('_')
        .enumerate()
        .map(word)
        .collect::<Vec<_>>()
        .join(" ");
    // These names recur with other units.
    if channel::group(channel) == Group::Demand {
        format!("{words} ({})", Sensor::of(channel).unit)
    } else {
        words
    }
}

impl Feed {
    fn node(&self) -> String {
        format!("meterlog_{}", id(&self.config.site.id))
    }

    fn discovery_topic(&self, object: &str) -> String {
        format!(
            "{}/sensor/{}/{object}/config",
            self.settings.discovery_prefix,
            self.node()
        )
    }

    fn birth_topic(&self) -> String {
        format!("{}/status", self.settings.discovery_prefix)
    }

    /// Its own retained announcements come back, which shows those of meters that have gone.
    pub(super) fn discovery_subscriptions(&self) -> Vec<String> {
        vec![self.birth_topic(), self.discovery_topic("+")]
    }

    fn sensors(&self) -> impl Iterator<Item = (&Meter, &Channel, String)> {
        self.config.meters.iter().flat_map(|meter| {
            let groups = self
                .config
                .tasks
                .iter()
                .filter(|task| task.meter == meter.name)
                .fold(Groups::default(), |groups, task| {
                    groups.union(task.job.groups)
                });
            let channels = meter
                .wiring
                .iter()
                .flat_map(|wiring| &wiring.profile.channels)
                .filter(move |channel| channel.is_in(groups));
            channels.map(move |channel| {
                (
                    meter,
                    channel,
                    format!("{}_{}", id(&meter.name), channel.name),
                )
            })
        })
    }

    pub(super) fn discovery(&self) -> Vec<Message> {
        let announce = |(meter, channel, object): (&Meter, &Channel, String)| {
            let sensor = Sensor::of(&channel.name);
            let state = self.topic(&format!("ha/{}", meter.name));
            let mut payload = json!({
                "name": title(&channel.name),
                "unique_id": format!("{}_{object}", self.node()),
                "state_topic": state,
                "value_template": format!("{{{{ value_json.{} }}}}", sensor.key),
                "state_class": if channel.group == Group::Energy { "total_increasing" } else { "measurement" },
                "enabled_by_default": channel.group != Group::Harmonics && channel.when.is_none(),
                "availability": [{ "topic": self.topic("status") }, { "topic": format!("{state}/availability") }],
                "availability_mode": "all",
                "device": {
                    "identifiers": [format!("{}_{}", self.node(), id(&meter.name))],
                    "name": meter.label.as_ref().unwrap_or(&meter.name),
                    "model": meter.wiring.as_ref().map(|wiring| &wiring.profile.description),
                },
                "origin": { "name": "meterlog", "sw_version": env!("CARGO_PKG_VERSION") },
            });
            for (key, value) in [
                ("device_class", sensor.class),
                (
                    "unit_of_measurement",
                    Some(sensor.unit).filter(|unit| !unit.is_empty()),
                ),
            ] {
                value
                    .into_iter()
                    .for_each(|value| payload[key] = value.into());
            }
            Message::new(
                self.discovery_topic(&object),
                payload.to_string(),
                self.settings.retain,
            )
        };
        self.sensors().map(announce).collect()
    }

    pub(super) fn hear_home_assistant(&self, message: &Message) -> Inbound {
        if message.topic == self.birth_topic() {
            return if message.payload == "online" {
                Inbound::Birth
            } else {
                Inbound::Nothing
            };
        }
        let object = message
            .topic
            .rsplit('/')
            .nth(1)
            .filter(|object| message.topic == self.discovery_topic(object));
        let is_wanted = |object: &str| self.sensors().any(|(.., wanted)| wanted == object);
        match object {
            Some(object) if message.retain && !message.payload.is_empty() && !is_wanted(object) => {
                Inbound::Reply(Message::new(&message.topic, "", true))
            }
            _ => Inbound::Nothing,
        }
    }

    /// The electrical counters are the ledger's totals, since a fall would be taken for a new meter's first use.
    pub(super) fn states(&self, meter: &str, newest: &Newest) -> Vec<Message> {
        let totals = newest
            .totals
            .iter()
            .map(|&(name, total)| (name, to_exact(total)));
        let others = newest
            .values()
            .into_iter()
            .filter(|(name, _)| !channel::ELECTRICAL.contains(name));
        let shown = |(name, value): (&str, Exact)| {
            let sensor = Sensor::of(name);
            Some((sensor.key, value.checked_mul(sensor.factor.into())?))
        };
        let mut json = String::new();
        write_values(totals.chain(others).filter_map(shown), &mut json);
        let state = newest
            .time()
            .map(|_| self.retained(&format!("ha/{meter}"), json));
        state
            .into_iter()
            .chain([self.retained(
                &format!("ha/{meter}/availability"),
                if newest.online { "online" } else { "offline" },
            )])
            .collect()
    }
}
