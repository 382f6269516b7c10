//! One connection's decisions: the status, the newest values, and batches from the cursor on. What
//! happened goes in with its time, and [`Action`]s come out for the driver to perform.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

use super::{
    Incoming, Live, Message, Outgoing,
    confirmations::Confirmations,
    copy_check::{CopyCheck, Failures, Mark},
    delivery::Delivery,
    feed::Inbound,
    flow::{Flow, MessageKind},
    lag::Lag,
    outbox::{Batch, Limits},
    side_queue::SideQueue,
};
use crate::{config::Confirm, store::state::Cursor};

/// How long a stopping logger tries to deliver its last records, and then to say goodbye.
const FLUSH_WITHIN: Duration = Duration::from_secs(2);
const DISCONNECT_WITHIN: Duration = Duration::from_millis(500);
const REFUSALS_RETRIED_AFTER: Duration = Duration::from_secs(300);

#[derive(Debug)]
pub enum Action {
    Send(Outgoing),
    /// Answered with [`Session::send_batch`].
    ReadBatch {
        after: i64,
        head: i64,
        limits: Limits,
    },
    /// If the database has no such record from that run, another copy of the card made it.
    CheckMark(Mark),
    /// This record lost values to a packet limit that is known.
    ReportShedding {
        seq: i64,
    },
    End(Ending),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Ending {
    Stopped,
    Failed { why: String, hung_up: bool },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Running,
    Flushing { until: Instant },
    SayingOffline { until: Instant },
    Disconnecting { until: Instant },
}

pub(super) struct Session {
    pub delivery: Delivery,
    actions: VecDeque<Action>,
    phase: Phase,
    flow: Flow,
    /// Only where a consumer confirms.
    confirmations: Option<Confirmations>,
    side: SideQueue,
    lag: Lag,
    check: CopyCheck,
    /// Announced or configured.
    known_limit: usize,
    /// The last `seq` sent on this connection.
    position: i64,
    /// The last record that is due, and the last that is stored.
    due: Mark,
    newest: Mark,
    /// When the rate limits next allow a batch.
    next_batch_at: Instant,
    /// When `batch_interval` next lets new records and values out, and whether any wait for that.
    next_release: Instant,
    is_held_back: bool,
    /// It shows that the link works, and so that a failure after it may be a packet's fault.
    has_first_ack: bool,
    /// The feed's own subscriptions that the broker has yet to answer.
    unanswered_subscriptions: usize,
    /// A refused side topic, which does not stop the data but must show; and when to try it again.
    side_refusal: Option<(String, Instant)>,
}

impl Session {
    pub fn new(mut delivery: Delivery, announced_limit: Option<usize>, now: Instant) -> Self {
        delivery.status.connected = true;
        let settings = &delivery.settings;
        let position = delivery.status.cursor.delivered;
        let limits = [announced_limit, settings.packet_limit];

        let mut session = Self {
            unanswered_subscriptions: 0,
            actions: VecDeque::new(),
            phase: Phase::Running,
            flow: Flow::new(now),
            confirmations: (settings.confirm == Confirm::Consumer).then(|| Confirmations::new(now)),
            side: SideQueue::default(),
            lag: Lag::default(),
            check: CopyCheck::NotBegun,
            known_limit: limits.into_iter().flatten().min().unwrap_or(usize::MAX),
            position,
            due: Mark {
                seq: position,
                ..Mark::default()
            },
            newest: Mark::default(),
            next_batch_at: now,
            next_release: now,
            is_held_back: false,
            has_first_ack: false,
            side_refusal: None,
            delivery,
        };
        session.has_first_ack = !session.greet(now);
        session
    }

    /// Says whether an ack will come.
    fn greet(&mut self, now: Instant) -> bool {
        for topic in self.delivery.feed.subscriptions() {
            self.unanswered_subscriptions += 1;
            self.actions
                .push_back(Action::Send(Outgoing::Subscribe(topic)));
        }
        self.side.start_over(&self.delivery.feed);
        self.publish_status(true, now)
    }

    /// Makes the journal's new records and values due, unless `batch_interval` holds them back.
    pub fn see(&mut self, live: &Live, now: Instant) {
        let Delivery { settings, feed, .. } = &self.delivery;
        self.newest.seq = live.head;
        self.newest.run.clone_from(&live.run);
        self.lag.see(self.due.seq - self.position, now);
        let has_records = settings.carries_backlog() && live.head > self.due.seq;
        let has_news = has_records || self.side.lacks_values(live);
        self.is_held_back = has_news && now < self.next_release && self.phase == Phase::Running;
        if has_news && !self.is_held_back {
            if has_records {
                self.due = self.newest.clone();
            }
            self.next_release = now + settings.batch_interval;
            self.side.add_values(live, feed);
        }
    }

    pub fn stop(&mut self, now: Instant) {
        let until = now + FLUSH_WITHIN;
        self.phase = Phase::Flushing { until };
    }

    pub fn is_stopping(&self) -> bool {
        self.phase != Phase::Running
    }

    /// None if there is nothing to do until something happens, or until [`Self::wake_at`].
    pub fn next_action(&mut self, now: Instant) -> Option<Action> {
        if self.actions.is_empty() {
            self.decide(now);
        }
        self.actions.pop_front()
    }

    pub fn wake_at(&self) -> Option<Instant> {
        let deadlines = match self.phase {
            Phase::SayingOffline { until } | Phase::Disconnecting { until } => return Some(until),
            Phase::Flushing { until } => Some(until),
            Phase::Running => None,
        };
        let others = [
            self.ack_deadline(),
            self.confirmation_deadline(),
            self.check.deadline(),
            self.side_refusal.as_ref().map(|(_, retry_at)| *retry_at),
            self.delivery.size_limit.expires_at(),
            self.may_send_batch().then_some(self.next_batch_at),
            self.is_held_back.then_some(self.next_release),
        ];
        others.into_iter().flatten().chain(deadlines).min()
    }

    fn ack_deadline(&self) -> Option<Instant> {
        self.flow.deadline(self.delivery.settings.ack_timeout)
    }

    fn confirmation_deadline(&self) -> Option<Instant> {
        let waiting = self.confirmations.as_ref()?;
        waiting.deadline(self.delivery.settings.ack_timeout)
    }

    fn decide(&mut self, now: Instant) {
        match self.phase {
            Phase::SayingOffline { until } | Phase::Disconnecting { until } if until <= now => {
                self.actions.push_back(Action::End(Ending::Stopped));
            }
            Phase::SayingOffline { until } if self.flow.is_idle() => {
                self.phase = Phase::Disconnecting { until };
                self.actions.push_back(Action::Send(Outgoing::Disconnect));
            }
            Phase::SayingOffline { .. } | Phase::Disconnecting { .. } => {}
            Phase::Flushing { until } if until <= now || self.has_delivered_all() => {
                let until = now + DISCONNECT_WITHIN;
                self.phase = Phase::SayingOffline { until };
                if !self.publish_status(false, now) {
                    self.decide(now);
                }
            }
            Phase::Running | Phase::Flushing { .. } => self.deliver(now),
        }
    }

    fn deliver(&mut self, now: Instant) {
        if self.ack_deadline().is_some_and(|deadline| deadline <= now) {
            let waited = humantime::format_duration(self.delivery.settings.ack_timeout);
            let why = format!("the broker sent no ack for {waited}; check the network");
            return self.fail(why, false, now);
        }
        if self.confirmation_deadline().is_some_and(|at| at <= now) {
            self.send_again();
        }
        if self.side_refusal.take_if(|(_, at)| *at <= now).is_some() {
            self.greet(now);
        }
        self.delivery.size_limit.expire(now);
        if !self.has_first_ack {
            return;
        }
        self.check_for_copies(now);
        // Side messages wait too, or a broker that hangs up on one would end every check.
        while self.check.lets_records_out()
            && self.flow.has_room_for_side_message()
            && let Some(message) = self.side.take_within(self.side_limit())
        {
            self.publish(MessageKind::Side, message, now);
        }
        if self.may_send_batch() && self.next_batch_at <= now {
            self.actions.push_back(Action::ReadBatch {
                after: self.position,
                head: self.due.seq,
                limits: self.limits(),
            });
        } else if self.has_delivered_all() {
            self.note_that_it_works(now);
        }
    }

    fn has_delivered_all(&self) -> bool {
        self.flow.is_idle()
            && self.position >= self.due.seq
            && self.side.first_within(self.side_limit()).is_none()
            && self.confirmations.iter().all(Confirmations::is_idle)
    }

    fn side_limit(&self) -> usize {
        self.known_limit.min(self.delivery.size_limit.bytes())
    }

    fn check_for_copies(&mut self, now: Instant) {
        let Delivery {
            feed,
            is_replay,
            check_failures,
            ..
        } = &self.delivery;
        match self.check {
            CopyCheck::Paused { until } if now < until => {}
            CopyCheck::NotBegun | CopyCheck::Paused { .. } => {
                self.check = match (
                    feed.mark_topic().filter(|_| !is_replay),
                    check_failures.pause(now),
                ) {
                    (None, _) => CopyCheck::Skipped,
                    (_, Some(paused)) => paused,
                    (Some(topic), None) => {
                        self.actions
                            .push_back(Action::Send(Outgoing::Subscribe(topic)));
                        CopyCheck::begun(now)
                    }
                };
            }
            CopyCheck::Subscribing { until } if until <= now => self.check = CopyCheck::Skipped,
            CopyCheck::Listening { until } if until <= now => {
                self.check = CopyCheck::Marking;
                self.publish_mark(&self.newest.clone(), now);
            }
            CopyCheck::Marked { seq } if seq < self.due.seq => {
                self.check = CopyCheck::Marked { seq: self.due.seq };
                self.publish_mark(&self.due.clone(), now);
            }
            _ => {}
        }
    }

    fn publish_mark(&mut self, mark: &Mark, now: Instant) {
        match self.delivery.feed.mark(mark) {
            Some(message) if message.packet_bytes() <= self.known_limit => {
                self.publish(MessageKind::Mark { seq: mark.seq }, message, now);
            }
            _ => self.check = CopyCheck::Skipped,
        }
    }

    /// Says whether this feed has a status.
    fn publish_status(&mut self, is_online: bool, now: Instant) -> bool {
        let message = self.delivery.feed.status(is_online);
        let message = message.filter(|_| !self.delivery.is_replay);
        message
            .map(|message| self.publish(MessageKind::Side, message, now))
            .is_some()
    }

    fn publish(&mut self, kind: MessageKind, message: Message, now: Instant) {
        let topic = message.topic.clone();
        let id = self.flow.track(kind, topic, message.packet_bytes(), now);
        self.actions
            .push_back(Action::Send(Outgoing::Publish { id, message }));
    }

    fn may_send_batch(&self) -> bool {
        self.check.lets_records_out()
            && self.position < self.due.seq
            && self.flow.has_room_for_batch()
            && self
                .confirmations
                .iter()
                .all(|it| it.has_room(self.position))
    }

    fn limits(&self) -> Limits {
        let Delivery {
            settings,
            feed,
            size_limit,
            ..
        } = &self.delivery;
        let envelope = Message::OVERHEAD + feed.data_topic().len();
        let suspected = size_limit.bytes().saturating_sub(envelope);
        Limits {
            batch: settings.max_batch_bytes.min(suspected),
            packet: self.known_limit,
            values: settings
                .max_values_per_second
                .map_or(usize::MAX, |rate| rate as usize),
        }
    }

    pub fn send_batch(&mut self, batch: Batch, now: Instant) {
        let Batch {
            through, records, ..
        } = batch;
        if let Some(waiting) = &mut self.confirmations {
            waiting.sent(through, now);
        }
        self.position = through;
        self.delivery.advance(Cursor {
            delivered: 0,
            sent: through,
        });
        if batch.has_shed {
            self.actions
                .push_back(Action::ReportShedding { seq: through });
        }
        let kind = MessageKind::Batch { through, records };
        let Some(message) = batch.message else {
            let id = self.flow.track(kind, String::new(), 0, now);
            return self.settle(id, now);
        };
        let settings = &self.delivery.settings;
        let for_values = settings
            .max_values_per_second
            .map(|rate| Duration::from_secs(batch.values as u64) / rate);
        self.next_batch_at = now + settings.batch_spacing.max(for_values.unwrap_or_default());
        self.publish(kind, message, now);
    }

    fn send_again(&mut self) {
        if let Some(waiting) = &mut self.confirmations {
            waiting.time_out();
        }
        self.position = self.delivery.status.cursor.delivered;
        self.delivery.status.error = Some(format!(
            "no consumer confirms on {}/ack, so records are sent again; check that `meterlog collect` runs, and the \
             broker's ACL",
            self.delivery.settings.topic
        ));
    }

    pub fn hear(&mut self, incoming: Incoming, now: Instant) {
        match incoming {
            Incoming::Accepted(id) => self.accepted(id, now),
            Incoming::Refused { id, why } => self.refused(id, &why, now),
            Incoming::Subscribed { granted } if self.unanswered_subscriptions == 0 => {
                self.check.subscribed(granted, now);
            }
            Incoming::Subscribed { granted } => {
                self.unanswered_subscriptions -= 1;
                if !granted {
                    let topics = self.delivery.feed.subscriptions().join(" or ");
                    let why =
                        format!("the broker refused a subscription to {topics}; check its ACL");
                    self.delivery.status.error = Some(why.clone());
                    self.side_refusal = Some((why, now + REFUSALS_RETRIED_AFTER));
                }
            }
            Incoming::Message(message) => self.heard(&message, now),
            Incoming::Closed(_) if self.is_stopping() => {
                self.actions.push_back(Action::End(Ending::Stopped));
            }
            Incoming::Closed(why) => {
                let why = format!("lost {}: {why}", self.delivery.settings.login.url);
                self.fail(why, true, now);
            }
        }
    }

    fn heard(&mut self, message: &Message, now: Instant) {
        match self.delivery.feed.hear(message) {
            Inbound::Confirmed(seq) => self.confirmed(seq, now),
            Inbound::Birth => self.side.start_over(&self.delivery.feed),
            Inbound::Reply(message) => self.side.add(message),
            // The echo of our own.
            Inbound::Mark(mark) if mark == self.due || mark == self.newest => {}
            Inbound::Mark(mark) => self.actions.push_back(Action::CheckMark(mark)),
            Inbound::Nothing => {}
        }
    }

    fn confirmed(&mut self, seq: i64, now: Instant) {
        let Some(waiting) = &mut self.confirmations else {
            return;
        };
        let cursor = self.delivery.status.cursor;
        if seq > cursor.delivered && seq <= cursor.sent {
            waiting.confirmed(seq, now);
            self.position = self.position.max(seq);
            self.delivery.advance(Cursor {
                delivered: seq,
                sent: 0,
            });
            self.note_that_it_works(now);
        } else if seq > cursor.sent && seq <= self.due.seq {
            waiting.claim(seq);
        }
    }

    fn accepted(&mut self, id: u64, now: Instant) {
        let Some(sent) = self.flow.get(id) else {
            return;
        };
        self.delivery.size_limit.passed(sent.bytes);
        match sent.kind {
            MessageKind::Batch { records, .. } => {
                self.delivery.status.records += records as u64;
                self.delivery.status.failures = 0;
                self.note_that_it_works(now);
            }
            MessageKind::Mark { seq } if self.check == CopyCheck::Marking => {
                self.check = CopyCheck::Marked { seq };
                self.delivery.check_failures = Failures::default();
            }
            _ => {}
        }
        self.settle(id, now);
    }

    fn refused(&mut self, id: u64, why: &str, now: Instant) {
        let Some(sent) = self.flow.get(id) else {
            return;
        };
        let why = format!("the broker refused a message on {}: {why}", sent.topic);
        match sent.kind {
            MessageKind::Batch { .. } => {
                let hung_up = false;
                return self
                    .actions
                    .push_back(Action::End(Ending::Failed { why, hung_up }));
            }
            MessageKind::Mark { .. } => self.check = CopyCheck::Skipped,
            MessageKind::Side => drop(
                self.side_refusal
                    .get_or_insert((why, now + REFUSALS_RETRIED_AFTER)),
            ),
        }
        self.settle(id, now);
    }

    fn settle(&mut self, id: u64, now: Instant) {
        self.has_first_ack = true;
        let reached = self.flow.accept(id, now);
        if let Some(delivered) = reached.filter(|_| self.confirmations.is_none()) {
            self.delivery.advance(Cursor { delivered, sent: 0 });
        }
    }

    fn note_that_it_works(&mut self, now: Instant) {
        self.delivery.backoff.reset();
        self.delivery.size_limit.link_works(now);
        if self.confirmations.iter().any(Confirmations::is_unheard) {
            return;
        }
        let withheld = self.side.first_beyond(self.side_limit()).map(|message| {
            format!(
                "messages on {} are held back, since they are or seem too large for the broker; raise its packet limit",
                message.topic
            )
        });
        let refusal = self.side_refusal.as_ref().map(|(why, _)| why.clone());
        self.delivery.status.error = refusal.or(withheld).or(self.lag.problem());
    }

    fn fail(&mut self, mut why: String, hung_up: bool, now: Instant) {
        let delivery = &mut self.delivery;
        if self.check.is_under_way() {
            delivery.check_failures.add(now);
        } else if let Some(sent) = self.flow.largest_unaccepted()
            && self.has_first_ack
        {
            if let MessageKind::Batch {
                through,
                records: 1,
            } = sent.kind
                && sent.bytes > delivery.size_limit.bytes()
            {
                why += &format!(
                    ". Record {through} does not pass even alone, in {} bytes; if the broker has a lower packet limit, \
                     raise that, or set `packet_limit` to send large records without some values",
                    sent.bytes
                );
            }
            if delivery.size_limit.failed(sent.bytes) {
                delivery.backoff.reset();
            }
        }
        self.actions
            .push_back(Action::End(Ending::Failed { why, hung_up }));
    }
}

#[cfg(test)]
mod tests;
