//! Joins the ledgers of a meter's names.
//!
//! `meter3` was last read at 09:00, and as `shop` first at 10:00. Neither ledger holds that hour. So
//! wherever two names meet or overlap, their readings are put through the ledger's rules together.

use std::collections::BTreeMap;

use crate::{
    config::CounterLimits,
    ledger::{Break, Entries, Interval, Ledger, Quarter, Recorded},
    model::{
        Reading, Result, Span, Time,
        time::{DAY, HOUR, QUARTER},
    },
    store::{
        Database,
        ledger::intervals,
        records::{Order, Readings, Selection},
    },
    upkeep::Recordings,
};

/// A fall is judged by the readings that follow it.
const READINGS_BEYOND: usize = 8;

/// What takes the place of the names' own quarter-hours and breaks.
pub struct Junction {
    pub span: Span,
    pub quarters: BTreeMap<Time, Quarter>,
    pub breaks: Vec<Break>,
}

/// One counter under all its meter's names.
pub struct Names<'a> {
    pub database: &'a Database,
    pub names: Vec<&'a str>,
    pub channel: &'a str,
}

/// The imported intervals of all its names. Where two overlap, that of the later name counts.
struct AllRecordings<'a>(Vec<Recordings<'a>>);

impl Recorded for AllRecordings<'_> {
    fn visit(&mut self, channel: &str, span: Span, visit: &mut dyn FnMut(Interval)) {
        let mut found = BTreeMap::<Time, Interval>::new();
        for recordings in self.0.iter_mut().rev() {
            recordings.visit(channel, span, &mut |interval| {
                let before_its_end = found.range(..interval.span.to).next_back();
                if before_its_end.is_none_or(|(_, other)| !other.span.overlaps(interval.span)) {
                    found.insert(interval.span.from, interval);
                }
            });
        }
        found.into_values().for_each(visit);
    }
}

impl Names<'_> {
    /// Visits the readings in order of time, for as long as `visit` gives true.
    pub fn each_reading(&self, span: Span, mut visit: impl FnMut(Reading) -> bool) -> Result<()> {
        let next = |source: &mut Readings| -> Result<Option<Reading>> {
            while let Some((_, reading)) = source.next(self.database)? {
                if reading.raw(self.channel).is_some() {
                    return Ok(Some(reading));
                }
            }
            Ok(None)
        };
        let mut sources = Vec::new();
        for name in &self.names {
            let mut source = Readings::new(
                Selection {
                    span,
                    ..Selection::counters_of(name)
                },
                Order::Time,
            );
            sources.push((next(&mut source)?, source));
        }
        let time = |front: &Option<Reading>| front.as_ref().map_or(Span::ANY.to, |it| it.time);
        while let Some((front, source)) = sources.iter_mut().min_by_key(|(front, _)| time(front))
            && let Some(reading) = front.take()
            && visit(reading)
        {
            *front = next(source)?;
        }
        Ok(())
    }

    /// The time of the last reading up to `time`, or else `time`.
    fn back_from(&self, time: Time) -> Result<Time> {
        for reach in [HOUR, DAY, 32 * DAY, time.0.max(1)] {
            let mut last = None;
            self.each_reading(
                Span {
                    from: time - reach,
                    to: time + 1,
                },
                |reading| {
                    last = Some(reading.time);
                    true
                },
            )?;
            if let Some(last) = last {
                return Ok(last);
            }
        }
        Ok(time)
    }

    fn on_from(&self, time: Time) -> Result<Time> {
        let mut first = time;
        self.each_reading(
            Span {
                from: time,
                ..Span::ALWAYS
            },
            |reading| {
                first = reading.counted_at();
                false
            },
        )?;
        Ok(first)
    }

    fn extent_of(&self, name: &str) -> Result<Option<Span>> {
        if let Some(extent) = intervals::extent(self.database, Some(name), &[self.channel])? {
            return Ok(Some(extent));
        }
        // A lone reading on a quarter-hour's edge makes no interval.
        let own = Names {
            names: vec![name],
            ..*self
        };
        let lone = own.on_from(Time::EARLIEST)?;
        Ok((lone > Time::EARLIEST).then_some(Span {
            from: lone,
            to: lone,
        }))
    }

    pub fn junctions(&self, limits: CounterLimits) -> Result<Vec<Junction>> {
        let mut extents = Vec::new();
        for name in &self.names {
            extents.extend(self.extent_of(name)?);
        }
        extents.sort_by_key(|extent| extent.from);
        let mut junctions = Vec::new();
        let mut reached = extents.first().map_or(Time::EARLIEST, |first| first.to);
        for extent in extents.iter().skip(1) {
            let span = Span {
                from: self
                    .back_from(reached.min(extent.from) - QUARTER)?
                    .floor(QUARTER),
                to: self
                    .on_from(reached.clamp(extent.from, extent.to) + QUARTER)?
                    .ceil(QUARTER),
            };
            junctions.push(self.derive(span, limits)?);
            reached = reached.max(extent.to);
        }
        Ok(junctions)
    }

    fn derive(&self, span: Span, limits: CounterLimits) -> Result<Junction> {
        let mut ledger = Ledger::default();
        ledger.note_intervals(self.channel, Span::ALWAYS);
        let mut recorded = AllRecordings(
            self.names
                .iter()
                .map(|name| Recordings::new(self.database, name))
                .collect(),
        );
        let mut entries = Entries::default();
        let mut beyond = 0;
        let from = self.back_from(span.from)?;
        self.each_reading(
            Span {
                from,
                ..Span::ALWAYS
            },
            |mut reading| {
                ledger.post_among(&mut reading, limits, &mut recorded, &mut entries);
                beyond += usize::from(reading.time >= span.to);
                beyond < READINGS_BEYOND
            },
        )?;
        recorded.0.iter_mut().try_for_each(Recordings::check)?;
        let mut found = entries.counters.remove(self.channel).unwrap_or_default();
        found.quarters.retain(|start, _| span.contains(*start));
        found.breaks.retain(|it| span.contains(it.before.0));
        Ok(Junction {
            span,
            quarters: found.quarters,
            breaks: found.breaks,
        })
    }
}
