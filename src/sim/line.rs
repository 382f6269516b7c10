//! Serves simulated meters on a pseudo-terminal or a socket.

use std::{
    io,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpListener,
    task::JoinSet,
    time::{sleep, timeout},
};
use tokio_serial::{SerialPort, SerialStream};

use super::SimMeter;
use crate::{
    modbus::{Framing, Stream, frame},
    model::{Failure, Result},
    schedule::WallClock,
};

/// What has come before a silence this long is no part of the next request.
const SILENCE: Duration = Duration::from_millis(200);
const LONGEST_REQUEST: usize = 520;

/// The meters on one line. Clones share them.
#[derive(Clone)]
pub struct Line {
    meters: Arc<Mutex<Vec<SimMeter>>>,
    wall: Arc<dyn WallClock>,
}

enum Envelope {
    Rtu,
    Ascii,
    Tcp(u16),
}

impl Line {
    pub fn new(meters: Vec<SimMeter>, wall: Arc<dyn WallClock>) -> Self {
        Self {
            meters: Arc::new(Mutex::new(meters)),
            wall,
        }
    }

    pub fn change(&self, address: u8, change: impl FnMut(&mut SimMeter)) {
        self.meters
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .iter_mut()
            .filter(|meter| meter.address == address)
            .for_each(change);
    }

    fn answer(&self, envelope: &Envelope, request: &[u8]) -> Option<(Duration, Vec<u8>)> {
        let time = self.wall.now_ms() as f64 / 1000.0;
        let mut meters = self.meters.lock().unwrap_or_else(PoisonError::into_inner);
        let mut listening = meters.iter_mut().filter(|meter| {
            (meter.profile.framing == Framing::Ascii) == matches!(envelope, Envelope::Ascii)
        });
        let (latency, body) = listening
            .find_map(|meter| Some((meter.profile.latency, meter.answer(request, time)?)))?;
        Some(match envelope {
            Envelope::Rtu => (latency, frame::rtu(&body)),
            Envelope::Ascii => (latency, frame::ascii(&body)),
            Envelope::Tcp(transaction) => (Duration::ZERO, frame::tcp(*transaction, &body)),
        })
    }

    /// Speaks Modbus TCP if `tcp`, and else RTU and ASCII, until the stream ends.
    pub async fn serve(&self, mut stream: impl Stream, tcp: bool) -> io::Result<()> {
        let mut heard = Vec::new();
        let mut chunk = [0; 256];
        loop {
            let count = if heard.is_empty() {
                Ok(stream.read(&mut chunk).await)
            } else {
                timeout(SILENCE, stream.read(&mut chunk)).await
            };
            match count {
                Ok(Ok(0)) => return Ok(()),
                Ok(count) if heard.len() < LONGEST_REQUEST => {
                    heard.extend_from_slice(&chunk[..count?])
                }
                _ => heard.clear(),
            }
            while let Some((envelope, request)) = take_request(&mut heard, tcp) {
                if let Some((latency, reply)) = self.answer(&envelope, &request) {
                    sleep(latency).await;
                    stream.write_all(&reply).await?;
                }
            }
        }
    }

    pub async fn listen(&self, listener: TcpListener, tcp: bool) -> io::Result<()> {
        let mut clients = JoinSet::new();
        loop {
            let line = self.clone();
            let (stream, _) = listener.accept().await?;
            while clients.try_join_next().is_some() {}
            clients.spawn(async move { line.serve(stream, tcp).await });
        }
    }
}

fn take_request(heard: &mut Vec<u8>, tcp: bool) -> Option<(Envelope, Vec<u8>)> {
    if tcp {
        return frame::take_tcp(heard)
            .ok()?
            .map(|(transaction, body)| (Envelope::Tcp(transaction), body));
    }
    let rtu = (0..heard.len()).find_map(|start| {
        let length = match heard[start..] {
            [_, 7 | 17, ..] => 4,
            [_, 15 | 16, _, _, _, _, bytes, ..] => 9 + usize::from(bytes),
            _ => 8,
        };
        Some((
            start + length,
            frame::rtu_body(heard.get(start..start + length)?)?.to_vec(),
        ))
    });
    match rtu {
        Some((end, body)) => {
            heard.drain(..end);
            Some((Envelope::Rtu, body))
        }
        None if heard.contains(&b':') && heard.ends_with(b"\r\n") => {
            Some((Envelope::Ascii, frame::take_ascii(heard)??))
        }
        None => None,
    }
}

/// A pseudo-terminal that stands in for an RS-485 adapter.
pub struct Pty {
    master: SerialStream,
    /// Held open, or the master would see every client's leaving as the end.
    _slave: SerialStream,
    pub path: PathBuf,
    is_link: bool,
}

impl Pty {
    /// With `link`, it gets that name, which must be free or an earlier link to a pseudo-terminal.
    pub fn open(link: Option<&Path>) -> Result<Self> {
        let (master, slave) = SerialStream::pair()
            .map_err(|error| Failure::runtime(format!("cannot open a pseudo-terminal: {error}")))?;
        let device = PathBuf::from(slave.name().unwrap_or_default());
        if let Some(link) = link {
            if link
                .read_link()
                .is_ok_and(|target| target.starts_with("/dev/pts"))
            {
                std::fs::remove_file(link)?;
            }
            symlink(&device, link).map_err(|error| {
                Failure::input(format!(
                    "cannot create {}: {error}; choose a name that is free",
                    link.display()
                ))
            })?;
        }
        Ok(Self {
            master,
            _slave: slave,
            path: link.map_or(device, Path::to_owned),
            is_link: link.is_some(),
        })
    }

    pub async fn serve(&mut self, line: &Line) -> io::Result<()> {
        line.serve(&mut self.master, false).await
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        if self.is_link {
            let _ = std::fs::remove_file(&self.path);
        }
    }
}
