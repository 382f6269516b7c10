//! A connection to a broker as two channels, so that the same code runs on MQTT 5, 3.1.1 and in a simulation.

use std::{future::Future, pin::Pin};

use bytes::Bytes;
use tokio::{sync::mpsc, task::JoinSet};

use crate::config::Login;

/// Always sent at QoS 1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
}

impl Message {
    /// The fixed header, the topic's length, the packet id and MQTT 5's empty properties.
    pub const OVERHEAD: usize = 5 + 2 + 2 + 1;

    pub fn new(topic: impl Into<String>, payload: impl Into<Bytes>, retain: bool) -> Self {
        Self {
            topic: topic.into(),
            payload: payload.into(),
            retain,
        }
    }

    pub fn packet_bytes(&self) -> usize {
        Self::OVERHEAD + self.topic.len() + self.payload.len()
    }
}

#[derive(Debug)]
pub enum Outgoing {
    Publish {
        id: u64,
        message: Message,
    },
    Subscribe(String),
    /// Ends the connection without its last will.
    Disconnect,
}

#[derive(Debug)]
pub enum Incoming {
    Accepted(u64),
    Refused { id: u64, why: String },
    Subscribed { granted: bool },
    Message(Message),
    Closed(String),
}

/// What a client says about itself when it connects.
#[derive(Clone, Debug)]
pub struct ConnectOptions {
    pub client_id: String,
    pub will: Option<Message>,
    /// The largest packet that it takes.
    pub max_incoming: usize,
}

/// Dropping it cuts the connection.
pub struct Connection {
    pub outgoing: mpsc::UnboundedSender<Outgoing>,
    pub incoming: mpsc::Receiver<Incoming>,
    /// The packet limit that the broker announced.
    pub max_packet: Option<usize>,
    pub tasks: JoinSet<()>,
}

impl Connection {
    /// A connection that has gone says so through [`Self::receive`].
    pub fn send(&self, outgoing: Outgoing) {
        let _ = self.outgoing.send(outgoing);
    }

    pub async fn receive(&mut self) -> Incoming {
        self.incoming
            .recv()
            .await
            .unwrap_or_else(|| Incoming::Closed("the connection closed".to_owned()))
    }
}

pub trait Connector: Send + Sync {
    /// An error is in the user's terms, with the next step.
    fn connect<'a>(
        &'a self,
        login: &'a Login,
        hello: ConnectOptions,
    ) -> Pin<Box<dyn Future<Output = Result<Connection, String>> + Send + 'a>>;
}
