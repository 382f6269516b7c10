//! What exports, bills and the dashboard read of the ledger.

use super::{QUARTERS_PER_DAY, StoredCounter, counters, ledgers, place_of, quarters, start_of};
use crate::{
    ledger::{Break, Micro, Quality, Series},
    model::{
        Failure, Result, Span,
        time::{DAY, QUARTER},
    },
    store::{
        Database,
        format::{self, Stage},
    },
};

/// Half-way through an upgrade, last year's intervals would seem to be missing.
fn require_whole(database: &Database) -> Result<()> {
    let is_known = database.cache.borrow().has_whole_ledger;
    if !is_known && !matches!(format::stage(database)?, Stage::Tidying | Stage::Done) {
        return Err(Failure::runtime(
            "intervals and bills wait until the database is upgraded; `meterlog status` shows how far that is",
        ));
    }
    database.cache.borrow_mut().has_whole_ledger = true;
    Ok(())
}

/// Reads a meter's counter in one snapshot. Gives the default if it has no such counter.
fn read<T: Default>(
    database: &Database,
    meter: &str,
    channel: &str,
    read: impl FnOnce(StoredCounter) -> Result<T>,
) -> Result<T> {
    database.snapshot(|| {
        require_whole(database)?;
        counters::find(database, meter, channel)?.map_or(Ok(T::default()), read)
    })
}

/// Every quarter-hour that starts in `span`. Ask for a month at a time, so that memory stays flat.
pub fn series(database: &Database, meter: &str, channel: &str, span: Span) -> Result<Series> {
    let mut series = series_or_empty(database, meter, channel, span)?;
    series.resize(span.quarter_count(), None);
    Ok(series)
}

/// Empty if the meter lacks the counter.
pub fn series_or_empty(
    database: &Database,
    meter: &str,
    channel: &str,
    span: Span,
) -> Result<Series> {
    let from = span.from.ceil(QUARTER);
    read(database, meter, channel, |counter| {
        let mut series = vec![None; span.quarter_count()];
        let (last_day, _) = place_of(span.to - 1);
        quarters::each_day(
            database,
            counter,
            place_of(from).0,
            last_day,
            |day, quarters| {
                let offset = (start_of(day, 0) - from) / QUARTER;
                let places = series.iter_mut().skip(offset.max(0) as usize);
                let wanted = quarters.iter().skip((-offset).max(0) as usize);
                places
                    .zip(wanted)
                    .for_each(|(place, quarter)| *place = *quarter);
            },
        )?;
        Ok(series)
    })
}

/// The breaks that touch `span`, in order of time.
pub fn breaks(database: &Database, meter: &str, channel: &str, span: Span) -> Result<Vec<Break>> {
    read(database, meter, channel, |counter| {
        counters::breaks(database, counter, span)
    })
}

/// The most that a counter advanced in any measured quarter-hour.
pub fn highest_measured(database: &Database, meter: &str, channel: &str) -> Result<Option<Micro>> {
    read(database, meter, channel, |counter| {
        let mut highest = None;
        quarters::each_day(database, counter, i64::MIN, i64::MAX, |_, quarters| {
            let usages = quarters.iter().flatten().map(|quarter| quarter.usage);
            let measured = usages.filter(|usage| usage.quality == Quality::Measured);
            highest = highest.max(measured.map(|usage| usage.energy).max());
        })?;
        Ok(highest)
    })
}

/// From the first quarter-hour of these counters to the end of their last, on one meter or on any.
pub fn extent(database: &Database, meter: Option<&str>, channels: &[&str]) -> Result<Option<Span>> {
    database.snapshot(|| {
        require_whole(database)?;
        let meters = match meter {
            Some(meter) => vec![meter.to_owned()],
            None => ledgers::meters(database)?,
        };
        let mut extent = None;
        for meter in &meters {
            for channel in channels {
                if let Some(counter) = counters::find(database, meter, channel)? {
                    widen(database, counter, &mut extent)?;
                }
            }
        }
        Ok(extent)
    })
}

fn widen(database: &Database, counter: StoredCounter, extent: &mut Option<Span>) -> Result<()> {
    for day in quarters::outer_days(database, counter)? {
        let midnight = start_of(day, 0);
        if extent.is_some_and(|known| known.from <= midnight && midnight + DAY <= known.to) {
            continue;
        }
        quarters::each_day(database, counter, day, day, |_, quarters| {
            for position in (0..QUARTERS_PER_DAY).filter(|position| quarters[*position].is_some()) {
                let from = start_of(day, position);
                let known = extent.get_or_insert(Span { from, to: from });
                known.from = known.from.min(from);
                known.to = known.to.max(from + QUARTER);
            }
        })?;
    }
    Ok(())
}
