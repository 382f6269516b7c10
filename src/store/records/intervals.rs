//! Imported intervals. Each is a record in the form of a reading, so it is sealed, checked and salvaged as one.

use std::{collections::BTreeSet, ops::RangeInclusive, sync::Arc};

use super::{Holding, Order, Readings, Selection, Shapes};
use crate::{
    ledger::{Interval, Quality, Usage, to_exact},
    model::{
        Basis, Cell, Column, Event, EventKind, Exact, Failure, Named, Reading, Result, Shape,
        Source, Span, Time, channel,
        time::{DAY, HOUR},
    },
    store::Database,
};

pub const LONGEST_INTERVAL: i64 = 400 * DAY;
/// Longer intervals have a job of their own, so that a reader knows how far to look back for one that reaches its time.
const LONGEST_SHORT: i64 = DAY + HOUR;
const JOBS: [&str; 2] = ["import", "import of long intervals"];

/// Makes the records of one counter's intervals.
pub struct IntervalShapes([Arc<Shape>; 2]);

impl IntervalShapes {
    pub fn new(meter: &str, channel: &str) -> Self {
        let column = |name| Column {
            is_kept: true,
            ..Column::plain(name)
        };
        Self(JOBS.map(|job| {
            Arc::new(Shape {
                meter: meter.to_owned(),
                job: job.to_owned(),
                source: Source::Interval,
                basis: Basis::default(),
                columns: [channel, "length_s", "quality"].map(column).into(),
            })
        }))
    }

    pub fn record(&self, interval: Interval) -> Reading {
        let is_long = interval.span.to - interval.span.from > LONGEST_SHORT;
        Reading {
            shape: self.0[usize::from(is_long)].clone(),
            time: interval.span.from,
            delay_ms: 0,
            cells: to_cells(interval).into(),
        }
    }
}

pub(in crate::store) fn to_cells(Interval { span, usage }: Interval) -> [Cell; 3] {
    let length = Exact::from(span.to - span.from);
    [
        to_exact(usage.energy),
        length,
        Exact::from(usage.quality as i64),
    ]
    .map(Cell::Value)
}

pub(in crate::store) fn from_cells(from: Time, cells: &[Cell]) -> Option<Interval> {
    let whole = |place: usize, exponent| cells.get(place)?.raw()?.in_units_of(exponent);
    let length = whole(1, 0).filter(|length| (1..=LONGEST_INTERVAL).contains(length))?;
    Some(Interval {
        span: Span {
            from,
            to: from + length,
        },
        usage: Usage {
            energy: whole(0, -6).filter(|energy| *energy >= 0)?,
            quality: *Quality::ALL.get(usize::try_from(whole(2, 0)?).ok()?)?,
        },
    })
}

pub(super) fn counter_of(shape: &Shape) -> Option<&str> {
    let first = shape.columns.first().map(|column| column.channel.as_str());
    first.filter(|_| shape.source == Source::Interval)
}

fn of_record(seq: i64, record: &Reading) -> Result<Interval> {
    from_cells(record.time, &record.cells)
        .ok_or_else(|| Failure::damage(format!("record {seq} is no interval")))
}

/// How it goes to consumers, who would take a reading's value for a counter's level.
pub(super) fn as_event(seq: i64, record: &Reading) -> Result<Event> {
    let Interval { span, usage } = of_record(seq, record)?;
    let counter = counter_of(&record.shape).unwrap_or_default();
    let amount = to_exact(usage.energy);
    let message = format!(
        "{amount} {} were used up to {}",
        channel::unit(counter),
        span.to
    );
    let meter = Some(record.meter());
    Ok(
        Event::new(EventKind::IntervalImported, meter, span.from, message)
            .with("channel", counter)
            .with("end", span.to)
            .with("amount", amount)
            .with("quality", usage.quality),
    )
}

/// The counters of a meter that have ever had intervals.
pub fn counters(database: &Database, meter: &str) -> Result<BTreeSet<String>> {
    let shapes = Shapes::default().of_meter(database, Some(meter))?;
    let names = shapes.iter().filter_map(|(_, shape)| counter_of(shape));
    Ok(names.map(str::to_owned).collect())
}

/// Visits one counter's records in a range of `seq`, whether they were replaced or not.
pub fn each_stored(
    database: &Database,
    meter: &str,
    channel: &str,
    seqs: &RangeInclusive<i64>,
    mut visit: impl FnMut(Interval) -> Result<()>,
) -> Result<()> {
    let selection = Selection {
        holding: Holding::Intervals(channel.to_owned()),
        after_seq: seqs.start() - 1,
        through_seq: *seqs.end(),
        ..Selection::new(Some(meter), Span::ANY)
    };
    let mut records = Readings::new(selection, Order::Seq);
    while let Some((seq, record)) = records.next(database)? {
        visit(of_record(seq, &record)?)?;
    }
    Ok(())
}

/// One counter's intervals in order of time. One that a later record overlaps was replaced by that, and is left out.
/// A record that is `missing` does nothing but replace.
pub struct Intervals {
    records: Readings,
    from: Time,
    /// The end and `seq` of those that reach beyond the start of the last one read.
    reaching: Vec<(Time, i64)>,
    /// Nothing has replaced it so far.
    standing: Option<(i64, Interval)>,
}

impl Intervals {
    /// Gives those that end after `from`.
    pub fn open(database: &Database, meter: &str, channel: &str, from: Time) -> Result<Self> {
        let selection = |from| Selection {
            holding: Holding::Intervals(channel.to_owned()),
            ..Selection::new(Some(meter), Span { from, ..Span::ANY })
        };
        let shapes = Readings::new(selection(from), Order::Time).shapes(database)?;
        let longest = match shapes.iter().all(|(_, shape)| shape.job == JOBS[0]) {
            true => LONGEST_SHORT,
            false => LONGEST_INTERVAL,
        };
        let earliest = Time(from.0.saturating_sub(2 * longest));
        Ok(Self {
            records: Readings::new(selection(earliest), Order::Time),
            from,
            reaching: Vec::new(),
            standing: None,
        })
    }

    /// With its `seq`.
    pub fn next(&mut self, database: &Database) -> Result<Option<(i64, Interval)>> {
        let from = self.from;
        let is_wanted = |(_, interval): &(i64, Interval)| {
            interval.span.to > from && interval.usage.quality != Quality::Missing
        };
        while let Some((seq, record)) = self.records.next(database)? {
            let interval = of_record(seq, &record)?;
            let start = interval.span.from;
            let finished = self.standing.take_if(|(_, it)| it.span.to <= start);
            self.standing.take_if(|(earlier, _)| *earlier < seq);
            self.reaching.retain(|(end, _)| *end > start);
            if self.reaching.iter().all(|(_, other)| *other < seq) {
                self.standing = Some((seq, interval));
            }
            self.reaching.push((interval.span.to, seq));
            if let Some(finished) = finished.filter(is_wanted) {
                return Ok(Some(finished));
            }
        }
        Ok(self.standing.take().filter(is_wanted))
    }
}
