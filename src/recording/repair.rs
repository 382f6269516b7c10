//! Repairs a damaged database: damage is confirmed, all that is sound stays in use, and an event says
//! what was lost. The caller holds the logger's lock.

use std::{collections::BTreeMap, path::Path};

use super::reconcile::account_for_lost;
use crate::{
    config::Config,
    model::{Event, EventKind, Failure, Result, Span, Time},
    store::{
        Database,
        disk::{self, Successor},
        inspection::{DamagedRecords, Depth, Finding, LostReadings, inspect},
        ledger::{derivations, ledgers},
        records::{Journal, lost, meters_with_readings},
        salvage::{self, Kept, Salvaged},
        sibling,
    },
    upkeep::{Draft, upgrade},
};

const MARGIN_BYTES: u64 = 4_000_000;
const MOST_METERS_NAMED: usize = 4;

/// Opens it for writing. A file that is found empty was lost, unlike one that is not there yet.
pub fn open(path: &Path, now: Time) -> Result<Database> {
    let successor = Successor::of(path);
    if successor.whole.exists() {
        let planned = Database::open_existing(&successor.whole)?.predecessor()?;
        let aside = planned.filter(|name| !name.exists());
        successor.put_in_place(&aside.unwrap_or_else(|| disk::aside_name(path, now)))?;
    }
    if disk::awaits_mount(path) {
        return Err(disk::gone(path));
    }
    let was_empty = disk::file_bytes(path, "") == Some(0);
    if was_empty && disk::file_bytes(path, "-wal") > Some(0) {
        return Err(Failure::damage("its file is empty").context(path.display()));
    }
    let database = Database::open(path)?;
    if was_empty {
        let message = "the database was found empty, so its history is gone, and logging goes on in a new stream; \
                       `meterlog db salvage BACKUP` brings back what a backup holds";
        let event = Event::new(EventKind::DatabaseReplaced, None, now, message);
        database.transact(|| add_loss(&database, event))?;
    }
    Ok(database)
}

pub(super) fn add_loss(database: &Database, event: Event) -> Result<Event> {
    if event.kind == EventKind::DatabaseReplaced {
        crate::store::invoices::set_unsure(database, true)?;
    }
    let event = event.into_loss();
    Journal::load(database)?.add_event(database, &event)?;
    Ok(event)
}

/// None if the database is sound after all. With `insisted`, it is made anew even then.
pub fn repair(config: &Config, now: Time, insisted: Option<&Failure>) -> Result<Option<Event>> {
    let look = || inspect(&config.storage.path, Depth::Thorough);
    let first = look()?;
    let second = if first == Finding::Sound {
        Finding::Sound
    } else {
        look()?
    };
    match (second, insisted) {
        (Finding::Sound, None) => Ok(None),
        (Finding::Sound, Some(why)) => make_anew(config, why, now, || Ok(true)),
        (Finding::File(why), _) => make_anew(config, &why, now, || Ok(look()? != Finding::Sound)),
        (Finding::Records(damaged), _) if matches!(&first, Finding::Records(it) if *it == damaged) => {
            remove_records(config, damaged, now).map(Some)
        }
        (Finding::Records(_), _) => Err(Failure::disk(
            "the database reads differently each time; check `dmesg`, and replace the card",
        )),
    }
}

fn remove_records(config: &Config, damaged: DamagedRecords, now: Time) -> Result<Event> {
    let database = Database::open(&config.storage.path)?;
    upgrade::begin(&database, &config.storage.path)?;
    database.transact(|| {
        let head = database.head()?;
        for seq in &damaged.rows {
            lost::remove_row(&database, *seq)?;
        }
        for (id, _) in &damaged.blocks {
            lost::remove_block(&database, *id)?;
        }
        let count = lost::write_off(&database, head, now)?;
        account_for_lost(&database)?;
        let readings = Vec::from_iter(damaged.blocks.iter().map(|(_, it)| it.clone()));
        let is_known = damaged.rows.is_empty() && damaged.missing == 0;
        keep_intervals(&database, is_known.then_some(&readings))?;
        let message = format!(
            "some records were damaged or missing, and all else is sound: {}. The intervals are kept as they were. \
             Check the card; `meterlog db salvage BACKUP` brings lost readings back from a backup",
            lost_in_words(count, &readings)
        );
        let event = Event::new(EventKind::DatabaseRepaired, None, now, message);
        add_loss(&database, event.with("lost_records", count))
    })
}

/// Those of the meters that have lost readings, or of all if that is not known.
fn keep_intervals(database: &Database, lost: Option<&[LostReadings]>) -> Result<()> {
    for meter in ledgers::meters(database)? {
        if lost.is_none_or(|lost| lost.iter().any(|it| it.meter == meter)) {
            derivations::keep_after_damage(database, ledgers::find_or_add(database, &meter)?)?;
        }
    }
    Ok(())
}

pub(super) fn require_room(path: &Path, bytes: u64) -> Result<()> {
    let free = disk::free_disk_bytes(path).unwrap_or(u64::MAX);
    match (bytes + bytes / 8 + MARGIN_BYTES).checked_sub(free) {
        Some(lacking @ 1..) => Err(Failure::disk(format!(
            "the database must be made anew from what is sound in it, and its disk lacks the room; free {} MB there",
            lacking.div_ceil(1_000_000)
        ))),
        _ => Ok(()),
    }
}

fn make_anew(
    config: &Config,
    why: &Failure,
    now: Time,
    is_still_damaged: impl Fn() -> Result<bool>,
) -> Result<Option<Event>> {
    let path = &config.storage.path;
    let successor = Successor::of(path);
    successor.discard_draft();
    require_room(path, disk::total_bytes(path))?;
    // An import meanwhile would go into the old file. One that cannot be frozen takes no import either.
    let old = Database::open_existing(path).inspect(|old| drop(old.freeze()));
    let aside = disk::aside_name(path, now);
    let fill = || {
        let database = Database::open_unlogged(&successor.draft)?;
        let event = database.transact(|| {
            let salvaged = salvage::copy(&sibling(path, ""), &database, now)?;
            if salvaged.lost_records > 0 || !salvaged.keeps_stream {
                account_for_lost(&database)?;
            }
            mend_ledger(&database, config, &salvaged)?;
            database.set_predecessor(&aside)?;
            add_loss(&database, salvage_event(why, &salvaged, &aside, now))
        })?;
        Ok(is_still_damaged()?.then_some(event))
    };
    let outcome: Result<_> = fill();
    if let Ok(Some(_)) = outcome {
        successor.complete()?;
        successor.put_in_place(&aside)?;
    }
    drop(old);
    successor.discard_draft();
    outcome
}

fn mend_ledger(database: &Database, config: &Config, salvaged: &Salvaged) -> Result<()> {
    if salvaged.ledger != Kept::Whole {
        database.keep_journal_index(true);
        for meter in meters_with_readings(database)? {
            let draft = Draft::whole(database, database, &meter, config.limits(&meter))?;
            match salvaged.ledger {
                Kept::Nothing => drop(draft.adopt()?),
                _ => draft.fill_in()?,
            }
        }
    }
    let may_lack_readings =
        salvaged.lost_records > 0 || salvaged.lacks_state || !salvaged.keeps_stream;
    if may_lack_readings && salvaged.ledger != Kept::Nothing {
        keep_intervals(database, None)?;
    }
    Ok(())
}

fn salvage_event(why: &Failure, salvaged: &Salvaged, aside: &Path, now: Time) -> Event {
    let mut message = format!(
        "{}, and was set aside as {}. {} sound records are kept from it, and {}",
        why.message,
        aside.display(),
        salvaged.kept_records,
        lost_in_words(salvaged.lost_records, &salvaged.lost_readings)
    );
    let mut kind = EventKind::DatabaseRepaired;
    if !salvaged.keeps_stream {
        kind = EventKind::DatabaseReplaced;
        message += ". The newest may be gone too, so logging goes on in a new stream";
    }
    if salvaged.lacks_invoices {
        message += ". If invoices were issued, some may be lost, so compare `meterlog invoices` with those that were sent";
    }
    message += match salvaged.ledger {
        Kept::Whole => "",
        Kept::WithHoles => ". Intervals that were lost are derived again from the readings",
        Kept::Nothing => {
            ". All intervals are derived again by today's settings, so bills may change; a meter that has left the \
             configuration needs its `max_kw` there, and `meterlog db rebuild`"
        }
    };
    if salvaged.lacks_state {
        message += ". Corrections of the clock or the latest gaps may be gone, and records may be sent again";
    }
    message += ". Check the card";
    Event::new(kind, None, now, message).with("lost_records", salvaged.lost_records)
}

fn lost_in_words(count: i64, readings: &[LostReadings]) -> String {
    let mut spans: BTreeMap<&str, Span> = BTreeMap::new();
    for LostReadings { meter, stamped } in readings {
        let span = spans.entry(meter).or_insert(*stamped);
        span.from = span.from.min(stamped.from);
        span.to = span.to.max(stamped.to);
    }
    let named = spans.iter().take(MOST_METERS_NAMED);
    let named = Vec::from_iter(
        named.map(|(meter, span)| format!("{meter} stamped between {} and {}", span.from, span.to)),
    );
    match (count, named.is_empty()) {
        (0, _) => "none is known to be lost".to_owned(),
        (1, true) => "1 is lost".to_owned(),
        (_, true) => format!("{count} are lost"),
        (_, false) => format!(
            "{count} are lost, among them readings of {}",
            named.join(", ")
        ),
    }
}
