//! Messages beside the batches, such as a meter's newest values, that wait for room.

use std::collections::{BTreeMap, VecDeque};

use super::{Live, Message, feed::Feed};

/// Bounds what a broker's messages can make the logger queue.
const MOST_QUEUED: usize = 100_000;

#[derive(Default)]
pub struct SideQueue {
    messages: VecDeque<Message>,
    /// The version of each meter's values that was last queued.
    versions: BTreeMap<String, u64>,
}

impl SideQueue {
    /// A newer message takes the place of one that still waits for the same topic.
    pub fn add(&mut self, message: Message) {
        let is_full = self.messages.len() >= MOST_QUEUED;
        match self
            .messages
            .iter_mut()
            .find(|it| it.topic == message.topic)
        {
            Some(outdated) => *outdated = message,
            None if is_full => {}
            None => self.messages.push_back(message),
        }
    }

    /// For a listener that knows nothing yet.
    pub fn start_over(&mut self, feed: &Feed) {
        self.messages = feed.announcements().into();
        self.versions.clear();
    }

    pub fn lacks_values(&self, live: &Live) -> bool {
        let mut meters = live.meters.iter();
        meters.any(|(meter, newest)| self.versions.get(meter) != Some(&newest.version))
    }

    pub fn add_values(&mut self, live: &Live, feed: &Feed) {
        for (meter, newest) in &live.meters {
            if self.versions.insert(meter.clone(), newest.version) != Some(newest.version) {
                for message in feed.newest(meter, newest) {
                    self.add(message);
                }
            }
        }
    }

    /// Larger ones stay, since they would only end the connection.
    pub fn take_within(&mut self, bytes: usize) -> Option<Message> {
        let fits = |message: &Message| message.packet_bytes() <= bytes;
        self.messages.remove(self.messages.iter().position(fits)?)
    }

    pub fn first_within(&self, bytes: usize) -> Option<&Message> {
        self.messages.iter().find(|it| it.packet_bytes() <= bytes)
    }

    pub fn first_beyond(&self, bytes: usize) -> Option<&Message> {
        self.messages.iter().find(|it| it.packet_bytes() > bytes)
    }
}
