//! Records a swap of meters.

use super::{Database, Order, Readings, Selection, journal::Journal, staging::judge_new};
use crate::{
    config::Config,
    ledger::{Replacement, SwapFinder},
    model::{Failure, Result, Source, Span, Time},
};

/// Without `at`, the swap is where the stored readings show it, or else `now`. Gives its time.
pub fn replace_meter(
    database: &Database,
    config: &Config,
    meter: &str,
    counters: &[Replacement],
    at: Option<Time>,
    now: Time,
) -> Result<Time> {
    let main = counters
        .first()
        .ok_or_else(|| Failure::input("give --final and --initial"))?;
    database.transact(|| {
        let (mut finder, mut readings) = (SwapFinder::new(main), Readings::new(Selection { counters_only: true, ..Selection::new(Some(meter), Span::ANY) }, Order::Time));
        let mut latest = now;
        while let Some((_, reading)) = readings.next(database)? {
            let Some(value) = reading.columns().find(|(column, _)| column.channel == main.channel).and_then(|(_, cell)| cell.raw()) else { continue };
            match reading.shape.source {
                Source::Final if value == main.last && !reading.shape.was_taken() => {
                    return Err(Failure::input(format!("a swap with this final reading is already recorded, at {}; nothing was changed", reading.time)));
                }
                Source::Initial => finder = SwapFinder::new(main),
                _ => finder.see(reading.time, value),
            }
            latest = latest.max(reading.time);
        }
        let (time, mut journal) = (at.or(finder.time()).unwrap_or(latest), Journal::load(database)?);
        let (before, (readings, event)) = (journal.head, Replacement::records(counters, meter, time));
        readings.iter().try_for_each(|reading| journal.add_reading(database, reading).map(drop))?;
        journal.add_event(database, &event)?;
        if judge_new(database, &mut journal, config, meter, before)? > 0 {
            return Err(Failure::input(format!(
                "the final reading does not follow from the last trusted one before {time}: it is lower, or higher than `max_kw` allows; \
                 check it against `meterlog export readings --meter {meter}`, or give the time with --at. Nothing was changed"
            )));
        }
        Ok(time)
    })
}
