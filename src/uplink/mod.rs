//! Forwarding the journal over MQTT. An uplink is a cursor into it, which moves only over what was accepted.

mod backoff;
mod confirmations;
mod connection;
mod copy_check;
mod delivery;
mod driver;
mod explain;
mod feed;
mod flow;
mod lag;
mod live;
mod mqtt;
mod outbox;
mod replay;
mod session;
mod side_queue;
mod size_limit;
mod task;
pub mod tls;

pub use backoff::Backoff;
pub use connection::{ConnectOptions, Connection, Connector, Incoming, Message, Outgoing};
pub use driver::UplinkContext;
pub use live::{Live, UplinkStatus};
pub use mqtt::MqttConnector;
pub use replay::replay;
pub use task::run;
