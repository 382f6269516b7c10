//! `db retime`: moves records by hand.

use std::ops::RangeInclusive;

use super::{
    state::State,
    timekeeping::{Timekeeper, in_words},
};
use crate::{
    config::Config,
    model::{Event, EventKind, Failure, Result, Span, Time},
    store::{
        Database,
        ledger::derivations::{self, Reason},
        records::{Order, Readings, Selection, corrections, meters_within},
        state::clock,
    },
};

/// The ledgers of their meters then wait to be derived again.
pub fn retime(
    database: &Database,
    config: &Config,
    seqs: RangeInclusive<i64>,
    seconds: i64,
    now: Time,
) -> Result<Event> {
    let (first, last) = (*seqs.start(), *seqs.end());
    database.transact(|| {
        let mut state = State::load(database)?;
        let head = state.journal.head;
        if first > last || first < 1 || last > head {
            return Err(Failure::input(format!(
                "there are no records from {first} to {last}; give the lower `seq` first, and both from 1 to {head}. \
                 Nothing was changed"
            )));
        }
        let outside = |span: Span| span.from + seconds < Time::EARLIEST || span.to + seconds > Time::LATEST;
        if times(database, &seqs, false)?.is_some_and(outside) {
            return Err(Failure::input("that would move readings out of the years 1970 to 2199; nothing was changed"));
        }
        let mut keeper = Timekeeper { database, config, state: &mut state };
        move_records(&mut keeper, &seqs, seconds, now)?;
        for meter in meters_within(database, first, last)? {
            derivations::request(database, &meter, Reason::Clock, config.limits(&meter))?;
        }
        let message = format!("records {first} to {last} were moved {} by hand", in_words(seconds));
        let event = Event::new(EventKind::Retimed, None, state.placed(now), message)
            .with("step_s", seconds)
            .with("first_seq", first)
            .with("last_seq", last);
        state.add_events(database, [event.clone()])?;
        Ok(event)
    })
}

/// The settings up to the last record are pinned, or a rule would move the records once more.
fn move_records(
    keeper: &mut Timekeeper<'_>,
    seqs: &RangeInclusive<i64>,
    seconds: i64,
    now: Time,
) -> Result<()> {
    let database = keeper.database;
    let Some(polled) = times(database, seqs, true)? else {
        corrections::move_gaps(database, seqs, seconds)?;
        return corrections::add_by_hand(database, seqs, seconds);
    };
    let mut settings = keeper.settings()?;
    if let Some(present) = settings.last().filter(|it| it.first_seq <= *seqs.end()) {
        let ended = present.ended;
        keeper.split(&mut settings, ended)?;
    }
    let before = corrections::load(database)?;
    corrections::add_by_hand(database, seqs, seconds)?;
    let last_moved = corrections::last_moved_by_hand(database)?.unwrap_or(0);
    let touched = settings.partition_point(|it| it.first_seq <= *seqs.end());
    for (number, setting) in settings.iter_mut().enumerate() {
        setting.is_pinned = setting.first_seq <= last_moved && setting.last_seq.is_some();
        if number + 1 == touched
            && let Some(all) = times(database, &(1..=setting.last_seq.unwrap_or(i64::MAX)), true)?
        {
            setting.ended = all.to - 1 - setting.place.shift;
        }
        clock::save(database, number, setting)?;
    }
    let start = (*seqs.start(), polled.from + seconds.min(0) - 1);
    let moved = keeper.place_anew(&mut settings, &before, Some(start))?;
    let is_pushed = |(seqs, seconds): &&(RangeInclusive<i64>, i64)| {
        *seconds > 0
            && settings
                .iter()
                .any(|it| it.first_seq == *seqs.start() && it.is_vouched && it.place.shift > 0)
    };
    if let Some((later, seconds)) = moved.iter().find(is_pushed) {
        return Err(Failure::input(format!(
            "that would push the records from {} on {}, though a time service vouched for their times; move these \
             by less. Nothing was changed",
            later.start(),
            in_words(*seconds)
        )));
    }
    keeper.tell(None, &moved, now)
}

/// Of the readings in a range, or of those that bear the logger's own clock.
fn times(
    database: &Database,
    seqs: &RangeInclusive<i64>,
    only_taken: bool,
) -> Result<Option<Span>> {
    let selection = Selection {
        after_seq: seqs.start() - 1,
        through_seq: *seqs.end(),
        channels: |_| false,
        ..Selection::new(None, Span::ANY)
    };
    let mut readings = Readings::new(selection, Order::Time);
    let mut span = None;
    while let Some((_, reading)) = readings.next(database)? {
        if !only_taken || reading.shape.was_taken() {
            span.get_or_insert(Span {
                from: reading.time,
                to: reading.time,
            })
            .to = reading.time + 1;
        }
    }
    Ok(span)
}
