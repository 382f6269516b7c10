//! Takes the live values out of old blocks.

use crate::{
    config::Config,
    model::{Cell, Event, EventKind, Result, Time},
    policy::{Claim, RetentionRules, is_kept_for_ever},
    store::{
        Database,
        records::{Journal, Shapes, blocks, corrections},
        state::cursors,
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
    id: i64,
}

pub struct Retention {
    now: Time,
    /// The next to go is last.
    candidates: Vec<Candidate>,
}

impl Retention {
    pub fn plan(database: &Database, config: &Config, now: Time) -> Result<Self> {
        let mut rules = RetentionRules {
            delivered: i64::MAX,
            expired_before: config
                .storage
                .keep_live
                .map(|keep| now - keep.as_secs() as i64),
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
                let last_time = corrections
                    .span(&shape, extent.first_seq, extent.last_seq, extent.stamped)
                    .to
                    - 1;
                candidates.extend(
                    rules
                        .claim(extent.last_seq, last_time)
                        .map(|claim| Candidate {
                            claim,
                            last_time,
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
                } else if trim(database, &mut journal.shapes, candidate.id)? && is_forced {
                    forced.push(candidate);
                }
            }
            dropped_event(&forced, self.now)
                .map_or(Ok(()), |event| journal.add_event(database, &event))
        })
    }
}

/// Says whether the block had live values.
fn trim(database: &Database, shapes: &mut Shapes, id: i64) -> Result<bool> {
    let (shape, mut block) = blocks::load(database, shapes, id, |_| true)?;
    let mut had_live = false;
    for (column, cells) in shape.columns.iter().zip(&mut block.columns) {
        if !is_kept_for_ever(&column.channel) {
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
    let event = Event::new(EventKind::DataDropped, None, now, message);
    Some(event.with("until", until).with("undelivered", undelivered))
}
