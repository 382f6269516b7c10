//! The Unix socket through which commands reach a running logger: one line of JSON each way.

use std::{
    fs::File,
    io::{self, BufRead, Write},
    os::{fd::AsRawFd, unix::fs::PermissionsExt},
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixSocket, UnixStream},
    sync::oneshot,
    task::JoinSet,
};

use super::{Handle, Signal};
use crate::{
    commission::{self, Action},
    model::{Failure, Result},
    poll::MeterRequest,
    recording::Change,
    store::sibling,
};

const LONGEST_REQUEST: u64 = 64 * 1024;
const REQUEST_WITHIN: Duration = Duration::from_secs(5);
const MOST_CLIENTS: usize = 16;

#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered with `report::Running`.
    Status,
    /// Answered with `commission::Outcome`.
    Meter {
        meter: String,
        action: Action,
        trace: bool,
    },
    /// Another process has written to the database.
    Refresh,
    /// Another process has met damage.
    Damaged(Failure),
}

/// A socket's address holds 107 bytes, so a deep folder is reached through a descriptor.
fn at_short_address<T>(path: &Path, act: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match (path.parent(), path.file_name()) {
        (Some(folder), Some(name)) if path.as_os_str().len() > 100 => {
            let folder = File::open(folder)?;
            act(&Path::new("/proc/self/fd")
                .join(folder.as_raw_fd().to_string())
                .join(name))
        }
        _ => act(path),
    }
}

pub struct Server {
    listener: UnixListener,
    path: PathBuf,
}

impl Server {
    /// Only the logger's user and group may connect. The caller holds the lock, so a socket that exists is stale.
    pub fn bind(database: &Path) -> Result<Self> {
        let path = sibling(database, ".sock");
        let _ = std::fs::remove_file(&path);
        let listen = |address: &Path| {
            let socket = UnixSocket::new_stream()?;
            socket.bind(address)?;
            std::fs::set_permissions(address, std::fs::Permissions::from_mode(0o660))?;
            socket.listen(MOST_CLIENTS as u32)
        };
        let listener = at_short_address(&path, listen).map_err(|error| {
            Failure::runtime(format!("cannot create {}: {error}", path.display()))
        })?;
        Ok(Self { listener, path })
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = std::fs::remove_file(&self.path);
    }
}

/// Never ends: logging matters more than the socket. One that could not be made, or was deleted, is
/// made again once readings are being stored, which shows that this logger has the lock.
pub async fn serve(first: Option<Result<Server>>, mut handle: Handle) {
    let warn = |failure: &Failure| {
        tracing::warn!("{failure}; until it can be, `read` and `meter` will not work")
    };
    let mut server = first.and_then(|bound| bound.inspect_err(warn).ok());
    let database = handle.config.borrow().storage.path.clone();
    let mut clients = JoinSet::new();
    loop {
        let accept = async {
            match &server {
                Some(server) if clients.len() < MOST_CLIENTS => server.listener.accept().await,
                _ => std::future::pending().await,
            }
        };
        let accepted = tokio::select! {
            accepted = accept => Some(accepted),
            Ok(()) = handle.live.changed() => None,
            () = tokio::time::sleep(REQUEST_WITHIN), if clients.len() >= MOST_CLIENTS => None,
        };
        while clients.try_join_next().is_some() {}
        match accepted {
            Some(Ok((stream, _))) => drop(clients.spawn(answer(stream, handle.clone()))),
            Some(Err(_)) => tokio::time::sleep(REQUEST_WITHIN).await,
            None if server.as_ref().is_some_and(|it| it.path.exists()) => {}
            None if handle.live.borrow().is_storing() => {
                drop(server.take());
                server = Server::bind(&database).ok();
            }
            None => {}
        }
    }
}

async fn answer(mut stream: UnixStream, handle: Handle) -> io::Result<()> {
    let mut line = String::new();
    tokio::time::timeout(
        REQUEST_WITHIN,
        BufReader::new((&mut stream).take(LONGEST_REQUEST)).read_line(&mut line),
    )
    .await??;
    let reply = match serde_json::from_str(&line) {
        Ok(Request::Status) => serde_json::to_string(&Ok::<_, Failure>(handle.running())),
        Ok(Request::Meter {
            meter,
            action,
            trace,
        }) => serde_json::to_string(&ask_meter(&handle, meter, action, trace).await),
        Ok(Request::Refresh) => {
            handle.record(vec![Change::Refresh]);
            serde_json::to_string(&Ok::<_, Failure>(()))
        }
        Ok(Request::Damaged(failure)) => {
            handle.record(vec![Change::Damaged(failure)]);
            serde_json::to_string(&Ok::<_, Failure>(()))
        }
        Err(_) => serde_json::to_string(&Err::<(), _>(Failure::runtime(
            "the running logger is another version; restart it",
        ))),
    };
    stream.write_all((reply? + "\n").as_bytes()).await
}

async fn ask_meter(
    handle: &Handle,
    meter: String,
    action: Action,
    trace: bool,
) -> Result<commission::Outcome> {
    let retries = handle
        .config
        .borrow()
        .wired(&meter)
        .map_err(|failure| failure.context("reload the running logger, for which"))?
        .1
        .retries;
    if let Some(error) = handle
        .running()
        .storage_error
        .filter(|_| action.is_recorded())
    {
        return Err(Failure::runtime(format!(
            "nothing was written, since it could not be recorded: {error}"
        )));
    }
    let (reply, outcome) = oneshot::channel();
    let logger = handle.clone();
    handle.send(Signal::MeterRequest(MeterRequest {
        meter,
        work: Box::new(move |master, device| {
            Box::pin(async move {
                let mut record = |changes| logger.record(changes);
                let mut client = commission::MeterClient {
                    master,
                    device,
                    retries,
                    wall: &*logger.wall,
                    record: &mut record,
                };
                let _ = reply.send(client.perform(action, trace).await);
            })
        }),
    }));
    outcome.await.map_err(|_| {
        Failure::runtime("the logger is busy with other commands, or is reloading; nothing was sent, so try again")
    })
}

/// None if no logger is listening.
pub fn ask<T: DeserializeOwned>(database: &Path, request: &Request) -> Result<Option<T>> {
    let path = sibling(database, ".sock");
    let mut stream = match at_short_address(&path, |address| {
        std::os::unix::net::UnixStream::connect(address)
    }) {
        Ok(stream) => stream,
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            return Err(Failure::runtime(format!(
                "{} is open only to the logger's user and group; use sudo, or join that group",
                path.display()
            )));
        }
        Err(_) => return Ok(None),
    };
    let patience = Duration::from_secs(if matches!(request, Request::Meter { .. }) {
        600
    } else {
        10
    });
    let mut exchange = || -> io::Result<Result<T>> {
        stream.set_read_timeout(Some(patience))?;
        stream.write_all((serde_json::to_string(request)? + "\n").as_bytes())?;
        let mut line = String::new();
        io::BufReader::new(&stream).read_line(&mut line)?;
        Ok(serde_json::from_str(&line)?)
    };
    exchange()
        .map_err(|error| {
            Failure::runtime(format!(
                "the running logger did not answer ({error}); see its log"
            ))
        })?
        .map(Some)
}
