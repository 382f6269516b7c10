//! One meter's ledger: its counters, and the ratios and serial number that they rest on.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    Entries, Micro, Recorded,
    counter::Counter,
    messages,
    outside::{Finding, Outside},
    recorded,
    sample::{Limits, Sample},
    stall::PowerReadings,
    to_exact,
};
use crate::{
    config::CounterLimits,
    model::{
        Basis, Cell, Column, Event, EventKind, Exact, Reading, Shape, Source, Span, Time,
        channel::{self, CounterKind},
    },
};

/// The version of the rules below. Raise it when the same readings would give other intervals: the
/// logger then derives every meter's history again. Version 1 kept only the electrical counters.
pub const RULES: i64 = 3;

const MICRO: i32 = -6;
const DEFAULT_MAX_KW: Micro = 2_000_000_000;
const DEFAULT_MAX_M3_PER_HOUR: Micro = 100_000_000;
/// A direct meter's most, for each unit of CT x VT.
const MAX_KW_PER_RATIO: i64 = 10;

/// For each electrical counter that a meter has, a total that never falls.
pub type Totals = Vec<(&'static str, Micro)>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    /// CT and VT, in millionths.
    pub(super) ratios: Option<(Micro, Micro)>,
    pub(super) serial: Option<String>,
    pub(super) setbacks: Option<u32>,
    pub(super) counters: BTreeMap<String, Counter>,
    /// The first `seq` of the latest boot after unknown time.
    pub(super) untimed_boot: i64,
    pub(super) power: PowerReadings,
    /// For each counter that has imported intervals, the time from the first to the end of the last.
    pub(super) recorded: BTreeMap<String, Span>,
}

fn is_volume(channel: &str) -> bool {
    channel::counter_kind(channel) == Some(CounterKind::Volume)
}

/// Unlike `entry`, it copies the key only when that is new.
fn with_entry<V: Default, T>(
    map: &mut BTreeMap<String, V>,
    key: &str,
    act: impl FnOnce(&mut V) -> T,
) -> T {
    match map.get_mut(key) {
        Some(value) => act(value),
        None => act(map.entry(key.to_owned()).or_default()),
    }
}

impl Ledger {
    /// Gives whole quarter-hours what the imported intervals say of them. This comes before any reading, which may overrule it.
    pub fn lay_intervals(
        channel: &str,
        span: Span,
        recorded: &mut dyn Recorded,
        entries: &mut Entries,
    ) {
        let pieces = recorded::pieces(recorded, channel, span);
        with_entry(&mut entries.counters, channel, |changes| {
            recorded::shares(span, &pieces)
                .for_each(|(start, quarter)| changes.put(start, quarter));
        });
    }

    pub fn note_intervals(&mut self, channel: &str, extent: Span) {
        self.recorded.insert(channel.to_owned(), extent);
    }

    /// Each counter that has imported intervals, with the time that they reach over.
    pub fn interval_extents(&self) -> impl Iterator<Item = (&str, Span)> {
        self.recorded.iter().map(|(name, span)| (&**name, *span))
    }

    /// For a meter without imported intervals.
    pub fn post(&mut self, reading: &mut Reading, limits: CounterLimits, entries: &mut Entries) {
        self.post_among(reading, limits, &mut (), entries);
    }

    /// Judges the reading's counters, and marks in it those that are suspect.
    pub fn post_among(
        &mut self,
        reading: &mut Reading,
        limits: CounterLimits,
        recorded: &mut dyn Recorded,
        entries: &mut Entries,
    ) {
        let shape = &*reading.shape;
        // Values from a source that this release does not know need not be a counter's level.
        if matches!(shape.source, Source::Other(_)) {
            return;
        }
        self.follow_basis(&shape.basis, &shape.meter, reading.time, entries);
        if shape.source == Source::Initial && !shape.was_taken() {
            self.follow_swap(shape);
        }
        let taken_ms = reading.taken_ms();
        let at = reading.counted_at();
        if let Some(flow) = self.power.see(reading, at.0)
            && let Some(counter) = self.counters.get_mut(flow.counter)
 // Many meters have an export register that never counts.
 && (flow.counter == channel::ACTIVE_IMPORT || counter.total() > 0)
        {
            counter.note_flow(flow);
        }
        for (column, cell) in shape.columns.iter().zip(&mut reading.cells) {
            let Some(exact) = cell.raw().filter(|_| channel::is_judged(&column.channel)) else {
                continue;
            };
            let Some(value) = exact.rounded_to(MICRO).filter(|value| *value >= 0) else {
                *cell = Cell::Suspect(exact);
                continue;
            };
            let sample = Sample {
                at: at.0,
                taken_ms,
                value,
                count: count(column, exact, value),
                source: shape.source,
            };
            let limits = self.limits_of(column, shape.source, limits);
            let trusted = self.judge(
                &shape.meter,
                &column.channel,
                sample,
                limits,
                recorded,
                entries,
            );
            entries.has_refused |= !trusted
                && cell.trusted().is_some()
                && !self
                    .counters
                    .get(&column.channel)
                    .is_some_and(Counter::has_fallen_a_little);
            *cell = if trusted {
                Cell::Value(exact)
            } else {
                Cell::Suspect(exact)
            };
        }
    }

    fn judge(
        &mut self,
        meter: &str,
        name: &str,
        sample: Sample,
        limits: Limits,
        recorded: &mut dyn Recorded,
        entries: &mut Entries,
    ) -> bool {
        let (trusted, has_moved) = with_entry(&mut entries.counters, name, |changes| {
            let mut hear = |finding| match finding {
                Finding::Share((start, quarter)) => changes.put(start, quarter),
                Finding::Retract(after) => changes.retract(after),
                Finding::Break(found) => changes.breaks.push(found),
                Finding::Misfit(found) => entries.misfits.push((name.to_owned(), found)),
                Finding::Note(found) => {
                    entries
                        .events
                        .extend(messages::event(meter, name, limits.per_hour, &found))
                }
            };
            let mut outside = Outside {
                channel: name,
                extent: self.recorded.get(name).copied(),
                most_per_hour: limits.per_hour,
                recorded,
                hear: &mut hear,
            };
            with_entry(&mut self.counters, name, |counter| {
                let before = counter.latest().map(|_| counter.total());
                (
                    counter.judge(sample, limits, &mut outside),
                    before.is_some_and(|before| counter.total() > before),
                )
            })
        });
        entries.has_counted |= has_moved;
        let opposite = match name {
            channel::ACTIVE_IMPORT if has_moved => self.counters.get_mut(channel::ACTIVE_EXPORT),
            channel::ACTIVE_EXPORT if has_moved => self.counters.get_mut(channel::ACTIVE_IMPORT),
            _ => None,
        };
        if let Some(opposite) = opposite {
            opposite.excuse(sample.at);
        }
        trusted
    }

    /// Comes before a polled reading, with the first `seq` of the latest boot after unknown time.
    pub fn follow_boots(&mut self, untimed_boot: i64) {
        if untimed_boot > self.untimed_boot {
            self.untimed_boot = untimed_boot;
            self.counters
                .values_mut()
                .for_each(Counter::note_unknown_time);
        }
    }

    fn limits_of(&self, column: &Column, source: Source, limits: CounterLimits) -> Limits {
        let rollover = limits
            .rollover
            .filter(|_| channel::ELECTRICAL.contains(&column.channel.as_str()))
            .or(column.rollover);
        Limits {
            per_hour: self.most_per_hour(&column.channel, limits),
            rollover: rollover.and_then(|rollover| rollover.rounded_to(MICRO)),
            unknown_seconds: 0,
            knows_count: column.count.is_some() && source != Source::Imported,
        }
    }

    pub fn most_per_hour(&self, channel: &str, limits: CounterLimits) -> Micro {
        if !is_volume(channel) {
            return self.max_kw(limits);
        }
        limits
            .max_m3_per_hour
            .and_then(|most| most.rounded_to(MICRO))
            .unwrap_or(DEFAULT_MAX_M3_PER_HOUR)
    }

    fn max_kw(&self, limits: CounterLimits) -> Micro {
        let by_ratios = || {
            let (ct, vt) = self.ratios.filter(|(ct, vt)| *ct > 0 && *vt > 0)?;
            to_exact(ct)
                .checked_mul(to_exact(vt))?
                .checked_mul(MAX_KW_PER_RATIO.into())
                .max(limits.direct_kw)
        };
        limits
            .max_kw
            .or_else(by_ratios)
            .and_then(|kw| kw.rounded_to(MICRO))
            .unwrap_or(DEFAULT_MAX_KW)
    }

    fn rebase(&mut self, why: EventKind, is_affected: impl Fn(&str) -> bool) {
        for (_, counter) in self
            .counters
            .iter_mut()
            .filter(|(name, _)| is_affected(name))
        {
            counter.rebase(why);
        }
    }

    /// A new electricity meter starts its other energy counters afresh too, but says nothing of the
    /// water beside it. A swap that names only `water_m3` leaves the electricity alone.
    fn follow_swap(&mut self, shape: &Shape) {
        let names = |name: &str| shape.columns.iter().any(|column| column.channel == name);
        let is_electrical = names(channel::ACTIVE_IMPORT);
        if is_electrical || !self.counters.contains_key(channel::ACTIVE_IMPORT) {
            self.ratios = None;
            self.serial = None;
        }
        self.rebase(EventKind::MeterReplaced, |name| {
            names(name) || (is_electrical && !is_volume(name))
        });
    }

    fn follow_basis(&mut self, basis: &Basis, meter: &str, time: Time, entries: &mut Entries) {
        if basis.setbacks > self.setbacks {
            self.setbacks = basis.setbacks;
            self.counters.values_mut().for_each(Counter::note_setback);
        }
        let micro = |ratio: Option<Exact>| ratio?.rounded_to(MICRO);
        if let Some(new) = micro(basis.ct_ratio).zip(micro(basis.vt_ratio))
            && let Some(old) = self.ratios.replace(new).filter(|old| *old != new)
        {
            let [old_ct, old_vt, ct, vt] = [old.0, old.1, new.0, new.1].map(to_exact);
            let message = format!(
                "CT x VT changed from {old_ct} x {old_vt} to {ct} x {vt}; the counters start from a new baseline"
            );
            let event = Event::new(EventKind::RatioChanged, Some(meter), time, message);
            entries.events.push(
                event
                    .with("ct_ratio", ct)
                    .with("vt_ratio", vt)
                    .with("old_ct_ratio", old_ct)
                    .with("old_vt_ratio", old_vt),
            );
            self.rebase(EventKind::RatioChanged, |name| !is_volume(name));
        }
        if let Some(new) = basis
            .serial
            .as_ref()
            .filter(|new| self.serial.as_ref() != Some(new))
            && let Some(old) = self.serial.replace(new.clone())
        {
            let message = format!(
                "the serial number changed from {old} to {new}; give both meters' readings with `meterlog meter replace`"
            );
            entries.events.push(
                Event::new(EventKind::MeterReplaced, Some(meter), time, message)
                    .with("serial", new)
                    .with("old_serial", old),
            );
            self.rebase(EventKind::MeterReplaced, |_| true);
        }
    }

    /// How far a counter has come.
    pub fn latest(&self, channel: &str) -> Option<Time> {
        self.counters.get(channel)?.latest()
    }

    pub fn totals(&self) -> Totals {
        let total = |channel: &&'static str| Some((*channel, self.counters.get(*channel)?.total()));
        channel::ELECTRICAL.iter().filter_map(total).collect()
    }

    /// Why a counter is not being counted, and what to do.
    pub fn trouble(&self, limits: CounterLimits) -> Option<String> {
        let (name, trouble) = self
            .counters
            .iter()
            .filter_map(|(name, counter)| Some((name, counter.trouble()?)))
            .min_by_key(|(name, _)| channel::display_order(name))?;
        Some(messages::trouble(
            name,
            &trouble,
            self.most_per_hour(name, limits),
        ))
    }
}

/// Where the register does not fix it, a value's last decimal place; or what a float32 cannot resolve, if that is more.
fn count(column: &Column, exact: Exact, value: Micro) -> Micro {
    let last_place = || {
        Exact::new(1, exact.exponent().min(0))?
            .rounded_to(MICRO)
            .map(|place| place.max(value >> 23))
    };
    column
        .count
        .map_or_else(last_place, |count| count.rounded_to(MICRO))
        .unwrap_or(0)
        .max(1)
}
