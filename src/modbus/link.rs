//! Opening a serial port or a gateway's socket.

use std::{fmt, future::Future, io, os::fd::OwnedFd, path::PathBuf, pin::Pin, time::Duration};

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, unix::AsyncFd},
    net::TcpStream,
    time::Instant,
};

use super::{BusError, serial};
use crate::model::named_enum;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

named_enum! {
    Parity { None = "none", Even = "even", Odd = "odd" }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Serial(PathBuf),
    /// Modbus TCP, at `host:port`.
    Tcp(String),
    /// RTU frames through a transparent gateway, at `host:port`.
    RtuOverTcp(String),
}

impl std::str::FromStr for Endpoint {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let with_port = |host: &str, default: Option<u16>| {
            let host = host.trim_end_matches('/');
            match (
                host.rsplit_once(':').filter(|_| !host.ends_with(']')),
                default,
            ) {
                (Some((name, port)), _)
                    if !name.is_empty() && port.parse::<u16>().is_ok_and(|port| port > 0) =>
                {
                    Ok(host.to_owned())
                }
                (None, Some(port)) if !host.is_empty() => Ok(format!("{host}:{port}")),
                _ => Err(format!(
                    "{text:?} needs a host and a port, as in tcp://192.168.1.20:502"
                )),
            }
        };
        match text.split_once("://") {
            None if !text.is_empty() => Ok(Self::Serial(text.into())),
            Some(("tcp", host)) => with_port(host, Some(502)).map(Self::Tcp),
            Some(("rtu+tcp", host)) => with_port(host, None).map(Self::RtuOverTcp),
            _ => Err(format!(
                "{text:?} is not a port; give a device such as /dev/ttyUSB0, tcp://host:502 or rtu+tcp://host:4001"
            )),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(f),
            Self::Tcp(host) => write!(f, "tcp://{host}"),
            Self::RtuOverTcp(host) => write!(f, "rtu+tcp://{host}"),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LineSettings {
    pub endpoint: Endpoint,
    pub baud: u32,
    pub parity: Parity,
    pub data_bits: u8,
    pub stop_bits: u8,
    /// The adapter repeats what it sends.
    pub echo: bool,
}

impl LineSettings {
    pub const DEFAULT_BAUD: u32 = 19200;

    pub fn new(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            baud: Self::DEFAULT_BAUD,
            parity: Parity::None,
            data_bits: 8,
            stop_bits: 1,
            echo: false,
        }
    }

    /// How long this many characters take on the wire.
    pub fn wire_time(&self, characters: usize) -> Duration {
        let bits = 1 + self.data_bits + u8::from(self.parity != Parity::None) + self.stop_bits;
        Duration::from_secs(characters as u64 * u64::from(bits)) / self.baud
    }

    /// The silence between frames: 3.5 characters, and at least 1.75 ms as the standard asks of fast lines.
    pub fn frame_gap(&self) -> Duration {
        match self.endpoint {
            Endpoint::Tcp(_) => Duration::ZERO,
            _ => (self.wire_time(7) / 2).max(Duration::from_micros(1750)),
        }
    }
}

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub struct Link {
    pub stream: Box<dyn Stream>,
    /// Tokio's timers round up by a millisecond or two, which would add 4 % to a sweep.
    fine_timer: Option<AsyncFd<OwnedFd>>,
}

impl Link {
    pub fn new(stream: impl Stream + 'static) -> Self {
        Self {
            stream: Box::new(stream),
            fine_timer: None,
        }
    }

    fn with_fine_timer(self) -> Self {
        let timer = timerfd_create(
            TimerfdClockId::Monotonic,
            TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC,
        );
        // SAFETY: an `OwnedFd` stays open, and the same, for as long as the `AsyncFd` owns it.
        let fine_timer = timer
            .ok()
            .and_then(|timer| unsafe { AsyncFd::register(timer) }.ok());
        Self { fine_timer, ..self }
    }

    pub async fn pause_until(&mut self, deadline: Instant) {
        let left = deadline.saturating_duration_since(Instant::now());
        if left.is_zero() {
            return;
        }
        if let (Some(timer), Ok(it_value)) = (&self.fine_timer, Timespec::try_from(left))
            && timerfd_settime(
                timer,
                TimerfdTimerFlags::empty(),
                &Itimerspec {
                    it_interval: Timespec::default(),
                    it_value,
                },
            )
            .is_ok()
            && let Ok(mut expired) = timer.readable().await
        {
            expired.clear_ready();
        }
        if Instant::now() < deadline {
            tokio::time::sleep_until(deadline).await;
        }
    }
}

/// Lets a simulation stand in for ports.
pub trait Opener: Send + Sync {
    fn open<'a>(
        &'a self,
        line: &'a LineSettings,
    ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>>;
}

pub struct SystemOpener;

impl Opener for SystemOpener {
    fn open<'a>(
        &'a self,
        line: &'a LineSettings,
    ) -> Pin<Box<dyn Future<Output = Result<Link, BusError>> + Send + 'a>> {
        Box::pin(async move {
            let link = match &line.endpoint {
                Endpoint::Serial(path) => serial::open(path, line),
                Endpoint::Tcp(host) | Endpoint::RtuOverTcp(host) => connect(host).await.map_err(|error| {
                    format!(
                        "cannot connect to {}: {error}; check the gateway's address, its power and the network",
                        line.endpoint
                    )
                }),
            };
            link.map(Link::with_fine_timer).map_err(BusError::Port)
        })
    }
}

async fn connect(host: &str) -> io::Result<Link> {
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(host)).await??;
    stream.set_nodelay(true)?;
    Ok(Link::new(stream))
}
