//! One request at a time on one bus: silence before it, and only its own reply after it.

use std::{sync::Arc, time::Duration};

use tokio::time::{Instant, sleep_until};

use super::{
    Block, BusError, Endpoint, LineSettings, Opener, Request,
    frame::{self, Expected, Reply},
    port::{Port, STRAGGLER_WAIT},
    transactions::Transactions,
    unanswered::Unanswered,
};
use crate::model::named_enum;

const MOST_PROBES: usize = 4;
const GATEWAY_GOT_NO_ANSWER: u8 = 11;
/// Meters act on a broadcast for up to this long, and hear nothing meanwhile.
const TURNAROUND: Duration = Duration::from_millis(200);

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
    /// Two harmless reads of different lengths, with which to flush out late replies. A meter that
    /// knows only one request has that twice, and any reply of its is the right one.
    pub probes: [Block; 2],
}

pub struct Master {
    port: Port,
    unanswered: Unanswered,
    transactions: Transactions,
    /// The adapter has been heard to repeat a request, whatever the configuration says.
    has_echoed: bool,
}

impl Master {
    pub fn new(line: LineSettings, opener: Arc<dyn Opener>) -> Self {
        Self {
            port: Port::new(line, opener),
            unanswered: Unanswered::default(),
            transactions: Transactions::default(),
            has_echoed: false,
        }
    }

    pub fn line(&self) -> &LineSettings {
        &self.port.line
    }

    /// Rises whenever the port or connection is lost, after which other meters may be at its end.
    pub fn interruptions(&self) -> u64 {
        self.port.interruptions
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
        let was_open = self.port.is_open();
        let mut outcome = self.call_once(target, request, wait).await;
        // Gateways close idle connections; that may show only now, and a read can be repeated.
        if was_open
            && matches!(
                (&outcome, request),
                (Err(BusError::Connection(_)), Request::Read(_))
            )
        {
            outcome = self.call_once(target, request, wait).await;
        }
        match outcome? {
            Reply::Data(data) if request.is_answered_by(&data) => Ok(data),
            Reply::Data(_) => Err(BusError::WrongEcho),
            Reply::Exception(code) => Err(exception(code)),
        }
    }

    /// Sends a request that gets no reply by design, and leaves the meters time to act on it.
    pub async fn tell(&mut self, target: &Target, request: &Request) -> Result<(), BusError> {
        self.send(target, request).await?;
        sleep_until(self.port.last_activity + TURNAROUND).await;
        Ok(())
    }

    fn envelope(&self, target: &Target) -> Envelope {
        match (&self.line().endpoint, target.framing) {
            (Endpoint::Tcp(_), _) => Envelope::Tcp,
            (_, Framing::Ascii) => Envelope::Ascii,
            (_, Framing::Rtu) => Envelope::Rtu,
        }
    }

    async fn call_once(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<Reply, BusError> {
        self.flush_lookalikes(target, request, wait).await?;
        self.exchange(target, request, wait).await
    }

    /// A reply names no register, and a gateway may put the newest transaction id on any. So a
    /// request waits until no earlier one could be answered alike.
    async fn flush_lookalikes(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<(), BusError> {
        self.unanswered.forget_stale(Instant::now());
        let expected = Expected::of(target.address, request);
        let probes = target.probes.map(Request::Read);
        if probes.iter().all(|probe| probe == request) {
            return Ok(());
        }
        let probe = &probes[usize::from(Expected::of(target.address, &probes[0]) == expected)];
        for _ in 0..MOST_PROBES {
            if !self.unanswered.includes(expected) {
                return Ok(());
            }
            let error = match self.exchange(target, probe, wait).await {
                Ok(Reply::Exception(code)) if !exception(code).is_refusal() => exception(code),
                Ok(_) => continue,
                Err(error) => error,
            };
            if self.unanswered.includes(expected) || error.is_of_the_port() {
                return Err(error);
            }
        }
        if self.unanswered.includes(expected) {
            Err(BusError::Timeout)
        } else {
            Ok(())
        }
    }

    async fn exchange(
        &mut self,
        target: &Target,
        request: &Request,
        wait: Duration,
    ) -> Result<Reply, BusError> {
        let sent = self.send(target, request).await?;
        let expected = Expected::of(target.address, request);
        let sent_at = Instant::now();
        self.unanswered.sent(expected, target.timeout, sent_at);
        let outcome = self.await_reply(target, expected, &sent, wait).await;
        match &outcome {
            Ok(_) => self.port.note_reply(target.address),
            Err(error) if error.is_of_the_port() => {}
            Err(_) => {
                self.transactions.give_up();
                self.port.note_no_reply(target.address, sent_at);
            }
        }
        outcome
    }

    async fn await_reply(
        &mut self,
        target: &Target,
        expected: Expected,
        sent: &[u8],
        wait: Duration,
    ) -> Result<Reply, BusError> {
        let envelope = self.envelope(target);
        let longest = match envelope {
            Envelope::Ascii => 2 * expected.longest_frame() + 1,
            _ => expected.longest_frame(),
        };
        let deadline = self.port.last_activity + wait + self.line().wire_time(longest);
        // Functions 5 and 6 are answered with the request itself, so their echo looks like a reply.
        let mut may_echo = envelope != Envelope::Tcp
            && (self.line().echo || self.has_echoed || !matches!(expected.function, 5 | 6));
        let mut until = deadline;
        let mut unproven = None;
        let mut is_damaged = false;
        while self.port.listen(until).await? {
            if may_echo && self.take_echo(envelope, sent) {
                may_echo = false;
                self.has_echoed = true;
            }
            while let Some(taken) = self.take_frame(envelope)? {
                let Frame::Reply(to, reply) = taken else {
                    is_damaged |= taken == Frame::Damaged;
                    continue;
                };
                let is_like_ours = match reply {
                    Reply::Data(_) => to == expected,
                    Reply::Exception(_) => to.is_of_the_kind_of(expected),
                };
                if is_like_ours && self.unanswered.count_for(target.address) == 0 {
                    return Ok(reply);
                } else if is_like_ours {
                    // It may answer an older request. If nothing follows, the older ones were lost.
                    unproven = Some(reply);
                }
            }
            let nothing_more_is_due = match &unproven {
                // A refusal leaves a channel out, so the reply that would disprove it gets its full time.
                Some(Reply::Exception(code)) => !exception(*code).is_refusal(),
                Some(Reply::Data(_)) => true,
                None if envelope == Envelope::Rtu => {
                    frame::has_full_length(&self.port.heard, expected)
                }
                None => false,
            };
            until = if nothing_more_is_due {
                deadline.min(Instant::now() + STRAGGLER_WAIT + self.line().wire_time(16))
            } else {
                deadline
            };
        }
        unproven.ok_or(if is_damaged || self.port.heard.len() > 2 {
            BusError::Crc
        } else {
            BusError::Timeout
        })
    }

    fn take_echo(&mut self, envelope: Envelope, sent: &[u8]) -> bool {
        let bits = if envelope == Envelope::Ascii {
            0x7F
        } else {
            0xFF
        };
        let is_echo = |bytes: &[u8]| {
            bytes
                .iter()
                .map(|byte| byte & bits)
                .eq(sent.iter().copied())
        };
        let heard = &mut self.port.heard;
        let found = heard.windows(sent.len()).position(is_echo);
        found.map(|at| heard.drain(at..at + sent.len())).is_some()
    }

    /// Takes the next whole frame from what has been heard, and settles the request that it answers.
    fn take_frame(&mut self, envelope: Envelope) -> Result<Option<Frame>, BusError> {
        let heard = &mut self.port.heard;
        let waiting = self.unanswered.expected();
        let read = |body: Option<Vec<u8>>| {
            let reply = |to: Expected| Some(Frame::Reply(to, to.reply(body.as_ref()?)?));
            waiting.clone().find_map(reply).unwrap_or(Frame::Damaged)
        };
        let taken = match envelope {
            Envelope::Rtu => frame::find_rtu(heard, waiting.clone()).map(|found| {
                heard.drain(..found.bytes.end);
                Frame::Reply(found.to, found.reply)
            }),
            Envelope::Ascii => frame::take_ascii(heard).map(read),
            Envelope::Tcp => match frame::take_tcp(heard) {
                Ok(Some((id, body))) if self.transactions.admits(id) => Some(read(Some(body))),
                Ok(stale) => stale.map(|_| Frame::Stale),
                Err(frame::NotModbusTcp) => {
                    self.port.close();
                    return Err(BusError::Port(format!(
                        "{} does not speak Modbus TCP; a transparent gateway needs rtu+tcp://",
                        self.port.line.endpoint
                    )));
                }
            },
        };
        drop(waiting);
        if let Some(Frame::Reply(to, reply)) = &taken {
            self.unanswered.heard(*to, reply, Instant::now());
        }
        Ok(taken)
    }

    /// Gives the frame that it sent.
    async fn send(&mut self, target: &Target, request: &Request) -> Result<Vec<u8>, BusError> {
        if self.port.make_way(target.pause).await? {
            self.transactions.reconnect();
            self.has_echoed = false;
        }
        let envelope = self.envelope(target);
        while self.take_frame(envelope)?.is_some() {}
        // TCP frames have no marks to find them by, so a stale one must be read to its end.
        if envelope != Envelope::Tcp {
            self.port.heard.clear();
        }
        let body = request.body(target.address);
        let frame = match envelope {
            Envelope::Rtu => frame::rtu(&body),
            Envelope::Ascii => frame::ascii(&body),
            Envelope::Tcp => frame::tcp(self.transactions.next(), &body),
        };
        self.port.send(&frame, target.pause).await?;
        Ok(frame)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Envelope {
    Rtu,
    Ascii,
    Tcp,
}

#[derive(PartialEq, Eq)]
enum Frame {
    Reply(Expected, Reply),
    /// Its transaction id shows that it answers something else.
    Stale,
    /// It fails its check, or fits no request.
    Damaged,
}

fn exception(code: u8) -> BusError {
    match code {
        GATEWAY_GOT_NO_ANSWER => BusError::Timeout,
        _ => BusError::Exception(code),
    }
}

#[cfg(test)]
mod tests;
