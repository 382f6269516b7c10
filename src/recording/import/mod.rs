//! Stores a file's rows, and takes them back.

mod intervals;
mod months;
mod readings;
mod replay;
mod undo;

#[cfg(test)]
mod tests;

use std::{cell::RefCell, ops::RangeInclusive};

pub(super) use intervals::NewIntervals;
pub use months::Month;
use months::Monthly;
use readings::NewRows;
use serde::Serialize;
pub use undo::{Undone, undo};

use super::backfill::Backfill;
use crate::{
    config::Config,
    ledger::{Misfit, to_exact},
    model::{Failure, Result, Span, Time, channel, time::HOUR},
    policy::{Evidence, OnConflict, Pace, Slips},
    store::{
        Database, StagedMeter, Staging, held,
        ledger::{checkpoints, intervals::extent, ledgers, start_of},
        records::imports::{self, StoredImport},
    },
    upkeep::{Draft, Entry, each_day_of_both},
};

const FORCE_ADVICE: &str = "Nothing was changed; --force takes the file as it is";

#[derive(Debug, Default, Serialize)]
pub struct Counts {
    /// Rows that became readings or intervals, and rows that held nothing new.
    pub added: u64,
    pub unchanged: u64,
    pub conflicts: u64,
    pub suspect_values: u64,
    /// Intervals whose time a counter's readings have measured.
    #[serde(skip)]
    pub under_readings: u64,
}

#[derive(Debug, Default, Serialize)]
pub struct Imported {
    pub id: i64,
    /// The same rows came with import `id`, so this is no new one.
    pub repeated: bool,
    #[serde(flatten)]
    pub counts: Counts,
    pub meters: Vec<String>,
    pub months: Vec<Month>,
    #[serde(skip)]
    pub notes: Vec<String>,
    /// A note that says how far its values are from the intervals or readings that they meet.
    #[serde(skip)]
    pub grave_misfit: Option<String>,
}

pub struct Import<'a> {
    pub config: &'a Config,
    /// What the list of imports says of it.
    pub file: &'a str,
    pub rows: u64,
    pub on_conflict: OnConflict,
    /// It is taken even if it is implausible.
    pub force: bool,
    pub now: Time,
}

/// How rows stand to the values that are stored.
struct Terms {
    on_conflict: OnConflict,
    /// The import that holds on to the rows which stay out.
    holds_for: Option<i64>,
    /// Records that are not replaced, in order of `seq`.
    protected: Vec<RangeInclusive<i64>>,
}

impl Terms {
    fn may_replace(&self, seq: i64) -> bool {
        let next = self.protected.partition_point(|seqs| *seqs.end() < seq);
        self.protected
            .get(next)
            .is_none_or(|seqs| !seqs.contains(&seq))
    }
}

impl Import<'_> {
    /// `progress` hears how much is done, and of how much.
    pub fn commit(
        &self,
        staging: Staging,
        database: &Database,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Imported> {
        database.transact(|| self.store(staging, database, progress))
    }

    /// In the caller's transaction, which must not be committed after an error.
    pub fn store(
        &self,
        mut staging: Staging,
        database: &Database,
        progress: &mut dyn FnMut(u64, u64),
    ) -> Result<Imported> {
        let fingerprint = staging.finish()?;
        let id = imports::next_id(database)?;
        let mut backfill = Backfill::new(database, self.now)?;
        let first_seq = backfill.journal.head + 1;
        let mut intake = Intake {
            config: self.config,
            staging: &staging,
            terms: Terms {
                on_conflict: self.on_conflict,
                holds_for: Some(id),
                protected: Vec::new(),
            },
            force: self.force,
            imported: Imported {
                id,
                ..Imported::default()
            },
            progress,
        };
        let zone = self.config.site.zone;
        let add = |(meter, staged): (&str, &StagedMeter)| {
            let before = Monthly::of(database, meter, zone)?;
            let head = backfill.journal.head;
            intake.add_intervals(&mut backfill, meter, staged, &before)?;
            intake.add_readings(&mut backfill, meter, staged, head)?;
            let after = Monthly::of(database, meter, zone)?;
            intake
                .imported
                .months
                .extend(before.until(&after, meter, staged.span(), zone));
            intake.imported.meters.push(meter.to_owned());
            let reach = staged.span().unwrap_or(Span::ALWAYS);
            for earlier in &self.config.tree.position(meter).was {
                if extent(database, Some(earlier), channel::ELECTRICAL)?
                    .is_some_and(|it| it.overlaps(reach))
                {
                    intake.imported.notes.push(format!(
                        "meter {meter} has values for some of that time under its earlier name {earlier}. They are not in these months; \
                         check `meterlog export intervals --meter {meter}`"
                    ));
                }
            }
            Result::<()>::Ok(())
        };
        database.with_journal_index(|| staging.meters().try_for_each(add))?;
        let mut imported = intake.imported;
        if let count @ 1.. = imported.counts.under_readings {
            imported.notes.push(format!("{count} intervals lie where the counter's own readings have measured the use, and those stand"));
        }
        let seqs = first_seq..=backfill.journal.head;
        let record = StoredImport {
            id,
            time: self.now,
            file: self.file.to_owned(),
            meters: imported.meters.clone(),
            rows: self.rows as i64,
            replaces: self.on_conflict == OnConflict::Replace,
            fingerprint,
            undone: false,
        };
        // Whoever imports a wrong file twice expects one undo to take it out.
        let mut standing = imports::all(database)?;
        standing
            .retain(|it| !it.undone && it.meters.iter().any(|meter| record.meters.contains(meter)));
        // If it replaces, it also outranks the imports that came after its twin.
        let candidates = standing
            .iter()
            .rev()
            .take(if record.replaces { 1 } else { usize::MAX });
        let mut twins =
            candidates.filter(|it| (it.fingerprint, it.rows) == (fingerprint, record.rows));
        if let Some(twin) = twins.next().filter(|_| seqs.is_empty()) {
            held::forget(database, id)?;
            imported.id = twin.id;
            imported.repeated = true;
        } else {
            imports::add(database, &record)?;
            imports::add_range(database, Some(id), seqs)?;
        }
        Ok(imported)
    }
}

/// Takes in staged rows, one meter after another.
struct Intake<'a> {
    config: &'a Config,
    staging: &'a Staging,
    terms: Terms,
    force: bool,
    imported: Imported,
    progress: &'a mut dyn FnMut(u64, u64),
}

impl Intake<'_> {
    /// Derives the meter's ledger again, if anything is new since the record `head`.
    fn add_readings(
        &mut self,
        backfill: &mut Backfill<'_>,
        meter: &str,
        staged: &StagedMeter,
        head: i64,
    ) -> Result<()> {
        let database = backfill.database;
        let open = |series| NewRows::open(database, &self.terms, self.staging, meter, series);
        let mut rows = staged.readings.as_ref().map(open).transpose()?;
        let evidence = RefCell::new(Evidence::default());
        let counts = &mut self.imported.counts;
        let mut next_new = || {
            while let Some(sifted) = rows.as_mut().map_or(Ok(None), NewRows::sift_next)? {
                (self.progress)(counts.added + counts.unchanged, self.staging.rows);
                if sifted.replaces {
                    evidence.borrow_mut().see_replaced(sifted.time);
                }
                if sifted.new.is_some() {
                    counts.added += 1;
                    return Ok(sifted.new);
                }
                counts.unchanged += 1;
            }
            Ok(None)
        };
        let mut misfit = None;
        let mut slips = Slips::new(self.staging.rows, self.config.site.zone);
        let see = |entry: &Entry, draft: &Draft<'_>| {
            match entry.new_cells {
                Some(_) => evidence
                    .borrow_mut()
                    .see_new(&entry.reading, draft.has_counted()),
                None => evidence.borrow_mut().see_stored(&entry.reading),
            }
            slips.see(&entry.reading, entry.new_cells.is_some());
            let is_notable = |(_, it): &&(String, Misfit)| {
                let mut reach = it.span;
                reach.to = reach.to + 1;
                it.span.to - it.span.from >= HOUR
                    && staged.span().is_some_and(|span| span.overlaps(reach))
            };
            let known = draft
                .misfits()
                .iter()
                .filter(is_notable)
                .cloned()
                .chain(misfit.take());
            misfit = known.max_by_key(|(_, it)| (it.recorded - it.counted).abs());
        };
        let first = next_new()?;
        let draft = match first.is_some() || backfill.journal.head > head {
            true => Some(backfill.derive(
                meter,
                self.config.limits(meter),
                (first, Box::new(next_new)),
                see,
            )?),
            false => None,
        };
        let mut evidence = evidence.into_inner();
        evidence.values = rows.as_ref().map_or(0, |rows| rows.counter_values);
        self.imported.counts.conflicts += rows.map_or(0, |rows| rows.merge.conflicts);
        self.imported.counts.suspect_values += evidence.suspects;
        self.imported.notes.extend(slips.notes);
        if let Some((channel, misfit)) = misfit {
            let note = self.misfit_note(meter, &channel, misfit);
            self.imported.grave_misfit = misfit.is_grave.then(|| note.clone());
            self.imported.notes.push(note);
        }
        let Some(draft) = draft else { return Ok(()) };
        if !self.force {
            require_plausible(database, meter, &draft, evidence)?;
        }
        backfill.adopt(meter, draft)
    }

    fn add_intervals(
        &mut self,
        backfill: &mut Backfill<'_>,
        meter: &str,
        staged: &StagedMeter,
        before: &Monthly,
    ) -> Result<()> {
        let database = backfill.database;
        for (channel, series) in &staged.intervals {
            // Without `max_kw`, the limit goes by the ratios that the ledger knows.
            let known = ledgers::find(database, meter)?.map(|id| checkpoints::load(database, id));
            let ledger = known
                .transpose()?
                .flatten()
                .map(|it| it.ledger)
                .unwrap_or_default();
            let mut new = NewIntervals::open(
                database,
                self.terms.on_conflict,
                self.terms.holds_for,
                meter,
                channel,
                series.span.from,
            )?;
            new.compare_with(&self.config.tree.position(meter).was);
            new.most_per_hour =
                (!self.force).then(|| ledger.most_per_hour(channel, self.config.limits(meter)));
            let mut rows = self.staging.rows_of(series);
            let counts = &mut self.imported.counts;
            let mut pace = Pace::default();
            while let Some(row) = rows.read()? {
                let interval = row.interval()?;
                pace.add(interval.usage.energy, interval.span.to - interval.span.from);
                new.add(backfill, row.row, interval, counts)?;
                (self.progress)(counts.added + counts.unchanged, self.staging.rows);
            }
            new.finish(backfill)?;
            let usual = before.paces.get(channel).filter(|_| !self.force);
            if let Some(times) = usual.and_then(|usual| pace.far_above(*usual)) {
                return Err(Failure::input(format!(
                    "its {channel} is on average {times:.0} times what meter {meter:?} has used so far. If the values are in Wh or W, \
                     say so with --unit; otherwise check --decimal and --values, and that they are this meter's. {FORCE_ADVICE}"
                )));
            }
        }
        Ok(())
    }

    fn misfit_note(&self, meter: &str, channel: &str, misfit: Misfit) -> String {
        let zone = self.config.site.zone;
        format!(
            "from {} to {}, the intervals of meter {meter} add up to {} {}, but its counter advanced by {}; {}. Check \
             that both are this meter's",
            misfit.span.from.on_the_wall(zone),
            misfit.span.to.on_the_wall(zone),
            to_exact(misfit.recorded),
            channel::unit(channel),
            to_exact(misfit.counted),
            if misfit.is_scaled {
                "they are scaled to the counter, and so are estimated"
            } else {
                "the rest falls into the little time that they leave"
            }
        )
    }
}

fn require_plausible(
    database: &Database,
    meter: &str,
    draft: &Draft<'_>,
    mut evidence: Evidence,
) -> Result<()> {
    if evidence.is_polled() {
        each_day_of_both(
            (database, draft.id),
            (database, draft.id),
            |channel, day, before, after| {
                for (position, (before, after)) in before
                    .into_iter()
                    .flatten()
                    .zip(after.into_iter().flatten())
                    .enumerate()
                {
                    evidence.see_quarter(channel, start_of(day, position), *before, *after);
                }
            },
        )?;
    }
    match evidence.objection(meter) {
        Some(why) => Err(Failure::input(format!("{why}. {FORCE_ADVICE}"))),
        None => Ok(()),
    }
}
