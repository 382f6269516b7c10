//! After an undo, works out which intervals the other imports would have left, and stores what differs.
//!
//! Their records alone do not tell. An hour may have been replaced by one of its quarter-hours, and a third file have filled
//! the rest; without the second, the hour stands and the third adds nothing.

use super::{Counts, NewIntervals};
use crate::{
    ledger::{Interval, Quality, Usage},
    model::{Result, Span, Time},
    policy::OnConflict,
    recording::backfill::Backfill,
    store::{
        Database, Staging, held,
        records::{
            imports::{self, StoredImport},
            intervals::{self, IntervalShapes, Intervals},
        },
    },
};

/// All the intervals of one counter that an import's file had; or without an import, those that were salvaged.
fn offered(
    database: &Database,
    import: Option<i64>,
    meter: &str,
    channel: &str,
) -> Result<Staging> {
    let mut staging = import.map_or_else(Staging::new, |id| held::restage(database, id, meter))?;
    for (seqs, _) in imports::ranges(database)?
        .iter()
        .filter(|(_, id)| *id == import)
    {
        intervals::each_stored(database, meter, channel, seqs, |interval| {
            match interval.usage.quality {
                Quality::Missing => Ok(()),
                _ => staging.add_interval(0, meter, channel, interval),
            }
        })?;
    }
    staging.finish()?;
    Ok(staging)
}

/// Imports them all into `scratch`. Gives the last `seq` of each.
fn rehearse(
    database: &Database,
    scratch: &Database,
    standing: &[&StoredImport],
    meter: &str,
    channel: &str,
) -> Result<Vec<(i64, Option<i64>)>> {
    let mut backfill = Backfill::new(scratch, Time::LATEST)?;
    let mut ends = Vec::new();
    // A salvage added its intervals only where no earlier import had any.
    for import in [None].into_iter().chain(standing.iter().map(Some)) {
        let id = import.map(|it| it.id);
        let staging = offered(database, id, meter, channel)?;
        let Some(series) = staging
            .meters()
            .find_map(|(_, it)| it.intervals.get(channel))
        else {
            continue;
        };
        let on_conflict = if import.is_some_and(|it| it.replaces) {
            OnConflict::Replace
        } else {
            OnConflict::Keep
        };
        let mut new =
            NewIntervals::open(scratch, on_conflict, None, meter, channel, series.span.from)?;
        let mut rows = staging.rows_of(series);
        let mut reached = Span::ANY.from;
        while let Some(row) = rows.read()? {
            // An earlier undo may have stored a row that is also held.
            if row.time >= reached {
                reached = row.interval()?.span.to;
                new.add(&mut backfill, 0, row.interval()?, &mut Counts::default())?;
            }
        }
        new.finish(&mut backfill)?;
        ends.push((backfill.journal.head, id));
    }
    Ok(ends)
}

/// Gives the imports whose intervals were stored anew.
pub fn replay(
    backfill: &mut Backfill<'_>,
    standing: &[&StoredImport],
    meter: &str,
    channel: &str,
) -> Result<Vec<i64>> {
    let database = backfill.database;
    let scratch = Database::temporary()?;
    let ends = scratch.transact(|| rehearse(database, &scratch, standing, meter, channel))?;
    let shapes = IntervalShapes::new(meter, channel);
    let mut runs: Vec<(i64, i64, Option<i64>)> = Vec::new();
    let mut store = |interval, import| {
        backfill.store(&shapes.record(interval))?;
        let seq = backfill.journal.head;
        match runs.last_mut().filter(|run| run.2 == import) {
            Some(run) => run.1 = seq,
            None => runs.push((seq, seq, import)),
        }
        Result::<()>::Ok(())
    };
    let mut stored = Intervals::open(database, meter, channel, Span::ANY.from)?;
    let mut wanted = Intervals::open(&scratch, meter, channel, Span::ANY.from)?;
    let mut next_stored = stored.next(database)?;
    let mut reached = Span::ANY.from;
    loop {
        let next = wanted.next(&scratch)?;
        let start = next.map_or(Span::ANY.to, |(_, it)| it.span.from);
        while let Some((_, unwanted)) = next_stored.take_if(|(_, it)| it.span.to <= start) {
            if unwanted.span.from >= reached {
                store(
                    Interval {
                        usage: Usage::MISSING,
                        ..unwanted
                    },
                    None,
                )?;
            }
            next_stored = stored.next(database)?;
        }
        let Some((seq, interval)) = next else { break };
        if next_stored.is_none_or(|(_, it)| it != interval) {
            store(
                interval,
                ends.iter()
                    .find(|(end, _)| seq <= *end)
                    .and_then(|(_, id)| *id),
            )?;
        }
        reached = interval.span.to;
    }
    backfill.seal()?;
    runs.iter().try_for_each(|(first, last, import)| {
        imports::add_range(database, *import, *first..=*last)
    })?;
    Ok(runs.into_iter().filter_map(|(.., import)| import).collect())
}
