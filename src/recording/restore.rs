//! `db salvage FILE`: adds the sound records of another file that this database lacks.

use std::{collections::HashSet, path::Path, sync::Arc};

use serde::Serialize;

use super::{
    backfill::Backfill,
    import::{Counts, NewIntervals},
    reconcile::account_for_lost,
};
use crate::{
    config::Config,
    model::{Body, Failure, Reading, Result, Shape, Source, Span, Time},
    policy::OnConflict,
    store::{
        Database, invoices,
        ledger::derivations,
        records::{
            Order, Readings, Selection, corrections, gaps_events,
            imports::{self, StoredImport},
            intervals::{self, Intervals},
            meters_with_readings, runs,
        },
        salvage,
    },
    upkeep::NewReadings,
};

/// Under its own job, a reading around a command would be taken for one that bears this logger's clock.
const SALVAGED_COMMAND_JOB: &str = "salvaged command";

#[derive(Debug, Default, Serialize)]
pub struct Restored {
    pub sound: i64,
    pub lost: i64,
    pub added: i64,
    /// Their `max_kw` is not known.
    pub unconfigured: Vec<String>,
    /// The numbers of the invoices that were added, and of those that differ from the ones here.
    pub invoices: Vec<String>,
    pub conflicting_invoices: Vec<String>,
    /// The imports that are undone there, or that replaced values there. A salvage only adds, so it does neither here.
    pub undone_there: Vec<i64>,
    pub replacing_there: Vec<String>,
}

/// They get new numbers, in one transaction. Doing it twice adds nothing.
pub fn restore_missing(
    database: &Database,
    config: &Config,
    file: &Path,
    now: Time,
) -> Result<Restored> {
    let other = Database::temporary()?;
    let salvaged = other.transact(|| salvage::copy(file, &other, now))?;
    if salvaged.kept_records == 0 {
        return Err(Failure::input(format!(
            "{} holds no record that can be read; name a database that was set aside, or a backup",
            file.display()
        )));
    }
    other.keep_journal_index(true);
    let is_own_past = is_earlier_copy(&other, database)?;
    if is_own_past {
        other.transact(|| corrections::copy_all(database, &other))?;
    }
    let mut unconfigured = meters_with_readings(&other)?;
    unconfigured.retain(|meter| !config.has_meter(meter));
    let here = imports::all(database)?;
    let there = imports::all(&other)?;
    let twin = |it: &StoredImport| {
        here.iter()
            .find(|own| (own.id, own.time, own.fingerprint) == (it.id, it.time, it.fingerprint))
    };
    let undone_there = there
        .iter()
        .filter(|it| it.undone && twin(it).is_some_and(|own| !own.undone));
    let replacing_there = there
        .iter()
        .filter(|it| it.replaces && !it.undone && twin(it).is_none());
    let add_all = || {
        let mut backfill = Backfill::new(database, now)?;
        backfill.kept.extend(
            derivations::given_up(database)?
                .into_iter()
                .map(|(meter, _)| meter),
        );
        backfill.kept.extend(unconfigured.iter().cloned());
        let first_seq = backfill.journal.head + 1;
        for meter in meters_with_readings(&other)? {
            let head = backfill.journal.head;
            add_intervals(&other, &mut backfill, &meter)?;
            let mut missing = Missing::open(&other, database, &meter)?;
            let first = missing.next()?;
            if first.is_some() || backfill.journal.head > head {
                let new = (first, Box::new(|| missing.next()) as NewReadings<'_>);
                let draft = backfill.derive(&meter, config.limits(&meter), new, |_, _| {})?;
                backfill.adopt(&meter, draft)?;
            }
        }
        // The times of an earlier copy's may be out of date, and the slots of those that are lost have new gaps.
        if !is_own_past {
            add_gaps_and_events(&other, database, &mut backfill)?;
        }
        let head = backfill.journal.head;
        if head >= first_seq {
            imports::add_range(database, None, first_seq..=head)?;
            account_for_lost(database)?;
        }
        let copied = invoices::copy_missing(&other, database)?;
        // The database that the file comes from may have issued more since.
        if !is_own_past || !copied.added.is_empty() {
            invoices::set_unsure(database, true)?;
        }
        Ok((head + 1 - first_seq, copied))
    };
    let (added, copied) = database.with_journal_index(|| database.transact(add_all))?;
    Ok(Restored {
        sound: salvaged.kept_records,
        lost: salvaged.lost_records,
        added,
        unconfigured,
        invoices: copied.added,
        conflicting_invoices: copied.conflicts,
        undone_there: undone_there.map(|it| it.id).collect(),
        replacing_there: replacing_there.map(|it| it.file.clone()).collect(),
    })
}

/// Whether all its records were made before the two parted, as those of a backup were.
fn is_earlier_copy(other: &Database, database: &Database) -> Result<bool> {
    let head = other.head()?;
    let run = runs::of(other, head)?;
    let is_related = !run.is_empty() || other.stream()? == database.stream()?;
    Ok(is_related && head <= database.head()? && run == runs::of(database, head)?)
}

/// Those for whose time the database has none.
fn add_intervals(other: &Database, backfill: &mut Backfill<'_>, meter: &str) -> Result<()> {
    for channel in intervals::counters(other, meter)? {
        let mut found = Intervals::open(other, meter, &channel, Span::ANY.from)?;
        let mut new = NewIntervals::open(
            backfill.database,
            OnConflict::Keep,
            None,
            meter,
            &channel,
            Span::ALWAYS.from,
        )?;
        while let Some((_, interval)) = found.next(other)? {
            new.add(backfill, 0, interval, &mut Counts::default())?;
        }
        new.finish(backfill)?;
    }
    Ok(())
}

fn add_gaps_and_events(
    other: &Database,
    database: &Database,
    backfill: &mut Backfill<'_>,
) -> Result<()> {
    let key = |body: &Body| match body {
        Body::Gap(gap) => format!("{:?}", (&gap.meter, &gap.job, gap.from)),
        Body::Event(event) => format!("{:?}", (&event.meter, event.time, &event.message)),
        Body::Reading(_) => String::new(),
    };
    for list in [gaps_events::gaps, gaps_events::events] {
        let mut known = HashSet::new();
        list(database, None, Span::ANY, &mut |_, body| {
            known.insert(key(body));
            Ok(())
        })?;
        list(other, None, Span::ANY, &mut |_, body| match body {
            _ if known.contains(&key(body)) => Ok(()),
            Body::Gap(gap) => backfill.journal.add_gap(database, gap),
            Body::Event(event) => {
                let mut event = event.clone();
                event.details.remove("loss");
                backfill.journal.add_event(database, &event)
            }
            Body::Reading(_) => Ok(()),
        })?;
    }
    Ok(())
}

/// Walks one meter's readings in both databases side by side.
struct Missing<'a> {
    other: &'a Database,
    database: &'a Database,
    found: Readings,
    stored: Readings,
    next_stored: Option<Reading>,
    /// The stored readings at the time that it has reached.
    beside: Vec<Reading>,
    /// Each shape as it was there, and as it is here.
    shapes: Vec<(Arc<Shape>, Arc<Shape>)>,
}

impl<'a> Missing<'a> {
    fn open(other: &'a Database, database: &'a Database, meter: &str) -> Result<Self> {
        let mut stored = Readings::new(Selection::counters_of(meter), Order::Time);
        Ok(Self {
            other,
            database,
            found: Readings::new(Selection::new(Some(meter), Span::ANY), Order::Time),
            next_stored: stored.next(database)?.map(|(_, reading)| reading),
            stored,
            beside: Vec::new(),
            shapes: Vec::new(),
        })
    }

    fn next(&mut self) -> Result<Option<Reading>> {
        while let Some((_, reading)) = self.found.next(self.other)? {
            self.beside.retain(|stored| stored.time == reading.time);
            while let Some(stored) = self.next_stored.take_if(|it| it.time <= reading.time) {
                self.beside
                    .extend((stored.time == reading.time).then_some(stored));
                self.next_stored = self.stored.next(self.database)?.map(|(_, it)| it);
            }
            let shape = self.shape_here(&reading.shape);
            let is_same = |stored: &Reading| {
                let is_like =
                    |it: &Shape| stored.shape.job == it.job && stored.shape.source == it.source;
                is_like(&reading.shape) || is_like(&shape)
            };
            if !self.beside.iter().any(is_same) {
                return Ok(Some(Reading { shape, ..reading }));
            }
        }
        Ok(None)
    }

    fn shape_here(&mut self, there: &Arc<Shape>) -> Arc<Shape> {
        if let Some((_, here)) = self.shapes.iter().find(|(known, _)| known == there) {
            return here.clone();
        }
        let mut here = Shape::clone(there);
        if here.source == Source::Polled {
            here.source = Source::Salvaged;
        }
        if here.job == Shape::COMMAND_JOB {
            here.job = SALVAGED_COMMAND_JOB.to_owned();
        }
        let here = Arc::new(here);
        self.shapes.push((there.clone(), here.clone()));
        here
    }
}
