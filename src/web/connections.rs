//! The open connections. When all places are taken, the one that has been idle longest makes room.

use std::{
    pin::pin,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use axum::Router;
use http_body_util::BodyExt;
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::{TcpListener, TcpStream},
    task::{JoinHandle, yield_now},
    time::{Instant, sleep, timeout},
};

use super::reply::LONGEST_REQUEST;

const MOST_CONNECTIONS: usize = 64;
const LARGEST_HEAD: usize = 32 * 1024;
/// Also ends a connection that is idle.
const HEAD_WITHIN: Duration = Duration::from_secs(10);
const KEPT_ALIVE: Duration = Duration::from_secs(30);
const PAUSE: Duration = Duration::from_millis(200);

/// None while a request is being answered.
#[derive(Clone)]
struct IdleSince(Arc<Mutex<Option<Instant>>>);

impl IdleSince {
    fn get(&self) -> Option<Instant> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn set(&self, since: Option<Instant>) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = since;
    }
}

/// Lives as long as an answer's body.
struct Answering(IdleSince);

impl Drop for Answering {
    fn drop(&mut self) {
        self.0.set(Some(Instant::now()));
    }
}

pub async fn accept(listener: TcpListener, router: Router) {
    let mut open = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, for instance.
            sleep(PAUSE).await;
            continue;
        };
        while !make_room(&mut open) {
            sleep(PAUSE).await;
        }
        let idle_since = IdleSince(Arc::new(Mutex::new(Some(Instant::now()))));
        open.push((
            tokio::spawn(converse(stream, router.clone(), idle_since.clone())),
            idle_since,
        ));
        // Its request is read before a crowd behind it can push it out.
        yield_now().await;
    }
}

/// False if all are busy.
fn make_room(open: &mut Vec<(JoinHandle<()>, IdleSince)>) -> bool {
    open.retain(|(task, _)| !task.is_finished());
    let idle = open
        .iter()
        .enumerate()
        .filter_map(|(place, (_, since))| Some((since.get()?, place)));
    if let Some((_, place)) = idle.min().filter(|_| open.len() >= MOST_CONNECTIONS) {
        open.swap_remove(place).0.abort();
    }
    open.len() < MOST_CONNECTIONS
}

async fn converse(stream: TcpStream, router: Router, idle_since: IdleSince) {
    let _ = stream.set_nodelay(true);
    let routes = TowerToHyperService::new(router);
    let service = service_fn(move |request| {
        idle_since.set(None);
        let answering = Answering(idle_since.clone());
        let answer = routes.call(request);
        // Of the wrappers that can own it, this one keeps the body's length.
        let hold = move |error| {
            let _held = &answering;
            error
        };
        async move {
            answer
                .await
                .map(|answer| answer.map(|body| body.map_err(hold)))
        }
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(HEAD_WITHIN)
        .max_buf_size(LARGEST_HEAD)
        .half_close(true);
    let mut connection = pin!(http.serve_connection(TokioIo::new(stream), service));
    if timeout(KEPT_ALIVE, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(LONGEST_REQUEST, connection).await;
    }
}
