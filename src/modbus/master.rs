//! One request at a time on one bus: silence before it, and only its own reply after it.

use std::{sync::Arc, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::{Instant, timeout, timeout_at},
};

use super::{
    Block, BusError, Endpoint, LineSettings, Link, Opener, Request,
    frame::{self, Expected, Reply},
    unanswered::Unanswered,
};
use crate::model::named_enum;

/// Longer than the 16 ms for which a USB adapter may hold bytes back.
const STRAGGLER_WAIT: Duration = Duration::from_millis(40);
/// A line that never falls silent is talked over after this long, rather than blocking the bus.
const LONGEST_DRAIN: Duration = Duration::from_millis(500);
const MOST_BYTES_KEPT: usize = 1024;
/// A gateway that restarted, or a router that forgot the connection, shows only as silence.
const TIMEOUTS_TO_RECONNECT: u32 = 3;
const MOST_PROBES: usize = 4;
const GATEWAY_GOT_NO_ANSWER: u8 = 11;

named_enum! {
    Framing { Rtu = "rtu", Ascii = "ascii" }
}

/// How to talk to one meter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    pub address: u8,
    pub framing: Framing,
    /// Excludes the time that the frames take on the wire.
    pub timeout: Duration,
    /// The silence that the meter needs around its frames.
    pub pause: Duration,
    /// Two harmless reads of different lengths, with which to flush out late replies.
    pub probes: [Block; 2],
}

pub struct Master {
    line: LineSettings,
    opener: Arc<dyn Opener>,
    link: Option<Link>,
    unanswered: Unanswered,
    heard: Vec<u8>,
    last_activity: Instant,
    last_pause: Duration,
    transaction: u16,
    timeouts_in_a_row: u32,
    trace: Option<Vec<String>>,
}

impl Master {
    pub fn new(line: LineSettings, opener: Arc<dyn Opener>) -> Self {
        Self {
            line,
            opener,
            link: None,
            unanswered: Unanswered::default(),
            heard: Vec::new(),
            last_activity: Instant::now(),
            last_pause: Duration::ZERO,
            transaction: 0,
            timeouts_in_a_row: 0,
            trace: None,
        }
    }

    pub fn line(&self) -> &LineSettings {
        &self.line
    }

    pub fn start_trace(&mut self) {
        self.trace = Some(Vec::new());
    }

    /// The bytes sent and heard since [`Self::start_trace`], a line for each burst.
    pub fn take_trace(&mut self) -> Vec<String> {
        self.trace.take().unwrap_or_default()
    }

    pub async fn read(
        &mut self,
        target: &Target,
        block: Block,
        wait: Duration,
    ) -> Result<Vec<u16>, BusError> {
        Ok(block.words(&self.call(target, &Request::Read(block), wait).await?))
    }

    /// Sends a request once, waits at most `wait` for the reply to begin, and returns its data field.
    pub async fn call(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<Vec<u8>, BusError> {
        let mut outcome = self.call_once(target, request, wait).await;
        let is_socket = !matches!(self.line.endpoint, Endpoint::Serial(_));
        // Gateways close idle connections; that shows only now, and a read can be repeated.
        if is_socket
            && matches!(
                (&outcome, request, &self.link),
                (Err(BusError::Port(_)), Request::Read(_), Some(_))
            )
        {
            self.link = None;
            outcome = self.call_once(target, request, wait).await;
        }
        self.timeouts_in_a_row = if outcome == Err(BusError::Timeout) {
            self.timeouts_in_a_row + 1
        } else {
            0
        };
        // A vanished adapter must be closed, or it comes back under another name.
        if matches!(outcome, Err(BusError::Port(_)))
            || (is_socket && self.timeouts_in_a_row >= TIMEOUTS_TO_RECONNECT)
        {
            self.link = None;
            self.timeouts_in_a_row = 0;
        }
        match outcome? {
            Reply::Data(data) => Ok(data),
            Reply::Exception(GATEWAY_GOT_NO_ANSWER) => Err(BusError::Timeout),
            Reply::Exception(code) => Err(BusError::Exception(code)),
        }
    }

    /// Sends a request that gets no reply by design.
    pub async fn tell(&mut self, target: &Target, request: &Request) -> Result<(), BusError> {
        let body = request.body(target.address);
        let frame = if self.is_tcp() {
            self.next_tcp_frame(&body)
        } else {
            frame::rtu(&body)
        };
        let sent = self.send(target, &frame).await;
        if sent.is_err() {
            self.link = None;
        }
        sent
    }

    fn is_tcp(&self) -> bool {
        matches!(self.line.endpoint, Endpoint::Tcp(_))
    }

    async fn call_once(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<Reply, BusError> {
        if self.is_tcp() {
            self.exchange_tcp(target, request, wait).await
        } else if target.framing == Framing::Ascii {
            self.exchange_ascii(target, request, wait).await
        } else {
            self.flush_lookalikes(target, Expected::of(target.address, request), wait)
                .await?;
            self.exchange_rtu(target, request, wait).await
        }
    }

    /// An RTU reply names no register, so a request waits until no earlier one could be answered alike.
    async fn flush_lookalikes(
        &mut self,
        target: &Target,
        expected: Expected,
        wait: Duration,
    ) -> Result<(), BusError> {
        self.unanswered.forget_stale(Instant::now());
        let probes = target.probes.map(Request::Read);
        let probe = &probes[usize::from(Expected::of(target.address, &probes[0]) == expected)];
        for _ in 0..MOST_PROBES {
            if !self.unanswered.includes(expected) {
                return Ok(());
            }
            if let Err(error) = self.exchange_rtu(target, probe, wait).await
                && (self.unanswered.includes(expected) || matches!(error, BusError::Port(_)))
            {
                return Err(error);
            }
        }
        if self.unanswered.includes(expected) {
            Err(BusError::Timeout)
        } else {
            Ok(())
        }
    }

    async fn exchange_rtu(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<Reply, BusError> {
        let sent = frame::rtu(&request.body(target.address));
        let expected = Expected::of(target.address, request);
        self.send(target, &sent).await?;
        self.unanswered
            .sent(expected, target.timeout, Instant::now());
        let deadline = self.last_activity + wait + self.line.wire_time(expected.longest_frame());
        // Functions 5 and 6 are answered with the request itself, so only the configuration can tell an echo.
        let mut echo_possible = self.line.echo || !matches!(expected.function, 5 | 6);
        let mut until = deadline;
        let mut unproven = None;
        while self.listen(until).await? {
            if echo_possible
                && let Some(at) = self
                    .heard
                    .windows(sent.len())
                    .position(|bytes| bytes == sent)
            {
                self.heard.drain(at..at + sent.len());
                echo_possible = false;
            }
            while let Some(found) = self.take_rtu_reply() {
                if found.to.address == target.address
                    && self.unanswered.count_for(target.address) == 0
                {
                    return Ok(found.reply);
                }
                let is_exception = matches!(found.reply, Reply::Exception(_));
                if found.to == expected
                    || (is_exception
                        && (found.to.address, found.to.function)
                            == (target.address, expected.function))
                {
                    // It may answer an older request. If nothing follows, the older ones were lost.
                    unproven = Some(found.reply);
                }
            }
            let nothing_more_is_due =
                unproven.is_some() || frame::has_full_length(&self.heard, expected);
            until = if nothing_more_is_due {
                deadline.min(Instant::now() + STRAGGLER_WAIT + self.line.wire_time(16))
            } else {
                deadline
            };
        }
        unproven.ok_or(if self.heard.len() > 2 {
            BusError::Crc
        } else {
            BusError::Timeout
        })
    }

    fn take_rtu_reply(&mut self) -> Option<frame::Found> {
        let found = frame::find_rtu(&self.heard, self.unanswered.expected())?;
        self.heard.drain(..found.bytes.end);
        self.unanswered
            .heard(found.to, &found.reply, Instant::now());
        Some(found)
    }

    /// A meter in ASCII mode knows one request, so a late reply is still the right one.
    async fn exchange_ascii(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<Reply, BusError> {
        let body = request.body(target.address);
        let expected = Expected::of(target.address, request);
        self.send(target, &frame::ascii(&body)).await?;
        let deadline =
            self.last_activity + wait + self.line.wire_time(2 * expected.longest_frame() + 1);
        while self.listen(deadline).await? {
            while let Some(line) = frame::take_ascii(&mut self.heard) {
                if let Some(reply) = expected.reply(&line.ok_or(BusError::Crc)?) {
                    return Ok(reply);
                }
            }
        }
        Err(if self.heard.len() > 2 {
            BusError::Crc
        } else {
            BusError::Timeout
        })
    }

    fn next_tcp_frame(&mut self, body: &[u8]) -> Vec<u8> {
        self.transaction = self.transaction.wrapping_add(1);
        frame::tcp(self.transaction, body)
    }

    async fn exchange_tcp(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<Reply, BusError> {
        let sent = self.next_tcp_frame(&request.body(target.address));
        let expected = Expected::of(target.address, request);
        self.send(target, &sent).await?;
        let deadline = self.last_activity + wait + self.line.wire_time(expected.longest_frame());
        while self.listen(deadline).await? {
            while let Some((transaction, body)) =
                frame::take_tcp(&mut self.heard).map_err(|_| self.not_modbus_tcp())?
            {
                if transaction == self.transaction {
                    return expected.reply(&body).ok_or(BusError::Crc);
                }
            }
        }
        Err(BusError::Timeout)
    }

    fn not_modbus_tcp(&self) -> BusError {
        BusError::Port(format!(
            "{} does not speak Modbus TCP; a transparent gateway needs rtu+tcp://",
            self.line.endpoint
        ))
    }

    async fn send(&mut self, target: &Target, frame: &[u8]) -> Result<(), BusError> {
        if self.link.is_none() {
            self.link = Some(self.opener.open(&self.line).await?);
            // Another program may have used the line a moment ago.
            self.last_activity = Instant::now();
            self.heard.clear();
        }
        let silence = self.line.frame_gap().max(self.last_pause).max(target.pause);
        let give_up = Instant::now() + silence + LONGEST_DRAIN;
        while let Some(link) = &mut self.link {
            link.pause_until(self.last_activity + silence).await;
            if !self.drain().await? || Instant::now() >= give_up {
                break;
            }
        }
        // TCP frames have no marks to find them by, so a stale one must be read to its end.
        if !self.is_tcp() {
            while self.take_rtu_reply().is_some() {}
            self.heard.clear();
        }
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
        self.last_pause = target.pause;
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
    async fn listen(&mut self, until: Instant) -> Result<bool, BusError> {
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

#[cfg(test)]
mod tests;
