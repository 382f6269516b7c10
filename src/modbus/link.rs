//! Opening a serial port or a gateway's socket.

use std::{future::Future, io, os::fd::OwnedFd, pin::Pin, sync::Arc, time::Duration};

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, AsyncWriteExt, unix::AsyncFd},
    net::TcpStream,
    task::spawn_blocking,
    time::Instant,
};

use super::{
    BusError, Endpoint, LineSettings,
    serial::{self, Uart},
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub struct Link {
    pub stream: Box<dyn Stream>,
    uart: Option<Arc<Uart>>,
    /// Tokio's timers round up by a millisecond or two, which would add 4 % to a sweep.
    fine_timer: Option<AsyncFd<OwnedFd>>,
}

impl Link {
    pub fn new(stream: impl Stream + 'static) -> Self {
        Self {
            stream: Box::new(stream),
            uart: None,
            fine_timer: None,
        }
    }

    pub(super) async fn send(&mut self, frame: &[u8], wire_time: Duration) -> io::Result<()> {
        let Some(uart) = self.uart.clone().filter(|uart| uart.needs_switching()) else {
            // `flush` would block the runtime.
            return self.stream.write_all(frame).await;
        };
        // On a thread of its own, no other task delays the switch back, and no cancelled one skips it.
        let frame = frame.to_vec();
        spawn_blocking(move || uart.send_switched(&frame, wire_time)).await?
    }

    /// Closes it at once, whatever it has yet to send.
    pub(super) fn abandon(self) {
        if let Some(uart) = &self.uart {
            uart.discard_output();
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
                Endpoint::Serial(path) => {
                    let (stream, uart) = serial::open(path, line).map_err(BusError::Port)?;
                    Link {
                        uart: Some(Arc::new(uart)),
                        ..Link::new(stream)
                    }
                }
                Endpoint::Tcp(host) | Endpoint::RtuOverTcp(host) => {
                    let connected = connect(host).await;
                    connected.map_err(|error| unreachable_gateway(&line.endpoint, &error))?
                }
            };
            Ok(link.with_fine_timer())
        })
    }
}

fn unreachable_gateway(endpoint: &Endpoint, error: &io::Error) -> BusError {
    let advice = match error.kind() {
        io::ErrorKind::ConnectionRefused => {
            "check the port number, and that no other program uses the gateway, since many take only one client"
        }
        _ => "check the gateway's address, its power and the network",
    };
    BusError::Connection(format!("cannot connect to {endpoint}: {error}; {advice}"))
}

async fn connect(host: &str) -> io::Result<Link> {
    let stream = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(host)).await??;
    stream.set_nodelay(true)?;
    Ok(Link::new(stream))
}
