//! Reads the journal into batches. Only the batches in flight are ever in memory.

use std::path::Path;

use super::{Message, copy_check::Mark, feed::Feed};
use crate::{
    model::{Body, Group, Record, Result, Span, channel},
    store::{
        Database,
        records::{Records, runs},
    },
};

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// Payload bytes, before compression. A record that is larger goes alone.
    pub batch: usize,
    /// A limit that is announced or configured. No packet may be larger.
    pub packet: usize,
    /// A batch ends with the record that brings it to this many values.
    pub values: usize,
}

pub struct Batch {
    /// None if none of its records is for this feed.
    pub message: Option<Message>,
    pub through: i64,
    pub records: usize,
    pub values: usize,
    /// Its one record could not be sent whole.
    pub has_shed: bool,
}

pub struct Outbox {
    database: Database,
    records: Records,
    feed: Feed,
    /// Records outside it are passed over.
    span: Span,
}

impl Outbox {
    pub fn open(path: &Path, feed: Feed, span: Span) -> Result<Self> {
        Ok(Self {
            database: Database::open_existing(path)?,
            records: Records::after(0),
            feed,
            span,
        })
    }

    pub fn agrees_with(&self, mark: &Mark) -> Result<bool> {
        let database = &self.database;
        Ok(mark.seq <= database.head()? && runs::of(database, mark.seq)? == mark.run)
    }

    /// The next batch of the records after `after`, up to `head`.
    pub fn batch(&mut self, after: i64, head: i64, limits: Limits) -> Result<Batch> {
        const MOST_PER_CALL: usize = 50_000;
        if self.records.position() != after {
            self.records = Records::after(after);
        }
        let room = limits.batch.min(
            limits
                .packet
                .saturating_sub(Message::OVERHEAD + self.feed.data_topic().len()),
        );
        let mut draft = self.feed.draft();
        for _ in 0..MOST_PER_CALL {
            let Some(record) = self.records.peek(&self.database, head)? else {
                break;
            };
            if draft.values >= limits.values {
                break;
            } else if touches(record, self.span) && !draft.add(record, room) {
                if draft.records > 0 {
                    break;
                }
                let batch = alone(&self.feed, record, limits.packet);
                self.records.advance();
                return Ok(batch);
            }
            self.records.advance();
        }
        let records = draft.records;
        let values = draft.values;
        Ok(Batch {
            message: (records > 0).then(|| self.feed.seal(draft)),
            through: self.records.position(),
            records,
            values,
            has_shed: false,
        })
    }
}

fn touches(record: &Record, span: Span) -> bool {
    match &record.body {
        Body::Reading(reading) => span.contains(reading.time),
        Body::Event(event) => span.contains(event.time),
        Body::Gap(gap) => gap.to >= span.from && gap.from < span.to,
    }
}

/// A record that the broker can never take would block the queue for ever, so it sheds what matters least until it fits.
fn alone(feed: &Feed, record: &Record, packet_limit: usize) -> Batch {
    let kept: [fn(&str) -> bool; 4] = [
        |_| true,
        |name| channel::group(name) == Group::Energy,
        |name| channel::ELECTRICAL.contains(&name),
        |_| false,
    ];
    let mut record = record.clone();
    let mut values = 0;
    let fitting = kept.iter().enumerate().find_map(|(step, keep)| {
        match &mut record.body {
            Body::Reading(reading) => drop(reading.retain(keep)),
            Body::Event(event) if step > 0 => (event.message, event.details) = Default::default(),
            _ => {}
        }
        let mut draft = feed.draft();
        draft.add(&record, usize::MAX);
        values = draft.values;
        Some((feed.seal(draft), step)).filter(|(message, _)| message.packet_bytes() <= packet_limit)
    });
    let has_shed = fitting.as_ref().is_none_or(|(_, step)| *step > 0);
    Batch {
        message: fitting.map(|(message, _)| message),
        through: record.seq,
        records: 1,
        values,
        has_shed,
    }
}
