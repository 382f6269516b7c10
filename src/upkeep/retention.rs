//! Takes the live values out of old blocks.

use crate::{
    config::Config,
    model::{Cell, Event, EventKind, Result, Span, Time, channel::ACTIVE_POWER, time::DAY},
    policy::{Claim, RetentionRules, is_fit_for_retention, is_kept_for_ever, latest_shift},
    schedule::ClockReading,
    store::{
        Database,
        ledger::counters,
        records::{Journal, Shapes, blocks, corrections},
        state::{clock, cursors},
    },
};

const BLOCKS_PER_STEP: usize = 32;

pub fn is_too_large(database: &Database, config: &Config) -> Result<bool> {
    Ok(database.used_bytes()? > config.storage.max_size)
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    claim: Claim,
    last_time: Time,
    first_time: Time,
    id: i64,
}

pub struct Retention {
    now: Time,
    /// The next to go is last.
    candidates: Vec<Candidate>,
}

impl Retention {
    pub fn plan(database: &Database, config: &Config, clock: &ClockReading) -> Result<Self> {
        let now = clock.now;
        let settings = match config.storage.keep_live {
            Some(_) => clock::settings(database)?,
            None => Vec::new(),
        };
        let keep_live = config
            .storage
            .keep_live
            .filter(|_| is_fit_for_retention(settings.clone(), clock));
        let mut rules = RetentionRules {
            delivered: i64::MAX,
            expired_before: keep_live.map(|keep| now - keep.as_secs() as i64),
            is_too_large: is_too_large(database, config)?,
        };
        for uplink in config
            .uplinks
            .iter()
            .filter(|uplink| uplink.carries_backlog())
        {
            rules.delivered = rules
                .delivered
                .min(cursors::load(database, &uplink.name)?.delivered);
        }
        let mut candidates = Vec::new();
        if rules.may_claim_any() {
            let corrections = corrections::load(database)?;
            let mut shapes = Shapes::default();
            blocks::each_untrimmed(database, &mut |id, extent| {
                let shape = shapes.get(database, extent.shape)?;
                let times =
                    corrections.span(&shape, extent.first_seq, extent.last_seq, extent.stamped);
                let last_time = times.to - 1;
                let doubt = if shape.was_taken() {
                    latest_shift(&settings, extent.last_seq)
                } else {
                    0
                };
                candidates.extend(
                    rules
                        .claim(extent.last_seq, last_time + doubt)
                        .map(|claim| Candidate {
                            claim,
                            last_time,
                            first_time: times.from,
                            id,
                        }),
                );
                Ok(())
            })?;
        }
        candidates.sort_unstable_by(|a, b| b.cmp(a));
        Ok(Self { now, candidates })
    }

    pub fn is_done(&self) -> bool {
        self.candidates.is_empty()
    }

    /// One transaction.
    pub fn step(&mut self, database: &Database, config: &Config) -> Result<()> {
        database.transact(|| {
            let mut journal = Journal::load(database)?;
            let mut forced = Vec::new();
            for _ in 0..BLOCKS_PER_STEP {
                let Some(candidate) = self.candidates.pop() else {
                    break;
                };
                let is_forced = candidate.claim != Claim::Expired;
                if is_forced && !is_too_large(database, config)? {
                    self.candidates.clear();
                } else if trim(database, config, &mut journal.shapes, &candidate)? && is_forced {
                    forced.push(candidate);
                }
            }
            dropped_event(&forced, self.now)
                .map_or(Ok(()), |event| journal.add_event(database, &event))
        })
    }
}

/// Says whether the block had live values.
fn trim(
    database: &Database,
    config: &Config,
    shapes: &mut Shapes,
    candidate: &Candidate,
) -> Result<bool> {
    let id = candidate.id;
    let (shape, mut block) = blocks::load(database, shapes, id, |_| true)?;
    // A rebuild must find each stall again.
    let is_near = |stall: &Span| {
        stall.from - DAY <= candidate.last_time && candidate.first_time <= stall.to + DAY
    };
    let shows_a_stall = counters::stalls(database, &shape.meter)?
        .iter()
        .any(is_near);
    // Readings from format 2 do not say what their profile kept.
    let channels = config
        .wired(&shape.meter)
        .map_or(&[][..], |(wiring, _)| &wiring.profile.channels);
    let is_needed = |name: &str| {
        (shows_a_stall && name == ACTIVE_POWER)
            || channels
                .iter()
                .any(|it| it.name == name && it.group.is_kept())
    };
    let mut had_live = false;
    for (column, cells) in shape.columns.iter().zip(&mut block.columns) {
        if !is_kept_for_ever(column) && !is_needed(&column.channel) {
            had_live |= cells.iter().any(|cell| *cell != Cell::Absent);
            cells.fill(Cell::Absent);
        }
    }
    blocks::trim(database, id, had_live.then_some(&block))?;
    Ok(had_live)
}

fn dropped_event(forced: &[Candidate], now: Time) -> Option<Event> {
    let until = forced.iter().map(|candidate| candidate.last_time).max()?;
    let undelivered = forced
        .iter()
        .any(|candidate| candidate.claim == Claim::Owed);
    let owed = if undelivered {
        ", some before an uplink had them"
    } else {
        ""
    };
    let message = format!(
        "`max_size` is reached, so live values up to {until} were dropped{owed}; energy and demand are kept"
    );
    let event = Event::new(EventKind::DataDropped, None, now, message)
        .with("until", until)
        .with("undelivered", undelivered);
    // What every uplink has may go: that is what `max_size` is for.
    Some(if undelivered {
        event.into_loss()
    } else {
        event
    })
}
