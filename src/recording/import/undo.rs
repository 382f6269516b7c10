//! Takes an import back. Its records keep their numbers, and no longer count.

use std::collections::BTreeSet;

use serde::Serialize;

use super::{Imported, Intake, Month, Monthly, Terms, replay::replay};
use crate::{
    config::Config,
    model::{Event, EventKind, Failure, Result, Time},
    policy::OnConflict,
    recording::backfill::Backfill,
    store::{
        Database, held,
        records::{
            imports::{self, StoredImport},
            intervals,
        },
    },
    upkeep::Draft,
};

#[derive(Debug, Serialize)]
pub struct Undone {
    #[serde(flatten)]
    pub import: StoredImport,
    pub months: Vec<Month>,
    /// The other imports that had values for the same times, which now count.
    pub taken_over_by: BTreeSet<i64>,
}

/// In the caller's transaction.
pub fn undo(database: &Database, config: &Config, id: i64, now: Time) -> Result<Undone> {
    let mut others = imports::all(database)?;
    let import = others.extract_if(.., |it| it.id == id).next();
    let import = require_undoable(import, id, config)?;
    others.retain(|it| !it.undone);
    let ranges = imports::ranges(database)?.into_iter();
    let own = Vec::from_iter(
        ranges
            .filter(|(_, it)| *it == Some(id))
            .map(|(seqs, _)| [*seqs.start(), *seqs.end()]),
    );
    imports::mark_undone(database, id, now)?;
    held::forget(database, id)?;
    let mut backfill = Backfill::new(database, now)?;
    let mut months = Vec::new();
    let mut taken_over_by = BTreeSet::new();
    let zone = config.site.zone;
    let undo_on = |meter: &String| {
        let before = Monthly::of(database, meter, zone)?;
        let standing = Vec::from_iter(others.iter().filter(|it| it.meters.contains(meter)));
        for channel in intervals::counters(database, meter)? {
            taken_over_by.extend(replay(&mut backfill, &standing, meter, &channel)?);
        }
        for other in standing {
            taken_over_by
                .extend(offer_again(&mut backfill, config, other, meter)?.then_some(other.id));
        }
        Draft::whole(
            database,
            database,
            meter,
            config.limits(present(config, meter)),
        )?
        .adopt()?;
        let changed = before.until(&Monthly::of(database, meter, zone)?, meter, None, zone);
        let message = format!(
            "import {id}, of {}, was undone; its readings and intervals no longer count",
            import.file
        );
        let event = Event::new(EventKind::ImportUndone, Some(meter), now, message)
            .with("import", id)
            .with("seqs", &own)
            .with("months", Vec::from_iter(changed.iter().map(|it| &it.month)));
        months.extend(changed);
        backfill.journal.add_event(database, &event)
    };
    database.with_journal_index(|| import.meters.iter().try_for_each(undo_on))?;
    Ok(Undone {
        import: StoredImport {
            undone: true,
            ..import
        },
        months,
        taken_over_by,
    })
}

/// What a meter is called now.
fn present<'a>(config: &'a Config, meter: &'a str) -> &'a str {
    config.tree.renamed(meter).unwrap_or(meter)
}

fn require_undoable(
    import: Option<StoredImport>,
    id: i64,
    config: &Config,
) -> Result<StoredImport> {
    let why = match import {
        None => format!("there is no import {id}; `meterlog imports` lists them"),
        Some(import) if import.undone => {
            format!("import {id} is undone already; to bring it back, import its file again")
        }
        Some(import) => match import
            .meters
            .iter()
            .find(|meter| !config.has_meter(present(config, meter)))
        {
            Some(meter) => format!(
                "import {id} has values of meter {meter:?}, whose intervals cannot be derived again without its settings; \
                 put its [[meter]] back in the configuration first"
            ),
            None => return Ok(import),
        },
    };
    Err(Failure::input(why))
}

/// Without the undone import, a later one would have added the readings that it only repeated. Says whether there were any.
fn offer_again(
    backfill: &mut Backfill<'_>,
    config: &Config,
    import: &StoredImport,
    meter: &str,
) -> Result<bool> {
    let database = backfill.database;
    let mut staging = held::restage(database, import.id, meter)?;
    staging.finish()?;
    let Some((_, staged)) = staging.meters().find(|(_, it)| it.readings.is_some()) else {
        return Ok(false);
    };
    let from_it_on = imports::ranges(database)?
        .into_iter()
        .filter(|(_, id)| *id >= Some(import.id));
    let mut intake = Intake {
        config,
        staging: &staging,
        terms: Terms {
            on_conflict: if import.replaces {
                OnConflict::Replace
            } else {
                OnConflict::Keep
            },
            holds_for: None,
            protected: from_it_on.map(|(seqs, _)| seqs).collect(),
        },
        force: true,
        imported: Imported::default(),
        progress: &mut |_, _| {},
    };
    let first_seq = backfill.journal.head + 1;
    intake.add_readings(backfill, meter, staged, first_seq - 1)?;
    imports::add_range(database, Some(import.id), first_seq..=backfill.journal.head)?;
    Ok(backfill.journal.head >= first_seq)
}
