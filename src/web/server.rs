//! Connections, on threads of their own at a low priority, so that no request can delay a poll.

use std::{pin::pin, sync::Arc, time::Duration};

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::oneshot,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{Logger, guard::Guard, reply::LONGEST_REQUEST, routes};
use crate::{
    config::Web,
    model::{Failure, Result},
};

const MOST_CONNECTIONS: usize = 64;
const LARGEST_HEAD: usize = 32 * 1024;
/// Also ends a connection that is idle.
const HEAD_WITHIN: Duration = Duration::from_secs(10);
const KEPT_ALIVE: Duration = Duration::from_secs(30);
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

async fn accept(listener: TcpListener, router: Router) {
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MOST_CONNECTIONS => match accepted {
                Ok((stream, _)) => drop(connections.spawn(converse(stream, router.clone()))),
                // Out of descriptors, for instance.
                Err(_) => sleep(Duration::from_millis(200)).await,
            },
        }
    }
}

async fn converse(stream: TcpStream, router: Router) {
    let _ = stream.set_nodelay(true);
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEAD_WITHIN)
        .max_buf_size(LARGEST_HEAD)
        .half_close(true);
    let mut connection =
        pin!(http.serve_connection(TokioIo::new(stream), TowerToHyperService::new(router)));
    if timeout(KEPT_ALIVE, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(LONGEST_REQUEST, connection).await;
    }
}
