use std::{
    collections::BTreeMap,
    future::Future,
    pin::Pin,
    sync::{Arc, Mutex},
    time::Duration,
};

use meterlog::{
    config::Login,
    uplink::{ConnectOptions, Connection, Connector, Incoming, Message, Outgoing},
};
use serde_json::Value;
use tokio::{sync::mpsc, task::JoinSet, time::sleep};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mood {
    Well,
    Down,
    Mute,
    Refusing,
    /// Hangs up on every batch.
    Flaky,
    /// Loses one message in ten, and never acks it.
    Forgetful,
    /// Acks one message in five and then drops it, as a broker with a full queue does.
    Dropping,
    Limit {
        bytes: usize,
        announced: bool,
    },
}

pub struct State {
    pub mood: Mood,
    /// Whether a consumer confirms what it gets.
    pub confirms: bool,
    /// By stream and `seq`: every form in which a record came.
    pub received: BTreeMap<(String, i64), Vec<Value>>,
    pub confirmed: BTreeMap<String, i64>,
    pub retained: BTreeMap<String, Message>,
    pub rng: fastrand::Rng,
}

#[derive(Clone)]
pub struct Broker(pub Arc<Mutex<State>>);

impl Connector for Broker {
    fn connect<'a>(
        &'a self,
        _: &'a Login,
        _: ConnectOptions,
    ) -> Pin<Box<dyn Future<Output = Result<Connection, String>> + Send + 'a>> {
        Box::pin(async {
            let max_packet = match self.0.lock().unwrap().mood {
                Mood::Down => return Err("down".to_owned()),
                Mood::Limit {
                    bytes,
                    announced: true,
                } => Some(bytes),
                _ => None,
            };
            let (outgoing, mut requests) = mpsc::unbounded_channel();
            let (reports, incoming) = mpsc::channel(16);
            let mut tasks = JoinSet::new();
            let broker = self.clone();
            tasks.spawn(async move {
                while let Some(request) = requests.recv().await {
                    sleep(Duration::from_millis(30)).await;
                    let Some(replies) = broker.take(request) else {
                        return;
                    };
                    for reply in replies {
                        let _ = reports.send(reply).await;
                    }
                }
            });
            Ok(Connection {
                outgoing,
                incoming,
                max_packet,
                tasks,
            })
        })
    }
}

impl Broker {
    /// None hangs up.
    fn take(&self, request: Outgoing) -> Option<Vec<Incoming>> {
        let state = &mut *self.0.lock().unwrap();
        let (id, message) = match request {
            Outgoing::Publish { id, message } => (id, message),
            Outgoing::Subscribe(topic) => {
                let retained = state.retained.get(&topic).cloned().map(Incoming::Message);
                return Some(
                    [Incoming::Subscribed { granted: true }]
                        .into_iter()
                        .chain(retained)
                        .collect(),
                );
            }
            _ => return None,
        };
        let mut replies = vec![Incoming::Accepted(id)];
        match state.mood {
            Mood::Down => return None,
            Mood::Limit { bytes, .. } if message.packet_bytes() > bytes => return None,
            Mood::Flaky if message.topic.ends_with("/data") => return None,
            Mood::Mute => replies.clear(),
            Mood::Forgetful if state.rng.u8(0..10) == 0 => replies.clear(),
            Mood::Dropping if state.confirms && state.rng.u8(0..5) == 0 => {}
            Mood::Refusing => {
                replies = vec![Incoming::Refused {
                    id,
                    why: "not authorised".into(),
                }]
            }
            _ if message.topic.ends_with("/data") => {
                let mut batch: Value = serde_json::from_slice(&message.payload).unwrap();
                let stream = batch["stream"].as_str().unwrap().to_owned();
                for record in batch["records"].as_array_mut().unwrap().drain(..) {
                    let key = (stream.clone(), record["seq"].as_i64().unwrap());
                    let forms = state.received.entry(key).or_default();
                    if !forms.contains(&record) {
                        forms.push(record);
                    }
                }
                let confirmed = state.confirmed.entry(stream.clone()).or_default();
                while state
                    .received
                    .contains_key(&(stream.clone(), *confirmed + 1))
                {
                    *confirmed += 1;
                }
                let ack = format!(r#"{{"stream": "{stream}", "seq": {confirmed}}}"#);
                replies.extend(
                    state
                        .confirms
                        .then(|| Incoming::Message(Message::new("meterlog/sim/ack", ack, false))),
                );
            }
            _ if message.topic.contains("/streams/") => {
                replies.insert(0, Incoming::Message(message.clone()));
                state.retained.insert(message.topic.clone(), message);
            }
            _ => {}
        }
        Some(replies)
    }
}
