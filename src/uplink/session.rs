//! One connection's work: the status, the newest values, and batches from the cursor on.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use tokio::time::{Instant, sleep_until, timeout};

use super::{
    Connection, Incoming, Message, Outgoing,
    confirmations::Confirmations,
    feed::Inbound,
    flow::{Flow, MessageKind},
    outbox::{Batch, Limits, Outbox},
    sender::{Sender, stopped},
};
use crate::{
    config::Confirm,
    model::{Blame, Event, EventKind, Failure, Span},
    recording::Change,
    store::state::Cursor,
};

/// How long a stopping logger tries to deliver its last records, and then to say goodbye.
const FLUSH_WITHIN: Duration = Duration::from_secs(2);
const DISCONNECT_WITHIN: Duration = Duration::from_millis(500);
/// Bounds what a broker's messages can make the logger queue.
const MOST_QUEUED: usize = 100_000;
const ABRIDGING_REPORTED_EVERY: Duration = Duration::from_secs(3600);

pub(super) struct Session<'a> {
    sender: &'a mut Sender,
    connection: Connection,
    flow: Flow,
    /// Only where a consumer confirms.
    confirmations: Option<Confirmations>,
    /// When the rate limits next allow a batch.
    next_batch_at: Instant,
    /// The last `seq` sent on this connection, and the last that is due.
    position: i64,
    due_through: i64,
    /// When `batch_interval` next lets new records and values out.
    next_release: Instant,
    /// Side messages that wait for room, and the version of each meter's values last queued.
    queued: VecDeque<Message>,
    published: BTreeMap<String, u64>,
    /// The broker has acked something, and has acked an empty batch.
    has_first_ack: bool,
    proved: bool,
    /// A refused side topic, which does not stop the data but must show.
    side_refusal: Option<String>,
    stop_by: Option<Instant>,
}

impl<'a> Session<'a> {
    pub fn new(sender: &'a mut Sender, connection: Connection) -> Self {
        let position = sender.cursor().delivered;
        let now = Instant::now();
        Self {
            confirmations: (sender.context.settings.confirm == Confirm::Consumer)
                .then(|| Confirmations::new(now)),
            next_batch_at: now,
            queued: sender.feed.announcements().into(),
            sender,
            connection,
            flow: Flow::new(now),
            position,
            due_through: position,
            next_release: now,
            published: BTreeMap::new(),
            has_first_ack: false,
            proved: false,
            side_refusal: None,
            stop_by: None,
        }
    }

    /// Ends well only when told to stop.
    pub async fn run(mut self) -> Result<(), String> {
        tracing::debug!(
            uplink = self.sender.context.settings.name,
            "connected to {}",
            self.sender.context.settings.login.url
        );
        self.sender
            .context
            .status
            .send_modify(|status| status.connected = true);
        for topic in self.sender.feed.subscriptions() {
            self.connection.send(Outgoing::Subscribe(topic));
        }
        match self.status(true) {
            Some(online) => self.publish(MessageKind::Side, online),
            None => self.has_first_ack = true,
        }
        if self.sender.size_limit.wants_proof() {
            self.publish(
                MessageKind::Batch {
                    through: self.position,
                    records: 0,
                },
                self.sender.feed.seal(self.sender.feed.draft()),
            );
        }
        let ended = self.exchange().await;
        if ended.is_ok() {
            self.disconnect().await;
        }
        ended
    }

    fn status(&self, online: bool) -> Option<Message> {
        self.sender
            .feed
            .status(online)
            .filter(|_| self.sender.context.replay.is_none())
    }

    async fn exchange(&mut self) -> Result<(), String> {
        let ack_timeout = self.sender.context.settings.ack_timeout;
        loop {
            let is_held_back = self.release();
            // The first ack shows that the link works, and so that a failure after it may be a packet's fault.
            if self.has_first_ack {
                self.send_side_messages();
                self.send_batches()
                    .await
                    .map_err(|failure| self.unreadable(failure))?;
            }
            if self.flow.is_idle()
                && self.position >= self.due_through
                && self
                    .confirmations
                    .as_ref()
                    .is_none_or(Confirmations::is_idle)
            {
                self.is_delivering();
                if self.stop_by.is_some() {
                    return Ok(());
                }
            }
            let ack_deadline = self.flow.deadline(ack_timeout);
            let resend_at = self
                .confirmations
                .as_ref()
                .and_then(|waiting| waiting.deadline(ack_timeout));
            let paced_until =
                Some(self.next_batch_at).filter(|_| self.has_first_ack && self.may_send_batch());
            let alarm = [
                ack_deadline,
                resend_at,
                paced_until,
                self.stop_by,
                is_held_back.then_some(self.next_release),
            ]
            .into_iter()
            .flatten()
            .min();
            let context = &mut self.sender.context;
            tokio::select! {
                biased;
                incoming = self.connection.receive() => self.hear(incoming)?,
                () = stopped(&mut context.stop), if self.stop_by.is_none() => self.stop_by = Some(Instant::now() + FLUSH_WITHIN),
                Ok(()) = context.live.changed() => {}
                () = sleep_until(alarm.unwrap_or_else(Instant::now)), if alarm.is_some() => {
                    if ack_deadline == alarm {
                        return Err(self.failed(format!("the broker sent no ack for {}; check the network", humantime::format_duration(ack_timeout)), false));
                    } else if resend_at == alarm {
                        self.send_again();
                    }
                }
            }
            if self
                .stop_by
                .is_some_and(|deadline| Instant::now() >= deadline)
            {
                return Ok(());
            }
        }
    }

    /// Makes the journal's new records and values due, and says whether `batch_interval` holds any back.
    fn release(&mut self) -> bool {
        let Sender { context, feed, .. } = &mut *self.sender;
        let live = context.live.borrow_and_update();
        let is_new = |meter: &String, version: u64| self.published.get(meter) != Some(&version);
        let head = if context.settings.carries_backlog() {
            live.head
        } else {
            self.due_through
        };
        if head <= self.due_through
            && !live
                .meters
                .iter()
                .any(|(meter, newest)| is_new(meter, newest.version))
        {
            return false;
        }
        if Instant::now() < self.next_release && self.stop_by.is_none() {
            return true;
        }
        self.due_through = head;
        self.next_release = Instant::now() + context.settings.batch_interval;
        for (meter, newest) in &live.meters {
            if self.published.insert(meter.clone(), newest.version) != Some(newest.version) {
                feed.newest(meter, newest)
                    .into_iter()
                    .for_each(|message| enqueue(&mut self.queued, message));
            }
        }
        false
    }

    fn send_again(&mut self) {
        self.confirmations
            .iter_mut()
            .for_each(Confirmations::time_out);
        self.position = self.sender.cursor().delivered;
        let topic = &self.sender.context.settings.topic;
        self.sender.report(Some(format!("no consumer confirms on {topic}/ack, so records are sent again; check that `meterlog collect` runs, and the broker's ACL")));
    }

    fn heard(&mut self, message: &Message) {
        match (
            self.sender.feed.hear(message),
            &mut self.confirmations,
            self.sender.cursor(),
        ) {
            (Inbound::Confirmed(seq), Some(waiting), cursor)
                if seq > cursor.delivered && seq <= cursor.sent =>
            {
                waiting.confirmed(seq, Instant::now());
                self.position = self.position.max(seq);
                self.sender.advance(Cursor {
                    delivered: seq,
                    sent: 0,
                });
                self.is_delivering();
            }
            (Inbound::Confirmed(seq), Some(waiting), cursor)
                if seq > cursor.sent && seq <= self.due_through =>
            {
                waiting.claim(seq)
            }
            (Inbound::Birth, ..) => {
                self.sender
                    .feed
                    .announcements()
                    .into_iter()
                    .for_each(|message| enqueue(&mut self.queued, message));
                self.published.clear();
            }
            (Inbound::Reply(message), ..) if self.queued.len() < MOST_QUEUED => {
                enqueue(&mut self.queued, message)
            }
            _ => {}
        }
    }

    fn publish(&mut self, kind: MessageKind, message: Message) {
        let id = self.flow.track(
            kind,
            message.topic.clone(),
            message.packet_bytes(),
            Instant::now(),
        );
        self.connection.send(Outgoing::Publish { id, message });
    }

    fn announced_limit(&self) -> usize {
        self.connection.max_packet.unwrap_or(usize::MAX)
    }

    fn send_side_messages(&mut self) {
        while self.flow.has_room_for_side_message()
            && let Some(message) = self.queued.pop_front()
        {
            // One that cannot pass would only end the connection.
            if message.packet_bytes() <= self.announced_limit().min(self.sender.size_limit.bytes())
            {
                self.publish(MessageKind::Side, message);
            }
        }
    }

    fn may_send_batch(&self) -> bool {
        self.position < self.due_through
            && self.flow.has_room_for_batch()
            && self
                .confirmations
                .as_ref()
                .is_none_or(|waiting| waiting.has_room(self.position))
    }

    async fn send_batches(&mut self) -> Result<(), Failure> {
        while self.may_send_batch() && Instant::now() >= self.next_batch_at {
            let Batch {
                message,
                through,
                records,
                values,
                abridged,
            } = self.next_batch().await?;
            self.confirmations
                .iter_mut()
                .for_each(|waiting| waiting.sent(through, Instant::now()));
            if message.is_some() {
                let settings = &self.sender.context.settings;
                let for_values = settings
                    .max_values_per_second
                    .map_or(Duration::ZERO, |rate| {
                        Duration::from_secs(values as u64) / rate
                    });
                self.next_batch_at = Instant::now() + settings.batch_spacing.max(for_values);
            }
            self.position = through;
            self.sender.advance(Cursor {
                delivered: 0,
                sent: through,
            });
            if abridged {
                self.report_abridged(through);
            }
            match message {
                Some(message) => self.publish(MessageKind::Batch { through, records }, message),
                None => {
                    let id = self.flow.track(
                        MessageKind::Batch {
                            through,
                            records: 0,
                        },
                        String::new(),
                        0,
                        Instant::now(),
                    );
                    self.settle(id);
                }
            }
        }
        Ok(())
    }

    async fn next_batch(&mut self) -> Result<Batch, Failure> {
        let packet = self.announced_limit().min(
            self.sender
                .size_limit
                .impassable()
                .map_or(usize::MAX, |bytes| bytes - 1),
        );
        let Sender {
            context,
            feed,
            outbox,
            size_limit,
            ..
        } = &mut *self.sender;
        let envelope = Message::OVERHEAD + feed.data_topic().len();
        let limits = Limits {
            batch: context
                .settings
                .max_batch_bytes
                .min(size_limit.bytes().saturating_sub(envelope)),
            packet,
            values: context
                .settings
                .max_values_per_second
                .map_or(usize::MAX, |rate| rate as usize),
        };
        let mut open = match outbox.take() {
            Some(open) => open,
            None => Outbox::open(
                &context.config.storage.path,
                feed.clone(),
                context.replay.unwrap_or(Span::ANY),
            )?,
        };
        let after = self.position;
        let head = self.due_through;
        let read = tokio::task::spawn_blocking(move || {
            open.batch(after, head, limits).map(|batch| (open, batch))
        });
        let (open, batch) = read
            .await
            .map_err(|error| Failure::runtime(error.to_string()))??;
        *outbox = Some(open);
        Ok(batch)
    }

    fn unreadable(&self, failure: Failure) -> String {
        let why = format!("cannot read the backlog: {failure}");
        if failure.blame == Blame::Damage {
            let _ = self
                .sender
                .context
                .changes
                .send(vec![Change::Damaged(failure)]);
        }
        why
    }

    fn report_abridged(&mut self, seq: i64) {
        let Sender {
            context,
            reported_abridging,
            ..
        } = &mut *self.sender;
        if reported_abridging.is_none_or(|when| when.elapsed() > ABRIDGING_REPORTED_EVERY) {
            *reported_abridging = Some(Instant::now());
            let message = format!(
                "records from {seq} on that exceed the broker's packet limit are sent without some values; raise the limit, then use `meterlog replay`"
            );
            let event = Event::new(EventKind::DataDropped, None, context.wall.now(), message)
                .with("uplink", &context.settings.name)
                .with("first_seq", seq);
            let _ = context.changes.send(vec![Change::Event(event)]);
        }
    }

    fn hear(&mut self, incoming: Incoming) -> Result<(), String> {
        match incoming {
            Incoming::Accepted(id) => self.accepted(id),
            Incoming::Refused { id, why } => {
                let Some(sent) = self.flow.get(id) else {
                    return Ok(());
                };
                let refusal = format!("the broker refused a message on {}: {why}", sent.topic);
                if sent.kind != MessageKind::Side {
                    return Err(refusal);
                }
                self.side_refusal.get_or_insert(refusal);
                self.settle(id);
            }
            Incoming::Subscribed { granted: true } => {}
            Incoming::Subscribed { granted: false } => {
                let topics = self.sender.feed.subscriptions().join(" or ");
                self.side_refusal = Some(format!(
                    "the broker refused a subscription to {topics}; check its ACL"
                ));
                self.sender.report(self.side_refusal.clone());
            }
            Incoming::Message(message) => self.heard(&message),
            Incoming::Closed(why) => {
                self.sender.hung_up = true;
                return Err(self.failed(
                    format!("lost {}: {why}", self.sender.context.settings.login.url),
                    true,
                ));
            }
        }
        Ok(())
    }

    fn accepted(&mut self, id: u64) {
        match self.flow.get(id).map(|sent| (sent.kind, sent.bytes)) {
            Some((MessageKind::Batch { records: 0, .. }, _)) => self.proved = true,
            Some((MessageKind::Batch { records, .. }, bytes)) => {
                self.sender.context.status.send_modify(|status| {
                    status.records += records as u64;
                    status.failures = 0;
                });
                self.sender.size_limit.passed(bytes);
                self.is_delivering();
            }
            _ => {}
        }
        self.settle(id);
    }

    fn settle(&mut self, id: u64) {
        self.has_first_ack = true;
        if let Some(delivered) = self
            .flow
            .accept(id, Instant::now())
            .filter(|_| self.confirmations.is_none())
        {
            self.sender.advance(Cursor { delivered, sent: 0 });
        }
    }

    fn is_delivering(&mut self) {
        self.sender.backoff.reset();
        let is_unheard = self
            .confirmations
            .as_ref()
            .is_some_and(Confirmations::is_unheard);
        if !is_unheard && self.sender.context.status.borrow().error != self.side_refusal {
            self.sender.report(self.side_refusal.clone());
        }
    }

    fn failed(&mut self, why: String, hung_up: bool) -> String {
        if let Some(sent) = self
            .flow
            .largest_unaccepted()
            .filter(|_| self.has_first_ack)
            && self.sender.size_limit.failed(sent, self.proved, hung_up)
        {
            self.sender.backoff.reset();
        }
        why
    }

    async fn disconnect(&mut self) {
        if let Some(offline) = self.status(false) {
            self.publish(MessageKind::Side, offline);
        }
        let _ = timeout(DISCONNECT_WITHIN, async {
            while !self.flow.is_idle() {
                let incoming = self.connection.receive().await;
                self.hear(incoming)?;
            }
            self.connection.send(Outgoing::Disconnect);
            self.connection.receive().await;
            Ok::<(), String>(())
        })
        .await;
    }
}

/// A newer message takes the place of one that still waits for the same topic.
fn enqueue(queued: &mut VecDeque<Message>, message: Message) {
    match queued
        .iter_mut()
        .find(|queued| queued.topic == message.topic)
    {
        Some(outdated) => *outdated = message,
        None => queued.push_back(message),
    }
}
