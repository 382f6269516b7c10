//! Connections through rumqttc. Each gets a new client, since the library carries events over from the last one.

use std::{
    collections::{HashMap, VecDeque},
    error::Error,
    future::Future,
    pin::Pin,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use rumqttc::{NetworkOptions, TlsConfiguration, Transport, v5, v5::mqttbytes::v5 as packets5};
use tokio::{sync::mpsc, task::JoinSet};

use super::{
    ConnectOptions, Connection, Connector, Incoming, Message, Outgoing,
    explain::{explain, explain_code, is_the_version, may_be_the_version},
    tls,
};
use crate::{
    config::{Login, Protocol, Secret},
    model::Result,
};

const CONNECT_TIMEOUT_SECONDS: u64 = 10;
/// Well above what a session keeps in flight, so that packet ids never collide.
const IN_FLIGHT: u16 = 128;
const QUEUE: usize = 16;
/// The library panics below this.
const SHORTEST_V5_KEEP_ALIVE: Duration = Duration::from_secs(5);

type AnyError = Box<dyn Error + Send + Sync>;

pub struct MqttConnector;

impl MqttConnector {
    /// Reads the files that a connection will need, to report a bad one before anything starts.
    pub fn check(login: &Login) -> Result<()> {
        Credentials::read(login).map(drop)
    }
}

struct Credentials {
    user: Option<(Secret, Secret)>,
    transport: Transport,
}

impl Credentials {
    fn read(login: &Login) -> Result<Self> {
        let from_file = login
            .password_file
            .as_ref()
            .map(|file| file.read_secret())
            .transpose()?;
        let password = from_file
            .or_else(|| login.password.clone())
            .unwrap_or_else(|| Secret::new(""));
        let mut transport = Transport::Tcp;
        if login.url.tls {
            let mut config = tls::client_config(login.ca_file.as_ref(), login.identity.as_ref())?;
            config.alpn_protocols = login
                .alpn
                .iter()
                .map(|name| name.clone().into_bytes())
                .collect();
            transport = Transport::Tls(TlsConfiguration::Rustls(Arc::new(config)));
        }
        Ok(Self {
            user: login.username.clone().map(|name| (name, password)),
            transport,
        })
    }
}

impl Connector for MqttConnector {
    fn connect<'a>(
        &'a self,
        login: &'a Login,
        hello: ConnectOptions,
    ) -> Pin<Box<dyn Future<Output = Result<Connection, String>> + Send + 'a>> {
        Box::pin(async move {
            let credentials = Credentials::read(login).map_err(|failure| failure.message)?;
            let newer = || open(Client::version_5(login, &hello, &credentials));
            let older = || open(Client::version_3(login, &hello, &credentials));
            let connection = match login.protocol {
                Protocol::V5 => newer().await,
                Protocol::V311 => older().await,
                Protocol::Auto => match newer().await {
                    Err(error) if is_the_version(&*error) => older().await,
                    Err(error) if may_be_the_version(&*error) => older_only(older, newer).await,
                    other => other,
                },
            };
            connection
                .map_err(|error| format!("cannot connect to {}: {}", login.url, explain(&*error)))
        })
    }
}

/// A link that came back between two tries would leave a version 5 broker on 3.1.1, where refusals cannot be seen.
async fn older_only<
    F: Future<Output = Result<Connection, AnyError>>,
    G: Future<Output = Result<Connection, AnyError>>,
>(
    older: impl Fn() -> F,
    newer: impl Fn() -> G,
) -> Result<Connection, AnyError> {
    let mut trial = older().await?;
    trial.send(Outgoing::Disconnect);
    let _ = tokio::time::timeout(Duration::from_secs(1), trial.receive()).await;
    drop(trial);
    match newer().await {
        Ok(connection) => Ok(connection),
        Err(_) => older().await,
    }
}

enum Client {
    V5(v5::AsyncClient),
    V3(rumqttc::AsyncClient),
}

enum Events {
    V5(Box<v5::EventLoop>),
    V3(Box<rumqttc::EventLoop>),
}

/// What both versions report.
enum Event {
    Connected {
        max_packet: Option<usize>,
    },
    Sent(u16),
    Acked {
        packet: u16,
        refusal: Option<String>,
    },
    Subscribed {
        granted: bool,
    },
    Received(Message),
    Disconnected,
    Other,
}

fn network() -> NetworkOptions {
    let mut options = NetworkOptions::new();
    options.set_tcp_nodelay(true);
    options.set_connection_timeout(CONNECT_TIMEOUT_SECONDS);
    options
}

impl Client {
    fn version_5(
        login: &Login,
        hello: &ConnectOptions,
        credentials: &Credentials,
    ) -> (Self, Events) {
        let mut options = v5::MqttOptions::new(&hello.client_id, &login.url.host, login.url.port);
        options
            .set_transport(credentials.transport.clone())
            .set_keep_alive(login.keep_alive.max(SHORTEST_V5_KEEP_ALIVE))
            .set_network_options(network())
            .set_connection_timeout(CONNECT_TIMEOUT_SECONDS)
            .set_outgoing_inflight_upper_limit(IN_FLIGHT)
            .set_max_packet_size(hello.max_incoming.try_into().ok());
        if let Some((name, password)) = &credentials.user {
            options.set_credentials(name.reveal(), password.reveal());
        }
        if let Some(will) = &hello.will {
            options.set_last_will(packets5::LastWill::new(
                &will.topic,
                will.payload.clone(),
                v5::mqttbytes::QoS::AtLeastOnce,
                will.retain,
                None,
            ));
        }
        let (client, events) = v5::AsyncClient::new(options, QUEUE);
        (Self::V5(client), Events::V5(Box::new(events)))
    }

    fn version_3(
        login: &Login,
        hello: &ConnectOptions,
        credentials: &Credentials,
    ) -> (Self, Events) {
        const LARGEST_PACKET: usize = 256 * 1024 * 1024 - 1;
        let mut options =
            rumqttc::MqttOptions::new(&hello.client_id, &login.url.host, login.url.port);
        options
            .set_transport(credentials.transport.clone())
            .set_keep_alive(login.keep_alive)
            .set_inflight(IN_FLIGHT)
            .set_max_packet_size(hello.max_incoming, LARGEST_PACKET);
        if let Some((name, password)) = &credentials.user {
            options.set_credentials(name.reveal(), password.reveal());
        }
        if let Some(will) = &hello.will {
            options.set_last_will(rumqttc::LastWill::new(
                &will.topic,
                will.payload.clone(),
                rumqttc::QoS::AtLeastOnce,
                will.retain,
            ));
        }
        let (client, mut events) = rumqttc::AsyncClient::new(options, QUEUE);
        events.set_network_options(network());
        (Self::V3(client), Events::V3(Box::new(events)))
    }

    async fn perform(&self, outgoing: Outgoing) -> Result<(), AnyError> {
        let qos5 = v5::mqttbytes::QoS::AtLeastOnce;
        let qos3 = rumqttc::QoS::AtLeastOnce;
        match (self, outgoing) {
            (Self::V5(client), Outgoing::Publish { message, .. }) => {
                client
                    .publish_bytes(message.topic, qos5, message.retain, message.payload)
                    .await?
            }
            (Self::V3(client), Outgoing::Publish { message, .. }) => {
                client
                    .publish_bytes(message.topic, qos3, message.retain, message.payload)
                    .await?
            }
            (Self::V5(client), Outgoing::Subscribe(topic)) => client.subscribe(topic, qos5).await?,
            (Self::V3(client), Outgoing::Subscribe(topic)) => client.subscribe(topic, qos3).await?,
            (Self::V5(client), Outgoing::Disconnect) => client.disconnect().await?,
            (Self::V3(client), Outgoing::Disconnect) => client.disconnect().await?,
        }
        Ok(())
    }
}

impl Events {
    async fn next(&mut self) -> Result<Event, AnyError> {
        let outgoing = |outgoing| match outgoing {
            rumqttc::Outgoing::Publish(packet) => Event::Sent(packet),
            rumqttc::Outgoing::Disconnect => Event::Disconnected,
            _ => Event::Other,
        };
        Ok(match self {
            Self::V5(events) => match events.poll().await? {
                v5::Event::Outgoing(sent) => outgoing(sent),
                v5::Event::Incoming(packets5::Packet::ConnAck(ack)) => Event::Connected {
                    max_packet: ack
                        .properties
                        .and_then(|properties| properties.max_packet_size?.try_into().ok()),
                },
                v5::Event::Incoming(packets5::Packet::PubAck(ack)) => {
                    let accepted = matches!(
                        ack.reason,
                        packets5::PubAckReason::Success
                            | packets5::PubAckReason::NoMatchingSubscribers
                    );
                    let why = || {
                        explain_code(&ack.reason).map_or_else(
                            || format!("{:?}; see the broker's log", ack.reason),
                            str::to_owned,
                        )
                    };
                    Event::Acked {
                        packet: ack.pkid,
                        refusal: (!accepted).then(why),
                    }
                }
                v5::Event::Incoming(packets5::Packet::Publish(publish)) => {
                    Event::Received(Message::new(
                        String::from_utf8_lossy(&publish.topic),
                        publish.payload,
                        publish.retain,
                    ))
                }
                v5::Event::Incoming(packets5::Packet::SubAck(ack)) => Event::Subscribed {
                    granted: ack
                        .return_codes
                        .iter()
                        .all(|code| matches!(code, packets5::SubscribeReasonCode::Success(_))),
                },
                v5::Event::Incoming(_) => Event::Other,
            },
            Self::V3(events) => match events.poll().await? {
                rumqttc::Event::Outgoing(sent) => outgoing(sent),
                rumqttc::Event::Incoming(rumqttc::Packet::ConnAck(_)) => {
                    Event::Connected { max_packet: None }
                }
                rumqttc::Event::Incoming(rumqttc::Packet::PubAck(ack)) => Event::Acked {
                    packet: ack.pkid,
                    refusal: None,
                },
                rumqttc::Event::Incoming(rumqttc::Packet::Publish(publish)) => {
                    Event::Received(Message::new(publish.topic, publish.payload, publish.retain))
                }
                rumqttc::Event::Incoming(rumqttc::Packet::SubAck(ack)) => Event::Subscribed {
                    granted: !ack
                        .return_codes
                        .contains(&rumqttc::SubscribeReasonCode::Failure),
                },
                rumqttc::Event::Incoming(_) => Event::Other,
            },
        })
    }
}

/// `publish` returns no packet id, but publishes leave in the order of their calls.
type Queued = Arc<Mutex<VecDeque<u64>>>;

async fn open((client, mut events): (Client, Events)) -> Result<Connection, AnyError> {
    let max_packet = loop {
        if let Event::Connected { max_packet } = events.next().await? {
            break max_packet;
        }
    };
    let (outgoing, requests) = mpsc::unbounded_channel();
    let (reports, incoming) = mpsc::channel(QUEUE);
    let queued = Queued::default();
    let mut tasks = JoinSet::new();
    tasks.spawn(forward_requests(client, requests, queued.clone()));
    tasks.spawn(report_events(events, reports, queued));
    Ok(Connection {
        outgoing,
        incoming,
        max_packet,
        tasks,
    })
}

async fn forward_requests(
    client: Client,
    mut requests: mpsc::UnboundedReceiver<Outgoing>,
    queued: Queued,
) {
    while let Some(request) = requests.recv().await {
        if let Outgoing::Publish { id, .. } = request {
            queued
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .push_back(id);
        }
        if client.perform(request).await.is_err() {
            break;
        }
    }
}

async fn report_events(mut events: Events, reports: mpsc::Sender<Incoming>, queued: Queued) {
    let mut in_flight: HashMap<u16, VecDeque<u64>> = HashMap::new();
    let why = loop {
        let report = match events.next().await {
            Err(error) => break explain(&*error),
            Ok(Event::Disconnected) => break "disconnected".to_owned(),
            Ok(Event::Sent(packet)) => {
                in_flight.entry(packet).or_default().extend(
                    queued
                        .lock()
                        .unwrap_or_else(PoisonError::into_inner)
                        .pop_front(),
                );
                continue;
            }
            Ok(Event::Acked { packet, refusal }) => {
                match (
                    in_flight.get_mut(&packet).and_then(VecDeque::pop_front),
                    refusal,
                ) {
                    (Some(id), None) => Incoming::Accepted(id),
                    (Some(id), Some(why)) => Incoming::Refused { id, why },
                    (None, _) => continue,
                }
            }
            Ok(Event::Subscribed { granted }) => Incoming::Subscribed { granted },
            Ok(Event::Received(message)) => Incoming::Message(message),
            Ok(Event::Connected { .. } | Event::Other) => continue,
        };
        if reports.send(report).await.is_err() {
            return;
        }
    };
    let _ = reports.send(Incoming::Closed(why)).await;
}
