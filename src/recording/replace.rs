//! Records a swap of meters.

use super::backfill::Backfill;
use crate::{
    config::Config,
    ledger::{Replacement, SwapFinder},
    model::{Failure, Result, Source, Time},
    store::{
        Database,
        records::{
            Order, Readings, Selection,
            imports::{self, StoredImport},
        },
    },
};

/// Without `at`, the swap is where the stored readings show it, or else `now`. Gives its time, and the id that undoes it.
pub fn replace_meter(
    database: &Database,
    config: &Config,
    meter: &str,
    counters: &[Replacement],
    at: Option<Time>,
    now: Time,
) -> Result<(Time, i64)> {
    let main = counters
        .first()
        .ok_or_else(|| Failure::input("give --final and --initial, or --counter"))?;
    database.transact(|| {
        let found = find_swap(database, meter, main, now)?;
        let time = at.unwrap_or(found);
        let (readings, event) = Replacement::records(counters, meter, time);
        let mut readings = readings.into_iter();
        let mut backfill = Backfill::new(database, now)?;
        let first_seq = backfill.journal.head + 1;
        if backfill.add(meter, config.limits(meter), || Ok(readings.next()))? > 0 {
            return Err(Failure::input(format!(
                "the final reading does not follow from the last trusted one before {time}: it is lower, or higher \
                 than `max_kw` or `max_m3_per_hour` allows; check it against `meterlog export readings --meter {meter}`, \
                 or give the time with --at. Nothing was changed"
            )));
        }
        backfill.journal.add_event(database, &event)?;
        let id = imports::next_id(database)?;
        let what = format!("meter replace: {} to {} at {}", main.last, main.first, time.on_the_wall(config.site.zone));
        imports::add(database, &StoredImport::by_hand(id, now, what, meter))?;
        imports::add_range(database, Some(id), first_seq..=backfill.journal.head)?;
        Ok((time, id))
    })
}

fn find_swap(database: &Database, meter: &str, main: &Replacement, now: Time) -> Result<Time> {
    let mut finder = SwapFinder::new(main);
    let mut readings = Readings::new(Selection::counters_of(meter), Order::Time);
    let mut latest = now;
    while let Some((_, reading)) = readings.next(database)? {
        let cell = reading
            .columns()
            .find(|(column, _)| column.channel == main.channel);
        let Some(value) = cell.and_then(|(_, cell)| cell.raw()) else {
            continue;
        };
        match reading.shape.source {
            Source::Final if value == main.last && !reading.shape.was_taken() => {
                return Err(Failure::input(format!(
                    "a swap with this final reading is already recorded, at {}; nothing was changed. If it is wrong, undo it first: `meterlog imports` has its id",
                    reading.time
                )));
            }
            Source::Initial => finder = SwapFinder::new(main),
            _ => finder.see(reading.time, value),
        }
        latest = latest.max(reading.time);
    }
    Ok(finder.time().unwrap_or(latest))
}
