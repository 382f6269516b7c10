//! Records of every type in order of `seq`: the journal as an uplink sees it.

use std::collections::VecDeque;

use super::{Holding, Order, Readings, Selection, gaps_events, intervals, lost};
use crate::{
    model::{Body, Event, EventKind, Reading, Record, Result, Source, Span},
    schedule::Corrections,
    store::Database,
};

/// How many records are stored, which with the lost ones is the head.
pub fn count(database: &Database) -> Result<i64> {
    let sql = "SELECT (SELECT count(*) FROM journal) + (SELECT count(*) FROM gap) + (SELECT count(*) FROM event)
                    + (SELECT CAST(total(readings) AS INTEGER) FROM block)";
    Ok(database.value(sql, [])?.unwrap_or(0))
}

/// What is no counter's level, or no longer counts as one, goes as an event.
fn as_record(seq: i64, reading: Reading, corrections: &Corrections) -> Result<Record> {
    let body = if let Some(import) = corrections.undone_with(seq) {
        let message = format!("this record came with import {import}, which was undone");
        let event = Event::new(
            EventKind::RecordUndone,
            Some(reading.meter()),
            reading.time,
            message,
        );
        Body::Event(event.with("import", import))
    } else if reading.shape.source == Source::Interval {
        Body::Event(intervals::as_event(seq, &reading)?)
    } else {
        Body::Reading(reading)
    };
    Ok(Record { seq, body })
}

pub struct Records {
    readings: Readings,
    /// The last `seq` given out, and the last that `readings` covers.
    position: i64,
    listed_through: i64,
    next_reading: Option<Record>,
    ready: VecDeque<Record>,
}

impl Records {
    pub fn after(seq: i64) -> Self {
        let readings = Readings::new(
            Selection {
                through_seq: seq,
                after_seq: seq,
                holding: Holding::Everything,
                ..Selection::new(None, Span::ANY)
            },
            Order::Seq,
        );
        Self {
            readings,
            position: seq,
            listed_through: seq,
            next_reading: None,
            ready: VecDeque::new(),
        }
    }

    pub fn position(&self) -> i64 {
        self.position
    }

    /// The next record, if there is one up to `head`. It stays the next until [`Self::advance`].
    pub fn peek(&mut self, database: &Database, head: i64) -> Result<Option<&Record>> {
        while self.ready.is_empty() && self.position < head {
            if self.position >= self.listed_through {
                self.readings.restart(self.position, head);
                self.listed_through = head;
            }
            if self.next_reading.is_none() {
                let next = self.readings.next(database)?;
                let record = |(seq, reading)| as_record(seq, reading, self.readings.corrections());
                self.next_reading = next.map(record).transpose()?;
            }
            let before = self
                .next_reading
                .as_ref()
                .map_or(self.listed_through + 1, |record| record.seq);
            if before == self.position + 1 {
                self.ready.extend(self.next_reading.take());
            } else {
                self.fill(database, before)?;
            }
        }
        Ok(self.ready.front().filter(|record| record.seq <= head))
    }

    /// Readies the first of the records that are no readings, up to one that is.
    fn fill(&mut self, database: &Database, before: i64) -> Result<()> {
        let mut found = gaps_events::between(database, self.position, before)?
            .into_iter()
            .peekable();
        for seq in (self.position + 1..before).take(gaps_events::PAGE as usize) {
            let record = found.next_if(|record| record.seq == seq);
            self.ready
                .push_back(record.map_or_else(|| lost::stand_in(database, seq), Ok)?);
        }
        Ok(())
    }

    pub fn advance(&mut self) {
        if let Some(record) = self.ready.pop_front() {
            self.position = record.seq;
        }
    }
}
