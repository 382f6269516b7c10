//! Derives a meter's ledger from its readings. The result is a draft until it is whole, so readers
//! see either the old intervals or the new.

use super::{
    compare::differences,
    history::{Entry, History, Position},
    recordings::Recordings,
};
use crate::{
    config::{Config, CounterLimits},
    ledger::{Entries, Ledger, Misfit},
    model::{
        Blame, Event, EventKind, Result, Span, Time, Zone,
        time::{DAY, QUARTER},
    },
    store::{
        Database,
        ledger::{
            EMPTY_DAY, LedgerId, Version, checkpoints, counters,
            derivations::{self, Pending, Reason},
            ledgers, quarters,
        },
        records::intervals::{self, Intervals},
    },
};

pub const READINGS_PER_STEP: usize = 50_000;
/// What it costs to begin and end a meter, counted in readings.
const COST_OF_A_METER: usize = 200;
pub const MOST_QUARTERS_HELD: usize = 4000;

/// Lives inside the caller's transaction.
pub struct Draft<'a> {
    database: &'a Database,
    pub id: LedgerId,
    limits: CounterLimits,
    ledger: Ledger,
    entries: Entries,
    recordings: Recordings<'a>,
}

impl<'a> Draft<'a> {
    /// It has the meter's imported intervals from `source`, and no reading yet.
    pub fn begin(
        source: &'a Database,
        target: &'a Database,
        meter: &'a str,
        limits: CounterLimits,
    ) -> Result<Self> {
        let mut draft = Self::resume(source, target, meter, limits, Ledger::default())?;
        quarters::remove(target, draft.id, Version::Draft)?;
        for channel in intervals::counters(source, meter)? {
            let mut all = Intervals::open(source, meter, &channel, Span::ANY.from)?;
            let mut extent = None::<Span>;
            while let Some((_, interval)) = all.next(source)? {
                extent = Some(extent.map_or(interval.span, |known| known.joined(interval.span)));
            }
            if let Some(extent) = extent {
                draft.ledger.note_intervals(&channel, extent);
                let from = extent.from.floor(QUARTER);
                draft.lay_intervals(&channel, Span { from, ..extent })?;
            }
        }
        Ok(draft)
    }

    fn resume(
        source: &'a Database,
        target: &'a Database,
        meter: &'a str,
        limits: CounterLimits,
        ledger: Ledger,
    ) -> Result<Self> {
        Ok(Self {
            database: target,
            id: ledgers::find_or_add(target, meter)?,
            limits,
            ledger,
            entries: Entries::default(),
            recordings: Recordings::new(source, meter),
        })
    }

    fn lay_intervals(&mut self, channel: &str, span: Span) -> Result<()> {
        for weeks in span.on_quarters().pieces(32 * DAY) {
            Ledger::lay_intervals(channel, weeks, &mut self.recordings, &mut self.entries);
            self.recordings.check()?;
            self.flush()?;
        }
        Ok(())
    }

    /// After the last reading. The time from there to a later first interval is missing, and not outside the counter's life.
    pub fn finish(&mut self) -> Result<()> {
        let bridge = |(channel, extent): (&str, Span)| {
            let from = self.ledger.latest(channel)?;
            Some((
                channel.to_owned(),
                Span {
                    from,
                    to: extent.from,
                },
            ))
        };
        for (channel, span) in Vec::from_iter(self.ledger.interval_extents().filter_map(bridge)) {
            self.lay_intervals(&channel, span)?;
        }
        self.flush()
    }

    /// Whether the last reading made a counter advance.
    pub fn has_counted(&self) -> bool {
        self.entries.has_counted
    }

    /// Those that the last reading showed, each with its channel.
    pub fn misfits(&self) -> &[(String, Misfit)] {
        &self.entries.misfits
    }

    /// Marks the reading's suspects, and gives the events that it causes.
    pub fn post(&mut self, entry: &mut Entry) -> Result<Vec<Event>> {
        self.entries.misfits.clear();
        self.entries.has_counted = false;
        self.ledger.follow_boots(entry.untimed_boot);
        self.ledger.post_among(
            &mut entry.reading,
            self.limits,
            &mut self.recordings,
            &mut self.entries,
        );
        self.recordings.check()?;
        if self.entries.quarters_held() >= MOST_QUARTERS_HELD {
            self.flush()?;
        }
        Ok(std::mem::take(&mut self.entries.events))
    }

    /// Posts readings while `budget` lasts. Says whether that was all of them.
    pub fn post_from(&mut self, history: &mut History<'_>, budget: &mut usize) -> Result<bool> {
        let mut is_whole = false;
        while *budget > 0 && !is_whole {
            match history.read()? {
                Some(mut entry) => drop(self.post(&mut entry)?),
                None => is_whole = true,
            }
            *budget -= 1;
        }
        match is_whole {
            true => self.finish()?,
            false => self.flush()?,
        }
        Ok(is_whole)
    }

    /// All of a meter's history in one go, from `source` into `target`.
    pub fn whole(
        source: &'a Database,
        target: &'a Database,
        meter: &'a str,
        limits: CounterLimits,
    ) -> Result<Self> {
        let mut draft = Self::begin(source, target, meter, limits)?;
        let mut no_limit = usize::MAX;
        draft.post_from(
            &mut History::open(source, meter, Position::default())?,
            &mut no_limit,
        )?;
        Ok(draft)
    }

    fn flush(&mut self) -> Result<()> {
        quarters::write(self.database, self.id, Version::Draft, &mut self.entries)
    }

    /// Gives the current ledger only the quarter-hours that it lacks, since it may hold more than the
    /// readings and today's settings still give.
    pub fn fill_in(self) -> Result<()> {
        let database = self.database;
        for (channel, draft) in counters::of_ledger(database, self.id, Version::Draft)? {
            let current = counters::find_or_add(database, self.id, Version::Current, &channel)?;
            counters::copy_breaks(database, draft, current)?;
            for day in quarters::days(database, draft)? {
                let derived = quarters::read_day(database, draft, day)?.unwrap_or(EMPTY_DAY);
                quarters::update_day(database, current, day, |kept| {
                    kept.iter_mut()
                        .zip(derived)
                        .for_each(|(kept, derived)| *kept = kept.or(derived));
                })?;
            }
        }
        quarters::remove(database, self.id, Version::Draft)?;
        derivations::restart(database, self.id)?;
        checkpoints::forget_before_run(database, self.id)?;
        checkpoints::save(database, self.id, database.head()?, &self.ledger)
    }

    /// Makes it the current ledger. It has taken every reading that is stored, and is finished.
    pub fn adopt(self) -> Result<Ledger> {
        let database = self.database;
        derivations::adopt_draft(database, self.id)?;
        ledgers::set_trouble(
            database,
            self.id,
            self.ledger.trouble(self.limits).as_deref(),
        )?;
        checkpoints::save(database, self.id, database.head()?, &self.ledger)?;
        Ok(self.ledger)
    }
}

/// What a step finished. The caller stores the events.
#[derive(Default)]
pub struct Derived {
    pub meters: Vec<String>,
    pub events: Vec<Event>,
}

/// The configured meters that other rules derived. One that has left the configuration is left as it
/// is, since its `max_kw` is no longer known.
fn outdated(database: &Database, config: &Config) -> Result<Vec<String>> {
    let mut meters = ledgers::outdated(database)?;
    meters.retain(|name| config.has_meter(name));
    Ok(meters)
}

/// The meters whose intervals are to be derived again.
pub fn waiting(database: &Database, config: &Config) -> Result<Vec<String>> {
    Ok([derivations::meters(database)?, outdated(database, config)?].concat())
}

/// Goes on with the derivations that wait, for about `budget` readings, in the caller's transaction.
pub fn step(database: &Database, config: &Config, now: Time, mut budget: usize) -> Result<Derived> {
    for meter in outdated(database, config)? {
        derivations::request(database, &meter, Reason::Rules, config.limits(&meter))?;
    }
    let mut derived = Derived::default();
    while budget > 0
        && let Some(pending) = derivations::next::<State>(database)?
    {
        let id = ledgers::find_or_add(database, &pending.meter)?;
        let meter = pending.meter.clone();
        let event = |kind, message| Event::new(kind, Some(&meter), now, message);
        match advance(database, pending, config.site.zone, &mut budget)? {
            Outcome::Unfinished => break,
            Outcome::Adopted { changed } if changed.is_empty() => {}
            Outcome::Adopted { changed } => {
                let message = format!(
                    "the intervals were derived again, and changed in {}; check the bills that you sent for that time",
                    in_words(&changed)
                );
                derived
                    .events
                    .push(event(EventKind::IntervalsChanged, message).with("months", changed));
            }
            Outcome::GivenUp { why } => {
                derivations::give_up(database, id, &why)?;
                derived.events.push(event(EventKind::IntervalsKept, why));
            }
        }
        derived.meters.push(meter);
        budget = budget.saturating_sub(COST_OF_A_METER);
    }
    Ok(derived)
}

/// Someone who mistyped `max_kw`, stopped `db rebuild` and mended it must not get the mistyped result.
pub fn follow_settings(database: &Database, config: &Config) -> Result<()> {
    for meter in derivations::meters(database)? {
        if config.has_meter(&meter) {
            derivations::set_limits(database, &meter, config.limits(&meter))?;
        }
    }
    Ok(())
}

/// With whether it has refused a value that was trusted when it was stored.
type State = (Ledger, Position, bool);

enum Outcome {
    Unfinished,
    /// With the local months in which intervals changed.
    Adopted {
        changed: Vec<String>,
    },
    GivenUp {
        why: String,
    },
}

fn advance(
    database: &Database,
    pending: Pending<State>,
    zone: Zone,
    budget: &mut usize,
) -> Result<Outcome> {
    let Pending {
        meter,
        reason,
        limits,
        state,
    } = pending;
    let read = || {
        let (mut draft, position) = match state {
            Some((ledger, position, has_refused)) => {
                let mut draft = Draft::resume(database, database, &meter, limits, ledger)?;
                draft.entries.has_refused = has_refused;
                (draft, position)
            }
            None => (
                Draft::begin(database, database, &meter, limits)?,
                Position::default(),
            ),
        };
        let mut history = History::open(database, &meter, position)?;
        let is_whole = draft.post_from(&mut history, budget)?;
        Result::<_>::Ok((draft, is_whole, history.position))
    };
    let draft = match read() {
        Ok((draft, true, _)) => draft,
        Ok((draft, false, position)) => {
            derivations::save_state(
                database,
                draft.id,
                &(&draft.ledger, position, draft.entries.has_refused),
            )?;
            return Ok(Outcome::Unfinished);
        }
        // One bad block from years ago does not make the stored intervals wrong. A wrong clock does.
        Err(failure) if failure.blame == Blame::Damage && reason != Reason::Clock => {
            let why = format!(
                "the intervals cannot be derived again, and are kept as they were: {}",
                failure.message
            );
            return Ok(Outcome::GivenUp { why });
        }
        Err(failure) => return Err(failure),
    };
    let month = |time: Time| time.local(zone).strftime("%Y-%m").to_string();
    let mut changed = Vec::from_iter(
        differences((database, draft.id), (database, draft.id))?
            .into_iter()
            .map(month),
    );
    changed.dedup();
    // `max_kw` was lowered for a smaller tenant, say. An upgrade must not judge the earlier tenant's load by that.
    if reason == Reason::Rules && !changed.is_empty() && draft.entries.has_refused {
        let why = format!(
            "today's `max_kw` or `rollover_kwh` would change the intervals of {}, so all are kept as they were, and \
             counters other than the electrical ones have none from before the upgrade. If those settings fit the \
             whole history, run `meterlog db rebuild --meter {meter}`",
            in_words(&changed)
        );
        return Ok(Outcome::GivenUp { why });
    }
    draft.adopt()?;
    Ok(Outcome::Adopted { changed })
}

fn in_words(months: &[String]) -> String {
    const MOST_NAMED: usize = 6;
    match months {
        [first, .., last] if months.len() > MOST_NAMED => {
            format!("{} months from {first} to {last}", months.len())
        }
        few => few.join(", "),
    }
}
