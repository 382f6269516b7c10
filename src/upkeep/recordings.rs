//! Gives a ledger its meter's imported intervals, a little at a time.

use std::collections::{HashMap, VecDeque};

use crate::{
    ledger::{Interval, Recorded},
    model::{Failure, Result, Span, Time, time::DAY},
    store::{Database, records::intervals::Intervals},
};

/// The ledger asks in order of time, but goes back over a glitch or a spike.
const KEPT_BEHIND: i64 = DAY;

struct Cursor {
    rest: Intervals,
    /// Every interval that was read and ends after `kept_from`.
    kept: VecDeque<Interval>,
    kept_from: Time,
}

impl Cursor {
    fn visit(
        &mut self,
        database: &Database,
        span: Span,
        visit: &mut dyn FnMut(Interval),
    ) -> Result<()> {
        self.kept_from = self.kept_from.max(span.to - KEPT_BEHIND);
        let first = self.kept.partition_point(|it| it.span.to <= span.from);
        let known = self
            .kept
            .range(first..)
            .take_while(|it| it.span.from < span.to);
        known.for_each(|interval| visit(*interval));
        while self.kept.back().is_none_or(|last| last.span.to < span.to)
            && let Some((_, interval)) = self.rest.next(database)?
        {
            if interval.span.overlaps(span) {
                visit(interval);
            }
            while self
                .kept
                .pop_front_if(|it| it.span.to <= self.kept_from)
                .is_some()
            {}
            self.kept.push_back(interval);
        }
        Ok(())
    }
}

pub struct Recordings<'a> {
    database: &'a Database,
    meter: &'a str,
    cursors: HashMap<String, Cursor>,
    failure: Option<Failure>,
}

impl<'a> Recordings<'a> {
    pub fn new(database: &'a Database, meter: &'a str) -> Self {
        Self {
            database,
            meter,
            cursors: HashMap::new(),
            failure: None,
        }
    }

    /// The ledger knows no I/O, so whoever has had it look something up asks here whether that worked.
    pub fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    fn read(&mut self, channel: &str, span: Span, visit: &mut dyn FnMut(Interval)) -> Result<()> {
        let open = self.cursors.get_mut(channel);
        if let Some(cursor) = open.filter(|cursor| cursor.kept_from <= span.from) {
            return cursor.visit(self.database, span, visit);
        }
        let mut cursor = Cursor {
            rest: Intervals::open(self.database, self.meter, channel, span.from)?,
            kept: VecDeque::new(),
            kept_from: span.from,
        };
        cursor.visit(self.database, span, visit)?;
        self.cursors.insert(channel.to_owned(), cursor);
        Ok(())
    }
}

impl Recorded for Recordings<'_> {
    fn visit(&mut self, channel: &str, span: Span, visit: &mut dyn FnMut(Interval)) {
        if let Err(failure) = self.read(channel, span, visit) {
            self.failure.get_or_insert(failure);
        }
    }
}
