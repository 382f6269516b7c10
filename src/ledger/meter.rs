//! One meter's ledger: its counters, and the ratios and serial number that they rest on.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    Break, Entries, Micro,
    counter::{Counter, Finding, Limits, Sample},
    messages, to_exact,
};
use crate::{
    config::CounterLimits,
    model::{
        Basis, Cell, Column, Event, EventKind, Exact, Reading, Shape, Source, Time,
        channel::{self, CounterKind},
        time::MINUTE,
    },
};

/// The version of the rules below. Raise it when the same readings would give other intervals: the
/// logger then derives every meter's history again. Version 1 kept only the electrical counters.
pub const RULES: i64 = 2;
/// From this version on, the same readings and settings give the same electrical intervals as today.
pub const SAME_ELECTRICAL_RULES_SINCE: i64 = 1;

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
    ratios: Option<(Micro, Micro)>,
    serial: Option<String>,
    setbacks: Option<u32>,
    counters: BTreeMap<String, Counter>,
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
    /// Judges the reading's counters, and marks in it those that are suspect.
    pub fn post(&mut self, reading: &mut Reading, limits: CounterLimits, entries: &mut Entries) {
        let shape = &*reading.shape;
        // Values from a source that this release does not know need not be a counter's level.
        if matches!(shape.source, Source::Other(_)) {
            return;
        }
        self.follow_basis(&shape.basis, &shape.meter, reading.time, entries);
        if shape.source == Source::Initial && !shape.was_taken() {
            self.follow_swap(shape);
        }
        let taken_ms = reading.time.millis() + i64::from(reading.delay_ms);
        let at = if i64::from(reading.delay_ms) <= 1000 * MINUTE {
            reading.time
        } else {
            Time::from_millis(taken_ms)
        };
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
            let limits = self.limits_of(column, limits);
            let name = column.channel.as_str();
            let trusted = with_entry(&mut entries.counters, name, |changes| {
                let mut tell = |found: &Break| {
                    entries.events.extend(messages::event(
                        &shape.meter,
                        name,
                        limits.per_hour,
                        found,
                    ))
                };
                let mut note = |finding| match finding {
                    Finding::Share((start, quarter)) => changes.put(start, quarter),
                    Finding::Retract(after) => changes.retract(after),
                    Finding::Note {
                        kind,
                        before,
                        after,
                    } => tell(&Break {
                        kind,
                        before,
                        after,
                    }),
                    Finding::Break {
                        kind,
                        before,
                        after,
                    } => {
                        let found = Break {
                            kind,
                            before,
                            after,
                        };
                        tell(&found);
                        changes.breaks.push(found);
                    }
                };
                with_entry(&mut self.counters, name, |counter| {
                    counter.judge(sample, limits, &mut note)
                })
            });
            *cell = if trusted {
                Cell::Value(exact)
            } else {
                Cell::Suspect(exact)
            };
        }
    }

    fn limits_of(&self, column: &Column, limits: CounterLimits) -> Limits {
        let rollover = limits
            .rollover
            .filter(|_| channel::ELECTRICAL.contains(&column.channel.as_str()))
            .or(column.rollover);
        Limits {
            per_hour: self.most_per_hour(&column.channel, limits),
            rollover: rollover.and_then(|rollover| rollover.rounded_to(MICRO)),
        }
    }

    fn most_per_hour(&self, channel: &str, limits: CounterLimits) -> Micro {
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
        let (name, (trusted, _)) = self
            .counters
            .iter()
            .filter_map(|(name, counter)| Some((name, counter.stuck()?)))
            .min_by_key(|(name, _)| channel::display_order(name))?;
        Some(messages::stuck(
            name,
            trusted,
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
