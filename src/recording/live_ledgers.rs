//! The ledgers that the logger posts each new reading to.

use std::collections::HashMap;

use crate::{
    config::{Config, CounterLimits},
    ledger::{Entries, Ledger, Totals},
    model::{
        Event, Reading, Result, Time,
        channel::{ACTIVE_EXPORT, ACTIVE_IMPORT},
    },
    store::{
        Database,
        format::{self, Stage},
        ledger::{
            LedgerId, Version,
            checkpoints::{self, Checkpoint},
            counters,
            derivations::{self, Reason},
            ledgers, quarters,
        },
        records::{Order, Readings, Selection, corrections, meters_since},
    },
    upkeep::{
        Draft, Recordings,
        derivation::{self, MOST_QUARTERS_HELD, READINGS_PER_STEP},
    },
};

const READINGS_PER_CHECKPOINT: u32 = 96;
/// A correction of more records than this is followed in the background.
const MOST_RECORDS_REPLAYED: i64 = 200_000;

struct LiveLedger {
    id: LedgerId,
    ledger: Ledger,
    readings_since_checkpoint: u32,
}

impl LiveLedger {
    fn load(database: &Database, meter: &str, limits: CounterLimits) -> Result<Self> {
        let id = ledgers::find_or_add(database, meter)?;
        match checkpoints::load(database, id)? {
            Some(checkpoint) => Self::replay(database, id, meter, checkpoint, limits),
            None => Ok(Self {
                id,
                ledger: Draft::whole(database, database, meter, limits)?.adopt()?,
                readings_since_checkpoint: 0,
            }),
        }
    }

    /// Posts the readings since a checkpoint. Their rows are written again, in case the limits have changed.
    fn replay(
        database: &Database,
        id: LedgerId,
        meter: &str,
        checkpoint: Checkpoint,
        limits: CounterLimits,
    ) -> Result<Self> {
        let selection = Selection {
            after_seq: checkpoint.seq,
            ..Selection::counters_of(meter)
        };
        let mut readings = Readings::new(selection, Order::Seq);
        let mut live = Self {
            id,
            ledger: checkpoint.ledger,
            readings_since_checkpoint: 0,
        };
        let mut entries = Entries::default();
        let corrections = corrections::load(database)?;
        let mut recordings = Recordings::new(database, meter);
        while let Some((seq, mut reading)) = readings.next(database)? {
            live.ledger.follow_boots(corrections.untimed_boot(seq));
            live.ledger
                .post_among(&mut reading, limits, &mut recordings, &mut entries);
            recordings.check()?;
            live.readings_since_checkpoint += 1;
            if entries.quarters_held() >= MOST_QUARTERS_HELD {
                quarters::write(database, id, Version::Current, &mut entries)?;
            }
        }
        live.write(database, &mut entries, limits)?;
        Ok(live)
    }

    fn write(
        &self,
        database: &Database,
        entries: &mut Entries,
        limits: CounterLimits,
    ) -> Result<()> {
        quarters::write(database, self.id, Version::Current, entries)?;
        ledgers::set_trouble(database, self.id, self.ledger.trouble(limits).as_deref())
    }
}

#[derive(Default)]
pub struct LiveLedgers {
    by_meter: HashMap<String, LiveLedger>,
}

impl LiveLedgers {
    /// Posts a reading that is about to be stored as `seq`, and marks its suspects. Gives the events
    /// that it causes, and its meter's totals.
    pub fn post(
        &mut self,
        database: &Database,
        seq: i64,
        untimed_boot: i64,
        reading: &mut Reading,
        limits: CounterLimits,
    ) -> Result<(Vec<Event>, Totals)> {
        let live = match self.by_meter.get_mut(reading.meter()) {
            Some(live) => live,
            None => self
                .by_meter
                .entry(reading.meter().to_owned())
                .or_insert(LiveLedger::load(database, reading.meter(), limits)?),
        };
        let mut entries = Entries::default();
        live.ledger.follow_boots(untimed_boot);
        let shape = reading.shape.clone();
        let mut recordings = Recordings::new(database, &shape.meter);
        live.ledger
            .post_among(reading, limits, &mut recordings, &mut entries);
        recordings.check()?;
        live.write(database, &mut entries, limits)?;
        live.readings_since_checkpoint += 1;
        if live.readings_since_checkpoint >= READINGS_PER_CHECKPOINT {
            checkpoints::save(database, live.id, seq, &live.ledger)?;
            live.readings_since_checkpoint = 0;
        }
        Ok((entries.events, live.ledger.totals()))
    }

    /// These were derived again, and will be loaded when they are next needed.
    pub fn forget(&mut self, meters: &[String]) {
        for meter in meters {
            self.by_meter.remove(meter);
        }
    }

    /// Follows a correction of the records from `first_seq` on. A Pi boots on a wrong clock after every power cut, so the
    /// usual case goes back to the checkpoint from before that boot, and not to the first reading.
    pub fn correct(
        &mut self,
        database: &Database,
        config: &Config,
        first_seq: i64,
        now: Time,
    ) -> Result<Vec<Event>> {
        self.by_meter.clear();
        let is_copying = matches!(format::stage(database)?, Stage::Copying(_));
        let can_replay = database.head()? - first_seq < MOST_RECORDS_REPLAYED;
        let mut is_any_requested = false;
        for meter in meters_since(database, first_seq)? {
            let id = ledgers::find_or_add(database, &meter)?;
            let limits = config.limits(&meter);
            let stalls = counters::stalls(database, &meter)?;
            // A stall rewrites the quarter-hours back to its beginning, which a replay would not put right.
            let is_clean = |checkpoint: &Checkpoint| {
                let latest = checkpoint
                    .ledger
                    .latest(ACTIVE_IMPORT)
                    .max(checkpoint.ledger.latest(ACTIVE_EXPORT));
                // Nor would it bring back the imported intervals after the checkpoint's last reading.
                let mut extents = checkpoint.ledger.interval_extents();
                checkpoint.seq < first_seq
                    && extents.all(|(channel, extent)| {
                        Some(extent.to) <= checkpoint.ledger.latest(channel)
                    })
                    && stalls
                        .iter()
                        .all(|stall| Some(stall.to) <= latest || Some(stall.from) >= latest)
            };
            match checkpoints::load_before_run(database, id)? {
                Some(checkpoint) if can_replay && is_clean(&checkpoint) => {
                    let latest = |channel: &str| checkpoint.ledger.latest(channel);
                    quarters::truncate(database, id, latest)?;
                    if is_copying {
                        format::truncate_old(database, id, latest)?;
                    }
                    derivations::restart(database, id)?;
                    let live = LiveLedger::replay(database, id, &meter, checkpoint, limits)?;
                    checkpoints::save(database, id, database.head()?, &live.ledger)?;
                }
                _ => {
                    derivations::request(database, &meter, Reason::Clock, limits)?;
                    is_any_requested = true;
                }
            }
        }
        // A short history is done at once. A draft is compared only with a ledger that is whole.
        if !is_any_requested || is_copying {
            return Ok(Vec::new());
        }
        Ok(derivation::step(database, config, now, READINGS_PER_STEP)?.events)
    }
}
