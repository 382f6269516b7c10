//! A network cable that can be pulled, between the logger and any broker.

use std::{future::Future, pin::Pin, sync::Arc};

use tokio::sync::{mpsc, watch};

use crate::{
    config::Login,
    uplink::{ConnectOptions, Connection, Connector, Incoming},
};

const CUT: &str = "the network is down (simulated)";

pub struct Switch {
    inner: Arc<dyn Connector>,
    is_up: watch::Sender<bool>,
}

impl Switch {
    pub fn new(inner: Arc<dyn Connector>) -> Self {
        Self {
            inner,
            is_up: watch::Sender::new(true),
        }
    }

    pub fn set(&self, is_up: bool) {
        self.is_up.send_replace(is_up);
    }
}

impl Connector for Switch {
    fn connect<'a>(
        &'a self,
        login: &'a Login,
        hello: ConnectOptions,
    ) -> Pin<Box<dyn Future<Output = Result<Connection, String>> + Send + 'a>> {
        Box::pin(async move {
            let mut is_up = self.is_up.subscribe();
            if !*is_up.borrow() {
                return Err(CUT.to_owned());
            }
            let mut connection = self.inner.connect(login, hello).await?;
            let (relay, relayed) = mpsc::channel(1);
            let mut incoming = std::mem::replace(&mut connection.incoming, relayed);
            connection.tasks.spawn(async move {
                loop {
                    let next = tokio::select! {
                        Some(next) = incoming.recv() => next,
                        _ = is_up.wait_for(|is_up| !is_up) => Incoming::Closed(CUT.to_owned()),
                    };
                    if relay.send(next).await.is_err() {
                        break;
                    }
                }
            });
            Ok(connection)
        })
    }
}
