//! Stores the intervals of one counter, beside those that it has.

use std::collections::VecDeque;

use super::Counts;
use crate::{
    ledger::{Interval, Micro, Quality, Quarter, Series as Quarters, to_exact},
    model::{
        Failure, Result, Span, Time, channel,
        time::{DAY, HOUR, QUARTER},
    },
    policy::{CONFLICT_ADVICE, OnConflict, Overlap},
    recording::backfill::Backfill,
    store::{
        Database,
        held::{Held, Series},
        ledger::intervals::series_or_empty,
        records::intervals::{IntervalShapes, Intervals},
    },
};

/// The ledger's quarter-hours as they are before the import, a week at a time.
struct Counted<'a> {
    database: &'a Database,
    meter: &'a str,
    channel: &'a str,
    span: Span,
    quarters: Quarters,
}

impl<'a> Counted<'a> {
    fn new(database: &'a Database, meter: &'a str, channel: &'a str) -> Self {
        Self {
            database,
            meter,
            channel,
            span: Span {
                from: Time::EARLIEST,
                to: Time::EARLIEST,
            },
            quarters: Vec::new(),
        }
    }

    /// How many of the quarter-hours that `span` touches are `wanted`, of how many, and their amount.
    fn sum(&mut self, span: Span, wanted: fn(&Quarter) -> bool) -> Result<(usize, usize, Micro)> {
        let around = Span {
            from: span.from.floor(QUARTER),
            to: span.to.ceil(QUARTER),
        };
        if self.span.joined(around) != self.span {
            self.span = Span {
                to: around.to + 7 * DAY,
                ..around
            };
            self.quarters = series_or_empty(self.database, self.meter, self.channel, self.span)?;
        }
        let own = self
            .quarters
            .get(self.span.quarters_in(around))
            .unwrap_or_default();
        let energies = own
            .iter()
            .flatten()
            .filter(|it| wanted(it))
            .map(|it| it.usage.energy);
        Ok((
            energies.clone().count(),
            around.quarter_count(),
            energies.fold(0, Micro::saturating_add),
        ))
    }
}

fn is_whole_quarters(span: Span) -> bool {
    span == span.on_quarters()
}

pub struct NewIntervals<'a> {
    on_conflict: OnConflict,
    shapes: IntervalShapes,
    stored: Intervals,
    /// The stored ones that may overlap the next.
    beside: VecDeque<Interval>,
    counted: Counted<'a>,
    under_earlier_names: Vec<Counted<'a>>,
    held: Held<'a>,
    /// The most that the meter can use in an hour, unless that is not to be checked.
    pub most_per_hour: Option<Micro>,
}

impl<'a> NewIntervals<'a> {
    pub fn open(
        database: &'a Database,
        on_conflict: OnConflict,
        holds_for: Option<i64>,
        meter: &'a str,
        channel: &'a str,
        from: Time,
    ) -> Result<Self> {
        let mut stored = Intervals::open(database, meter, channel, from)?;
        Ok(Self {
            on_conflict,
            shapes: IntervalShapes::new(meter, channel),
            beside: stored
                .next(database)?
                .into_iter()
                .map(|(_, it)| it)
                .collect(),
            stored,
            counted: Counted::new(database, meter, channel),
            under_earlier_names: Vec::new(),
            held: Held::new(
                database,
                holds_for,
                meter,
                Series::Intervals(channel.to_owned()),
            ),
            most_per_hour: None,
        })
    }

    pub fn compare_with(&mut self, earlier_names: &'a [String]) {
        let Counted {
            database, channel, ..
        } = self.counted;
        self.under_earlier_names = earlier_names
            .iter()
            .map(|name| Counted::new(database, name, channel))
            .collect();
    }

    /// Whether it stays out. If it came in, it would hide what the meter has under an earlier name.
    fn yields_to_earlier_name(
        &mut self,
        row: u64,
        new: Interval,
        counts: &mut Counts,
    ) -> Result<bool> {
        let is_not_spread = |it: &Quarter| {
            it.usage.quality == Quality::Measured
                || (it.usage.quality.is_known() && it.closing.is_none())
        };
        for place in 0..self.under_earlier_names.len() {
            let name = self.under_earlier_names[place].meter;
            let (known, all, amount) =
                self.under_earlier_names[place].sum(new.span, is_not_spread)?;
            if known == all && (amount == new.usage.energy || !is_whole_quarters(new.span)) {
                return Ok(true);
            } else if known > 0 {
                self.conflict(row, new, counts, || {
                    format!(
                        "it has {} under its earlier name {name}; {CONFLICT_ADVICE}",
                        to_exact(amount)
                    )
                })?;
                return Ok(self.on_conflict == OnConflict::Keep);
            }
        }
        Ok(false)
    }

    /// Takes them in order of time.
    pub fn add(
        &mut self,
        backfill: &mut Backfill<'_>,
        row: u64,
        new: Interval,
        counts: &mut Counts,
    ) -> Result<()> {
        self.check_limit(row, new)?;
        if self.yields_to_earlier_name(row, new, counts)? {
            counts.unchanged += 1;
            return Ok(());
        }
        let is_past = |stored: &mut Interval| stored.span.to <= new.span.from;
        while self
            .beside
            .back()
            .is_some_and(|last| last.span.to < new.span.to)
            && let Some((_, next)) = self.stored.next(backfill.database)?
        {
            self.beside.pop_front_if(is_past);
            self.beside.push_back(next);
        }
        let overlapped = self
            .beside
            .iter()
            .copied()
            .filter(|it| it.span.overlaps(new.span));
        let is_taken = match Overlap::of(new, overlapped.clone()) {
            Overlap::New if overlapped.clone().next().is_none() => {
                self.weigh_against_readings(row, new, counts)?;
                return backfill.store(&self.shapes.record(new));
            }
            Overlap::New => true,
            Overlap::Same => false,
            Overlap::Differs(stored) => {
                let span = overlapped.map(|it| it.span).reduce(Span::joined);
                let Span { from, to } = span.unwrap_or(new.span);
                self.conflict(row, new, counts, || {
                    format!(
                        "the database has {} from {from} to {to}; {CONFLICT_ADVICE}",
                        to_exact(stored)
                    )
                })?;
                self.on_conflict == OnConflict::Replace
            }
        };
        while self.beside.len() > 1 && self.beside.pop_front_if(is_past).is_some() {}
        if is_taken {
            counts.added += 1;
            backfill.store(&self.shapes.record(new))
        } else {
            counts.unchanged += 1;
            self.held.add_interval(new)
        }
    }

    pub fn finish(mut self, backfill: &mut Backfill<'_>) -> Result<()> {
        self.held.flush()?;
        backfill.seal()
    }

    /// Where a counter's readings have measured its time, an interval changes nothing. It is stored all the same, since
    /// those readings may be undone.
    fn weigh_against_readings(
        &mut self,
        row: u64,
        new: Interval,
        counts: &mut Counts,
    ) -> Result<()> {
        let (count, all, measured) = self
            .counted
            .sum(new.span, |it| it.usage.quality == Quality::Measured)?;
        if count < all {
            counts.added += 1;
            return Ok(());
        }
        counts.unchanged += 1;
        counts.under_readings += 1;
        if is_whole_quarters(new.span) && measured != new.usage.energy {
            self.conflict(row, new, counts, || {
                format!(
                    "the counter's own readings give {}, and those stand; to use the file only where they leave a gap, add \
                     --on-conflict keep",
                    to_exact(measured)
                )
            })?;
        }
        Ok(())
    }

    fn described(&self, row: u64, new: Interval) -> String {
        let Counted { meter, channel, .. } = self.counted;
        let Span { from, to } = new.span;
        format!(
            "row {row}: {channel} of meter {meter:?} from {from} to {to} is {}",
            to_exact(new.usage.energy)
        )
    }

    fn conflict(
        &self,
        row: u64,
        new: Interval,
        counts: &mut Counts,
        but: impl Fn() -> String,
    ) -> Result<()> {
        counts.conflicts += 1;
        match self.on_conflict {
            OnConflict::Refuse => Err(Failure::input(format!(
                "{}, but {}",
                self.described(row, new),
                but()
            ))),
            _ => Ok(()),
        }
    }

    /// The ledger does not judge intervals, so a false one would be billed.
    fn check_limit(&self, row: u64, new: Interval) -> Result<()> {
        let seconds = i128::from(new.span.to - new.span.from);
        let is_beyond = |most: &Micro| {
            i128::from(new.usage.energy) * i128::from(HOUR) > i128::from(*most) * seconds
        };
        let Some(most) = self.most_per_hour.filter(is_beyond) else {
            return Ok(());
        };
        let (key, advice) = match channel::counter_kind(self.counted.channel) {
            Some(channel::CounterKind::Volume) => (
                "max_m3_per_hour",
                "If the values are in litres, add --unit l; if",
            ),
            _ => (
                "max_kw",
                "If the values are in Wh or W, say so with --unit, or correct the header that says otherwise; if",
            ),
        };
        Err(Failure::input(format!(
            "{}, which is more than the meter's `{key}` of {} allows. {advice} they are what a counter showed, give --values \
             counter. Otherwise correct the row, or raise `{key}`. {}",
            self.described(row, new),
            to_exact(most),
            super::FORCE_ADVICE
        )))
    }
}
