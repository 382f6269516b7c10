//! Accounts for the slots again after readings have moved, or were lost.

use std::collections::{BTreeMap, BTreeSet};

use super::state::State;
use crate::{
    model::{Cause, Gap, Result, Source, Span, Time},
    policy::{Action, Claims, Setting, TaskName, Timetable},
    schedule::Corrections,
    store::{
        Database,
        records::{
            Order, Readings, Selection,
            corrections::{self, StoredGap},
        },
        state::clock::{self, Jobs},
    },
};

pub struct Move<'a> {
    /// As they are placed and stored now.
    pub settings: &'a [Setting],
    pub before: &'a Corrections,
    /// No record before this `seq` has moved, and none from or to before this time.
    pub first_seq: i64,
    pub from: Time,
    /// Of the slots that are left without a record.
    pub cause: Cause,
}

/// The slots of lost records become `storage` gaps.
pub fn account_for_lost(database: &Database) -> Result<()> {
    let mut state = State::load(database)?;
    let unmoved = Move {
        settings: &clock::settings(database)?,
        before: &state.corrections.clone(),
        first_seq: i64::MAX,
        from: Time::EARLIEST,
        cause: Cause::Storage,
    };
    reconcile(database, &mut state, &unmoved)
}

pub fn reconcile(database: &Database, state: &mut State, moved: &Move<'_>) -> Result<()> {
    let Move {
        settings,
        first_seq,
        from,
        ..
    } = *moved;
    let (Some(oldest), Some((present, earlier))) = (settings.first(), settings.split_last()) else {
        return Ok(());
    };
    let actions = state.accounts.close_gaps();
    state.perform(database, actions)?;
    corrections::forget_unscheduled(database, first_seq)?;
    let setting_at = |time| {
        settings
            .iter()
            .rposition(|it| it.placed_begin() < time)
            .unwrap_or(0)
    };
    // A reading goes to the slot before its time, which may be before `from`.
    let jobs = clock::jobs(database, setting_at(from))?;
    let slots = jobs
        .iter()
        .flat_map(Jobs::values)
        .filter_map(|(schedule, _)| schedule.at_or_before(from));
    let reach = slots.min().unwrap_or(from);
    let jobs = clock::jobs(database, setting_at(reach))?;
    let mut claims = unclaimed(&settings[setting_at(reach)..], &jobs);
    claim_readings(database, &mut claims, reach)?;

    // The gap before a setting that has just begun is still to be made.
    let settled = match earlier.last() {
        Some(previous) if present.first_seq == i64::MAX => previous.placed_end(),
        _ if moved.cause == Cause::Storage => present.placed_end(),
        _ => present.placed_begin(),
    };
    let until = present.placed_end().max(settled);
    let mut actions = fit_gaps(database, moved, &mut claims, reach, until)?;
    for (task, claims) in &mut claims {
        let first = first_logged(settings, claims).unwrap_or(oldest.placed_begin() + 1);
        let last = claims.last_claimed().unwrap_or(settled).max(settled);
        let left = claims.claim(first.max(reach), last);
        actions.extend(left.into_iter().map(|slots| task.gap(slots, moved.cause)));
    }
    actions.extend(state.accounts.follow_claims(&claims, reach, settled));
    state.perform(database, actions)
}

/// None if that is in format 2, whose slots are not known.
fn first_logged(settings: &[Setting], claims: &Claims) -> Option<Time> {
    let began = settings
        .first()
        .filter(|it| it.first_seq > 0)?
        .placed_begin()
        + 1;
    Some(claims.first_polled.map_or(began, |first| first.min(began)))
}

fn unclaimed(settings: &[Setting], jobs: &[Jobs]) -> BTreeMap<TaskName, Claims> {
    let tasks = jobs.iter().flatten().flat_map(|(job, (_, meters))| {
        meters.iter().map(|meter| TaskName {
            meter: meter.clone(),
            job: job.clone(),
        })
    });
    let claims = |task: TaskName| {
        let mut timetable = Timetable::default();
        for (setting, jobs) in settings.iter().zip(jobs) {
            let job = jobs
                .get(&task.job)
                .filter(|(_, meters)| meters.contains(&task.meter));
            timetable.change(setting.placed_begin(), job.map(|(schedule, _)| schedule));
        }
        (task, Claims::new(timetable))
    };
    BTreeSet::from_iter(tasks).into_iter().map(claims).collect()
}

/// Of two readings in one slot, the later is no longer that slot's.
fn claim_readings(
    database: &Database,
    claims: &mut BTreeMap<TaskName, Claims>,
    from: Time,
) -> Result<()> {
    let selection = Selection {
        shapes: |shape| matches!(shape.source, Source::Polled | Source::Salvaged),
        channels: |_| false,
        ..Selection::new(None, Span { from, ..Span::ANY })
    };
    let mut readings = Readings::new(selection, Order::Time);
    let mut repeats = Vec::new();
    let mut task = TaskName {
        meter: String::new(),
        job: String::new(),
    };
    while let Some((seq, reading)) = readings.next(database)? {
        task.meter.clone_from(&reading.shape.meter);
        task.job.clone_from(&reading.shape.job);
        let Some(claims) = claims.get_mut(&task) else {
            continue;
        };
        if reading.shape.source == Source::Polled {
            claims.first_polled.get_or_insert(reading.time);
        }
        if !claims.claim_reading(reading.time) {
            repeats.push(seq);
        }
    }
    repeats.sort_unstable();
    repeats
        .into_iter()
        .try_for_each(|seq| corrections::add_unscheduled(database, seq))
}

/// Moves each gap with its readings, and cuts it to the slots that are free. Gives the gaps that split off.
fn fit_gaps(
    database: &Database,
    moved: &Move<'_>,
    claims: &mut BTreeMap<TaskName, Claims>,
    reach: Time,
    until: Time,
) -> Result<Vec<Action>> {
    let after = corrections::load(database)?;
    let mut gaps = corrections::gaps_from(database, reach, moved.first_seq)?;
    // A gap that only fills the time between others gives way to them.
    gaps.sort_by_key(|it| {
        (
            [Cause::Stopped, Cause::Storage, Cause::Clock]
                .iter()
                .position(|cause| *cause == it.gap.cause),
            it.seq,
        )
    });
    let mut split_off = Vec::new();
    for stored in gaps {
        let mut gap = follow(&stored, moved.before, &after);
        let has_moved = gap != stored.gap;
        let task = TaskName {
            meter: gap.meter.clone(),
            job: gap.job.clone(),
        };
        if let Some(claims) = claims.get_mut(&task) {
            let earliest = first_logged(moved.settings, claims)
                .filter(|_| !has_moved && !stored.is_imported && gap.from >= reach);
            let first = gap.from.max(earliest.unwrap_or(gap.from));
            let last = gap.to.min(until);
            let fits =
                !has_moved && (first, last) == (gap.from, gap.to) && claims.is_free(first, last);
            let mut runs = claims.claim(first, last).into_iter();
            if fits {
                continue;
            }
            match runs.next() {
                Some(run) => (gap.from, gap.to, gap.slots) = (run.first, run.last, run.count),
                None => gap.slots = 0,
            }
            split_off.extend(runs.map(|run| task.gap(run, gap.cause)));
        }
        if gap != stored.gap {
            corrections::save_gap(database, stored.seq, &gap)?;
        }
    }
    Ok(split_off)
}

/// By way of the slots that were stamped, so that a gap that is moved there and back is as it was.
fn follow(stored: &StoredGap, before: &Corrections, after: &Corrections) -> Gap {
    let StoredGap {
        seq,
        gap,
        is_imported,
    } = stored;
    let bears_own_clock = !is_imported && gap.cause != Cause::Clock;
    let old = before.shift(*seq, bears_own_clock);
    let new = after.shift(*seq, bears_own_clock);
    let schedule = after
        .schedule(*seq, &gap.job)
        .or(before.schedule(*seq, &gap.job));
    let moved = |slot: Time| {
        let on_schedule =
            schedule.and_then(|it| it.at_or_before(it.next_after(slot - old - 1)? + new));
        if old == new {
            slot
        } else {
            on_schedule.unwrap_or(slot - old + new)
        }
    };
    Gap {
        from: moved(gap.from),
        to: moved(gap.to),
        ..gap.clone()
    }
}
