//! The bytes of one bus: opening it, the silence before a frame, and what has been heard since.

use std::{sync::Arc, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::{Instant, timeout, timeout_at},
};

use super::{BusError, LineSettings, Link, Opener};

/// Longer than the 16 ms for which a USB adapter may hold bytes back.
pub const STRAGGLER_WAIT: Duration = Duration::from_millis(40);
/// A line that never falls silent is talked over after this long, rather than blocking the bus.
const LONGEST_DRAIN: Duration = Duration::from_millis(500);
const MOST_BYTES_KEPT: usize = 1024;

pub struct Port {
    pub line: LineSettings,
    opener: Arc<dyn Opener>,
    pub link: Option<Link>,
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

    /// Opens the port if need be, and waits until the line has been silent for long enough.
    pub async fn make_way(&mut self, pause: Duration) -> Result<(), BusError> {
        if self.link.is_none() {
            self.link = Some(self.opener.open(&self.line).await?);
            // Another program may have used the line a moment ago.
            self.last_activity = Instant::now();
            self.heard.clear();
        }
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
        // A driver that never takes the bytes must not hang the bus. `flush` would block the runtime.
        let written = timeout(LONGEST_DRAIN, link.stream.write_all(frame)).await;
        written
            .unwrap_or_else(|elapsed| Err(elapsed.into()))
            .map_err(|error| self.lost(error))?;
        self.last_activity = Instant::now() + self.line.wire_time(frame.len());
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

    fn lost(&self, why: impl std::fmt::Display) -> BusError {
        BusError::Port(format!(
            "lost port {}: {why}; check the adapter or gateway and its cable",
            self.line.endpoint
        ))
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
