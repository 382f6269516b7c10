//! What the database holds of a real meter, under its present name and its earlier ones.

use std::{cell::RefCell, collections::HashMap, rc::Rc};

use super::{
    renames::{Junction, Names},
    track::{Point, is_trusted},
};
use crate::{
    config::Config,
    ledger::{Break, Micro, Quality, Series},
    model::{
        EventKind, Result, Source, Span, Time,
        time::{DAY, QUARTER},
    },
    store::{
        Database,
        ledger::intervals,
        records::{Order, Readings, Selection, intervals::Intervals},
    },
};

const MICRO_EXPONENT: i32 = -6;

/// By meter and channel.
type Junctions = HashMap<(String, String), Rc<[Junction]>>;

pub struct Stored<'a> {
    database: &'a Database,
    config: &'a Config,
    junctions: RefCell<Junctions>,
}

impl<'a> Stored<'a> {
    pub fn new(database: &'a Database, config: &'a Config) -> Self {
        Self {
            database,
            config,
            junctions: RefCell::default(),
        }
    }

    /// The present one comes last.
    fn names<'b>(&'b self, meter: &'b str) -> Vec<&'b str> {
        let earlier = self.config.tree.position(meter).was.iter();
        earlier.map(String::as_str).chain([meter]).collect()
    }

    fn counter<'b>(&'b self, meter: &'b str, channel: &'b str) -> Names<'b> {
        Names {
            database: self.database,
            names: self.names(meter),
            channel,
        }
    }

    fn junctions(&self, meter: &str, channel: &str) -> Result<Rc<[Junction]>> {
        if self.config.tree.position(meter).was.is_empty() {
            return Ok(Rc::default());
        }
        let key = (meter.to_owned(), channel.to_owned());
        if let Some(known) = self.junctions.borrow().get(&key) {
            return Ok(known.clone());
        }
        let found = Rc::<[Junction]>::from(
            self.counter(meter, channel)
                .junctions(self.config.limits(meter))?,
        );
        self.junctions.borrow_mut().insert(key, found.clone());
        Ok(found)
    }

    /// Empty if the meter lacks the counter.
    pub fn series(&self, meter: &str, channel: &str, span: Span) -> Result<Series> {
        let mut series = Series::new();
        for name in self.names(meter) {
            let own = intervals::series_or_empty(self.database, name, channel, span)?;
            if series.is_empty() {
                series = own;
            } else {
                series.iter_mut().zip(own).for_each(|(known, own)| {
                    *known = own
                        .filter(|it| it.usage.quality != Quality::Missing)
                        .or(*known)
                        .or(own)
                });
            }
        }
        for junction in self.junctions(meter, channel)?.iter() {
            series.resize(span.quarter_count(), None);
            for number in span.quarters_in(junction.span) {
                // Without readings, which `max_size` may have taken, the stored quarter-hour stands.
                series[number] = junction
                    .quarters
                    .get(&span.quarter_start(number))
                    .copied()
                    .or(series[number]);
            }
        }
        Ok(series)
    }

    /// Those that touch `span`, in order of time.
    pub fn breaks(&self, meter: &str, channel: &str, span: Span) -> Result<Vec<Break>> {
        let mut breaks = Vec::new();
        for name in self.names(meter) {
            breaks.extend(intervals::breaks(self.database, name, channel, span)?);
        }
        for junction in self.junctions(meter, channel)?.iter() {
            breaks.retain(|it| {
                !junction.span.contains(it.before.0)
                    || (it.is_doubt() && it.kind != EventKind::IntervalsMisfit)
            });
            breaks.extend(
                junction
                    .breaks
                    .iter()
                    .filter(|it| it.touches(span))
                    .cloned(),
            );
        }
        breaks.sort_by_key(|it| it.after.0);
        Ok(breaks)
    }

    pub fn extent(&self, meter: &str, channels: &[&str]) -> Result<Option<Span>> {
        let mut extents = Vec::new();
        for name in self.names(meter) {
            extents.extend(intervals::extent(self.database, Some(name), channels)?);
        }
        for channel in channels {
            for junction in self.junctions(meter, channel)?.iter() {
                let ends = junction
                    .quarters
                    .keys()
                    .next()
                    .into_iter()
                    .chain(junction.quarters.keys().next_back());
                extents.extend(ends.map(|&from| Span {
                    from,
                    to: from + QUARTER,
                }));
            }
        }
        Ok(extents.into_iter().reduce(Span::joined))
    }

    /// The readings in `span` that the ledger went by.
    pub fn readings(&self, meter: &str, channel: &str, span: Span) -> Result<Vec<Point>> {
        let mut points: Vec<Point> = Vec::new();
        self.counter(meter, channel).each_reading(span, |reading| {
            let level = reading
                .raw(channel)
                .and_then(|it| it.rounded_to(MICRO_EXPONENT));
            points.extend(level.map(|level| (reading.counted_at(), level)));
            true
        })?;
        points.sort_by_key(|(time, _)| *time);
        let mut trusted = Vec::new();
        for of_one_day in points.chunk_by(|a, b| a.0.floor(DAY) == b.0.floor(DAY)) {
            let midnight = of_one_day[0].0.floor(DAY);
            let day = Span {
                from: midnight - QUARTER,
                to: midnight + DAY,
            };
            let series = self.series(meter, channel, day)?;
            let breaks = self.breaks(meter, channel, day)?;
            let quarter = |number: usize| series.get(number).copied().flatten();
            trusted.extend(of_one_day.iter().filter(|point| {
                let number = day.quarter_at(point.0.floor(QUARTER));
                is_trusted(**point, quarter(number - 1), quarter(number), &breaks)
            }));
        }
        Ok(trusted)
    }

    /// The times of the measured, imported intervals that touch `span`. Their edges are as good as readings.
    pub fn measured_intervals(&self, meter: &str, channel: &str, span: Span) -> Result<Vec<Span>> {
        let mut found = Vec::new();
        for name in self.names(meter) {
            let mut intervals = Intervals::open(self.database, name, channel, span.from - 1)?;
            while let Some((_, interval)) = intervals.next(self.database)?
                && interval.span.from < span.to
            {
                found
                    .extend((interval.usage.quality == Quality::Measured).then_some(interval.span));
            }
        }
        Ok(found)
    }

    /// Those of their edges that lie in `span`.
    pub fn interval_edges(&self, meter: &str, channel: &str, span: Span) -> Result<Vec<Time>> {
        let intervals = self.measured_intervals(meter, channel, span)?.into_iter();
        let mut edges = Vec::from_iter(
            intervals
                .flat_map(|it| [it.from, it.to])
                .filter(|edge| span.contains(*edge)),
        );
        edges.dedup();
        Ok(edges)
    }

    /// What one count is worth by the profile, if the meter was polled in `span`.
    pub fn count(&self, meter: &str, channel: &str, span: Span) -> Result<Option<Micro>> {
        for name in self.names(meter) {
            let selection = Selection {
                span,
                shapes: |shape| {
                    matches!(shape.source, Source::Polled | Source::Salvaged)
                        && shape.columns.iter().any(|it| it.count.is_some())
                },
                ..Selection::counters_of(name)
            };
            let mut readings = Readings::new(selection, Order::Time);
            if !readings.shapes(self.database)?.is_empty()
                && let Some((_, reading)) = readings.next(self.database)?
                && let Some(column) = reading
                    .shape
                    .columns
                    .iter()
                    .find(|it| it.channel == channel)
            {
                return Ok(column
                    .count
                    .and_then(|count| count.rounded_to(MICRO_EXPONENT)));
            }
        }
        Ok(None)
    }

    /// The most that a counter ever advanced in a measured quarter-hour. It takes a pass over its whole ledger.
    pub fn highest_measured(&self, meter: &str, channel: &str) -> Result<Option<Micro>> {
        let mut highest = None;
        for name in self.names(meter) {
            highest = highest.max(intervals::highest_measured(self.database, name, channel)?);
        }
        Ok(highest)
    }
}
