//! One request at a time on one bus: silence before it, and only its own reply after it.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{
    Block, BusError, Endpoint, LineSettings, Opener, Request,
    frame::{self, Expected, Reply},
    port::{Port, STRAGGLER_WAIT},
    unanswered::Unanswered,
};
use crate::model::named_enum;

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
    port: Port,
    unanswered: Unanswered,
    transaction: u16,
    timeouts_in_a_row: u32,
}

impl Master {
    pub fn new(line: LineSettings, opener: Arc<dyn Opener>) -> Self {
        Self {
            port: Port::new(line, opener),
            unanswered: Unanswered::default(),
            transaction: 0,
            timeouts_in_a_row: 0,
        }
    }

    pub fn line(&self) -> &LineSettings {
        &self.port.line
    }

    pub fn start_trace(&mut self) {
        self.port.start_trace();
    }

    /// The bytes sent and heard since [`Self::start_trace`], a line for each burst.
    pub fn take_trace(&mut self) -> Vec<String> {
        self.port.take_trace()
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
        let is_socket = !matches!(self.port.line.endpoint, Endpoint::Serial(_));
        // Gateways close idle connections; that shows only now, and a read can be repeated.
        if is_socket
            && matches!(
                (&outcome, request, &self.port.link),
                (Err(BusError::Port(_)), Request::Read(_), Some(_))
            )
        {
            self.port.link = None;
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
            self.port.link = None;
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
            self.port.link = None;
        }
        sent
    }

    fn is_tcp(&self) -> bool {
        matches!(self.port.line.endpoint, Endpoint::Tcp(_))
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
        let deadline =
            self.port.last_activity + wait + self.port.line.wire_time(expected.longest_frame());
        // Functions 5 and 6 are answered with the request itself, so only the configuration can tell an echo.
        let mut echo_possible = self.port.line.echo || !matches!(expected.function, 5 | 6);
        let mut until = deadline;
        let mut unproven = None;
        while self.port.listen(until).await? {
            if echo_possible
                && let Some(at) = self
                    .port
                    .heard
                    .windows(sent.len())
                    .position(|bytes| bytes == sent)
            {
                self.port.heard.drain(at..at + sent.len());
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
                unproven.is_some() || frame::has_full_length(&self.port.heard, expected);
            until = if nothing_more_is_due {
                deadline.min(Instant::now() + STRAGGLER_WAIT + self.port.line.wire_time(16))
            } else {
                deadline
            };
        }
        unproven.ok_or(if self.port.heard.len() > 2 {
            BusError::Crc
        } else {
            BusError::Timeout
        })
    }

    fn take_rtu_reply(&mut self) -> Option<frame::Found> {
        let found = frame::find_rtu(&self.port.heard, self.unanswered.expected())?;
        self.port.heard.drain(..found.bytes.end);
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
        let deadline = self.port.last_activity
            + wait
            + self.port.line.wire_time(2 * expected.longest_frame() + 1);
        while self.port.listen(deadline).await? {
            while let Some(line) = frame::take_ascii(&mut self.port.heard) {
                if let Some(reply) = expected.reply(&line.ok_or(BusError::Crc)?) {
                    return Ok(reply);
                }
            }
        }
        Err(if self.port.heard.len() > 2 {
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
        let deadline =
            self.port.last_activity + wait + self.port.line.wire_time(expected.longest_frame());
        while self.port.listen(deadline).await? {
            while let Some((transaction, body)) =
                frame::take_tcp(&mut self.port.heard).map_err(|_| self.not_modbus_tcp())?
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
            self.port.line.endpoint
        ))
    }

    async fn send(&mut self, target: &Target, frame: &[u8]) -> Result<(), BusError> {
        self.port.make_way(target.pause).await?;
        // TCP frames have no marks to find them by, so a stale one must be read to its end.
        if !self.is_tcp() {
            while self.take_rtu_reply().is_some() {}
            self.port.heard.clear();
        }
        self.port.send(frame, target.pause).await
    }
}

#[cfg(test)]
mod tests;
