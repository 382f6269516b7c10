//! What an uplink publishes, and on which topics, in each format.

mod draft;
mod home_assistant;
mod influx;

use std::{fmt::Write as _, io::Write as _, sync::Arc};

pub use draft::Draft;
use draft::write_values;
use flate2::write::GzEncoder;

use super::{Message, copy_check::Mark, live::Newest};
use crate::{
    config::{Compression, Config, Confirm, Feed as Kind, Uplink},
    model::write_json_text,
};

#[derive(Clone)]
pub struct Feed {
    settings: Uplink,
    config: Arc<Config>,
    stream: String,
}

/// What a message from the broker asks for.
#[derive(Debug, PartialEq, Eq)]
pub enum Inbound {
    Nothing,
    /// A consumer has every record up to this `seq`.
    Confirmed(i64),
    /// Home Assistant has started, and wants everything again.
    Birth,
    Reply(Message),
    /// From this card, or from a copy of it.
    Mark(Mark),
}

impl Feed {
    pub fn new(settings: &Uplink, config: &Arc<Config>, stream: &str) -> Self {
        Self {
            settings: settings.clone(),
            config: config.clone(),
            stream: stream.to_owned(),
        }
    }

    fn topic(&self, leaf: &str) -> String {
        format!("{}/{leaf}", self.settings.topic)
    }

    fn retained(&self, leaf: &str, payload: impl Into<bytes::Bytes>) -> Message {
        Message::new(self.topic(leaf), payload, self.settings.retain)
    }

    pub fn data_topic(&self) -> String {
        if self.settings.feed == Kind::Thingsboard {
            "v1/gateway/telemetry".to_owned()
        } else {
            self.topic("data")
        }
    }

    /// ThingsBoard hangs up on any topic that is not its own.
    pub fn status(&self, online: bool) -> Option<Message> {
        (self.settings.feed != Kind::Thingsboard)
            .then(|| self.retained("status", if online { "online" } else { "offline" }))
    }

    pub fn subscriptions(&self) -> Vec<String> {
        match self.settings.feed {
            Kind::HomeAssistant => self.discovery_subscriptions(),
            _ => Vec::from_iter(
                (self.settings.confirm == Confirm::Consumer).then(|| self.topic("ack")),
            ),
        }
    }

    /// None where records bear no stream, or nothing is retained.
    pub fn mark_topic(&self) -> Option<String> {
        (self.settings.feed == Kind::Meterlog && self.settings.retain)
            .then(|| self.topic(&format!("streams/{}", self.stream)))
    }

    pub fn mark(&self, mark: &Mark) -> Option<Message> {
        let payload = serde_json::to_vec(mark).ok()?;
        Some(Message::new(self.mark_topic()?, payload, true))
    }

    /// What goes first on every connection, after the status.
    pub fn announcements(&self) -> Vec<Message> {
        if self.settings.feed == Kind::HomeAssistant {
            self.discovery()
        } else {
            Vec::new()
        }
    }

    pub fn hear(&self, message: &Message) -> Inbound {
        #[derive(serde::Deserialize)]
        struct Ack {
            stream: String,
            seq: i64,
        }
        if self.settings.feed == Kind::HomeAssistant {
            return self.hear_home_assistant(message);
        }
        if self.mark_topic().as_ref() == Some(&message.topic) {
            return serde_json::from_slice(&message.payload)
                .map_or(Inbound::Nothing, Inbound::Mark);
        }
        // Serde would take an array for the same struct.
        let is_ack = message.topic == self.topic("ack")
            && message.payload.trim_ascii_start().starts_with(b"{");
        match serde_json::from_slice::<Ack>(&message.payload) {
            Ok(ack) if is_ack && ack.stream == self.stream => Inbound::Confirmed(ack.seq),
            _ => Inbound::Nothing,
        }
    }

    pub fn newest(&self, meter: &str, newest: &Newest) -> Vec<Message> {
        match (self.settings.feed, newest.time()) {
            (Kind::HomeAssistant, _) => self.states(meter, newest),
            (Kind::Thingsboard, _) | (_, None) => Vec::new(),
            (Kind::Meterlog | Kind::Influx, Some(time)) => {
                let mut json = String::from("{\"meter\":");
                write_json_text(meter, &mut json);
                let _ = write!(
                    json,
                    r#","time":"{time}","online":{},"values":"#,
                    newest.online
                );
                write_values(newest.values(), &mut json);
                vec![self.retained(&format!("meters/{meter}"), json + "}")]
            }
        }
    }

    pub fn draft(&self) -> Draft {
        Draft::new(self.settings.feed, &self.config.site.id, &self.stream)
    }

    pub fn seal(&self, draft: Draft) -> Message {
        let plain = draft.finish().into_bytes();
        let payload = match self.settings.compression {
            Compression::None => plain,
            Compression::Gzip => {
                let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::default());
                encoder
                    .write_all(&plain)
                    .and_then(|()| encoder.finish())
                    .unwrap_or(plain)
            }
        };
        Message::new(self.data_topic(), payload, false)
    }
}

#[cfg(test)]
mod tests;
