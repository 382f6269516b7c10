//! The server, on threads of its own at a low priority, so that no request can delay a poll.

use std::sync::Arc;

use tokio::{net::TcpListener, sync::oneshot};

use super::{Logger, connections::accept, guard::Guard, routes};
use crate::{
    config::Web,
    model::{Failure, Result},
};

const NICENESS: i32 = 10;
const SHORTEST_SAFE_TOKEN: usize = 16;

/// Dropping it stops it.
pub struct Server {
    stop: oneshot::Sender<()>,
    stopped: oneshot::Receiver<()>,
}

impl Server {
    pub fn start(settings: &Web, logger: Arc<dyn Logger>) -> Result<Self> {
        let token = settings.token()?;
        let address = settings.listen;
        let listener = std::net::TcpListener::bind(address).map_err(|error| {
            Failure::runtime(format!(
                "the dashboard cannot listen on {address}: {error}; check `listen` under [web]"
            ))
        })?;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        if token
            .as_ref()
            .is_some_and(|token| token.reveal().len() < SHORTEST_SAFE_TOKEN)
        {
            tracing::warn!(
                "the dashboard's token is short enough to guess; `openssl rand -hex 16` makes a better one"
            );
        }
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .thread_name("web")
            .build()?;
        let listener = {
            let _inside = runtime.enter();
            TcpListener::from_std(listener)?
        };
        let router = routes::router(
            logger,
            Guard {
                token,
                port: address.port(),
            },
        );
        let (stop, told) = oneshot::channel();
        let (done, stopped) = oneshot::channel();
        std::thread::Builder::new()
            .name("web".to_owned())
            .spawn(move || {
                // On Linux this affects only this thread, and those that it starts.
                let _ = rustix::process::nice(NICENESS);
                runtime.block_on(async {
                    tokio::select! {
                        _ = told => {}
                        () = accept(listener, router) => {}
                    }
                });
                runtime.shutdown_background();
                let _ = done.send(());
            })?;
        tracing::info!("the dashboard is at http://{address}/");
        Ok(Self { stop, stopped })
    }

    /// Frees the port.
    pub async fn stop(self) {
        drop(self.stop);
        let _ = self.stopped.await;
    }
}
