//! The bytes of one bus: opening it, the silence before a frame, and what has been heard since.

use std::{sync::Arc, time::Duration};

use tokio::{
    io::AsyncReadExt,
    time::{Instant, sleep, timeout, timeout_at},
};

use super::{BusError, LineSettings, Link, Opener, silence::Silence};

/// Longer than the 16 ms for which a USB adapter may hold bytes back.
pub const STRAGGLER_WAIT: Duration = Duration::from_millis(40);
/// A line that never falls silent is talked over after this long, rather than blocking the bus.
const LONGEST_DRAIN: Duration = Duration::from_millis(500);
const MOST_BYTES_KEPT: usize = 1024;
/// Some USB adapters pass nothing on after a disturbance, until they are opened again.
const LONGEST_DEAFNESS: Duration = Duration::from_secs(30);
/// A gateway that takes one client needs a moment to finish with another.
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);
/// After so many failures in a row the gateway is down, and waiting would only hold up the sweep.
const MOST_PAUSED_RECONNECTS: u32 = 8;
/// After a rest this long, earlier failures say nothing about the gateway.
const FAILURES_KEPT_FOR: Duration = Duration::from_secs(5);

pub struct Port {
    pub line: LineSettings,
    opener: Arc<dyn Opener>,
    link: Option<Link>,
    pub interruptions: u64,
    /// Or when the port was opened, if that is later.
    last_reply: Instant,
    /// It is opened again before the next frame.
    is_deaf: bool,
    silence: Silence,
    /// Since the last reply.
    failed_connections: u32,
    pub heard: Vec<u8>,
    pub last_activity: Instant,
    last_pause: Duration,
    trace: Option<Vec<String>>,
}

impl Port {
    pub fn new(line: LineSettings, opener: Arc<dyn Opener>) -> Self {
        Self {
            line,
            opener,
            link: None,
            interruptions: 0,
            last_reply: Instant::now(),
            is_deaf: false,
            silence: Silence::default(),
            failed_connections: 0,
            heard: Vec::new(),
            last_activity: Instant::now(),
            last_pause: Duration::ZERO,
            trace: None,
        }
    }

    pub fn start_trace(&mut self) {
        self.trace = Some(Vec::new());
    }

    pub fn take_trace(&mut self) -> Vec<String> {
        self.trace.take().unwrap_or_default()
    }

    pub fn is_open(&self) -> bool {
        self.link.is_some() && !self.is_deaf
    }

    pub fn note_reply(&mut self, address: u8) {
        self.last_reply = Instant::now();
        self.failed_connections = 0;
        self.silence.note_reply(address, self.last_reply);
    }

    pub fn note_no_reply(&mut self, address: u8, sent: Instant) {
        let is_serial = self.line.endpoint.is_serial();
        let is_deaf = self.last_reply.elapsed() >= LONGEST_DEAFNESS;
        self.is_deaf = is_deaf || (!is_serial && self.silence.blames_connection(address, sent));
        self.interruptions += u64::from(is_deaf && is_serial);
    }

    /// A vanished adapter must be closed, or it comes back under another name.
    pub fn close(&mut self) {
        if let Some(link) = self.link.take() {
            link.abandon();
        }
    }

    /// Opens the port if need be, and waits until the line has been silent for long enough. Says
    /// whether it opened it.
    pub async fn make_way(&mut self, pause: Duration) -> Result<bool, BusError> {
        if self.is_open() {
            match self.await_silence(pause).await {
                // Nothing was sent yet, so even a write can go on a new connection.
                Err(BusError::Connection(_)) => {}
                outcome => return outcome.map(|()| false),
            }
        }
        self.open().await?;
        self.await_silence(pause).await.map(|()| true)
    }

    async fn open(&mut self) -> Result<(), BusError> {
        self.close();
        self.is_deaf = false;
        if self.last_activity.elapsed() > FAILURES_KEPT_FOR {
            self.failed_connections = 0;
        }
        // The first failure is usually a connection that was closed while it was idle.
        if (2..=MOST_PAUSED_RECONNECTS).contains(&self.failed_connections) {
            sleep(RECONNECT_PAUSE).await;
        }
        let is_down = self.failed_connections > MOST_PAUSED_RECONNECTS;
        let opened = self.opener.open(&self.line).await;
        self.link = Some(opened.map_err(|error| match self.fail(error) {
            // Each try may take seconds, so it is no longer worth a retry.
            BusError::Connection(why) if is_down => BusError::Port(why),
            error => error,
        })?);
        // Another program may have used the line a moment ago.
        self.last_activity = Instant::now();
        self.last_reply = self.last_activity;
        self.heard.clear();
        Ok(())
    }

    async fn await_silence(&mut self, pause: Duration) -> Result<(), BusError> {
        let silence = self.line.frame_gap().max(self.last_pause).max(pause);
        let give_up = Instant::now() + silence + LONGEST_DRAIN;
        while let Some(link) = &mut self.link {
            link.pause_until(self.last_activity + silence).await;
            if !self.drain().await? || Instant::now() >= give_up {
                break;
            }
        }
        Ok(())
    }

    /// `pause` is the silence that the meter needs after the exchange.
    pub async fn send(&mut self, frame: &[u8], pause: Duration) -> Result<(), BusError> {
        self.note('>', frame);
        let Some(link) = &mut self.link else {
            return Err(self.lost("closed"));
        };
        let wire_time = self.line.wire_time(frame.len());
        let began = Instant::now();
        // A driver that never takes the bytes must not hang the bus.
        let written = timeout(wire_time + LONGEST_DRAIN, link.send(frame, wire_time)).await;
        written
            .unwrap_or_else(|elapsed| Err(elapsed.into()))
            .map_err(|error| self.lost(error))?;
        self.last_activity = Instant::now().max(began + wire_time);
        self.last_pause = pause;
        Ok(())
    }

    /// Takes what has already arrived, and says whether anything had.
    async fn drain(&mut self) -> Result<bool, BusError> {
        tokio::select! {
            biased;
            heard = self.receive() => heard.map(|()| true),
            () = std::future::ready(()) => Ok(false),
        }
    }

    /// Waits for more bytes, and says whether they came in time.
    pub async fn listen(&mut self, until: Instant) -> Result<bool, BusError> {
        if Instant::now() > until + STRAGGLER_WAIT && self.last_activity > until {
            return Ok(false);
        }
        timeout_at(until, self.receive())
            .await
            .map_or(Ok(false), |heard| heard.map(|()| true))
    }

    async fn receive(&mut self) -> Result<(), BusError> {
        let mut chunk = [0; 256];
        let Some(link) = &mut self.link else {
            return Err(self.lost("closed"));
        };
        let count = match link.stream.read(&mut chunk).await {
            Ok(0) => return Err(self.lost("it was unplugged or closed")),
            Ok(count) => count,
            Err(error) => return Err(self.lost(error)),
        };
        self.last_activity = Instant::now();
        self.note('<', &chunk[..count]);
        self.heard.extend_from_slice(&chunk[..count]);
        self.heard
            .drain(..self.heard.len().saturating_sub(MOST_BYTES_KEPT));
        Ok(())
    }

    fn lost(&mut self, why: impl std::fmt::Display) -> BusError {
        let endpoint = &self.line.endpoint;
        self.fail(if endpoint.is_serial() {
            BusError::Port(format!(
                "lost port {endpoint}: {why}; check the adapter and its cable"
            ))
        } else {
            BusError::Connection(format!(
                "lost the connection to {endpoint}; check the gateway and its cable, and that no \
                 other program uses it, since many gateways take only one client"
            ))
        })
    }

    fn fail(&mut self, error: BusError) -> BusError {
        self.close();
        self.interruptions += 1;
        self.last_activity = Instant::now();
        if matches!(error, BusError::Connection(_)) {
            self.failed_connections = self.failed_connections.saturating_add(1);
        }
        error
    }

    fn note(&mut self, direction: char, bytes: &[u8]) {
        let Some(trace) = &mut self.trace else { return };
        let digits: String = bytes.iter().map(|byte| format!(" {byte:02X}")).collect();
        match trace.last_mut() {
            Some(line) if direction == '<' && line.starts_with('<') => line.push_str(&digits),
            _ => trace.push(format!("{direction}{digits}")),
        }
    }
}
