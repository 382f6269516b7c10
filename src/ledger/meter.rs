//! One meter's ledger: its counters, and the ratios and serial number that they rest on.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    Break, Micro, Usage,
    counter::{Counter, Finding, Limits, SUSPECTS_TO_REPORT, Sample},
    to_exact,
};
use crate::{
    config::CounterLimits,
    model::{
        Basis, Cell, Column, Event, EventKind, Exact, Group, Reading, Source, Time, channel,
        time::MINUTE,
    },
};

const MICRO: i32 = -6;
const DEFAULT_MAX_KW: Micro = 2_000_000_000;
/// A direct meter's most, for each unit of CT x VT.
const MAX_KW_PER_RATIO: i64 = 10;

/// For each electrical counter that a meter has, a total that never falls.
pub type Totals = Vec<(&'static str, Micro)>;

/// New values for some of a quarter-hour's counters.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Patch {
    pub usage: [Option<Usage>; 4],
    /// Counts only with `usage[0]`.
    pub closing: Option<Micro>,
    pub squeezed: bool,
}

/// What readings have changed.
#[derive(Debug, Default)]
pub struct Entries {
    pub quarters: BTreeMap<Time, Patch>,
    /// For a counter, the breaks after a time are void. This comes before `breaks`.
    pub retractions: Vec<(usize, Time)>,
    pub breaks: Vec<Break>,
    pub events: Vec<Event>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    /// CT and VT, in millionths.
    ratios: Option<(Micro, Micro)>,
    serial: Option<String>,
    setbacks: Option<u32>,
    counters: BTreeMap<String, Counter>,
}

/// Partial counters are there to be reset, so nothing about them is suspect.
fn is_counter(channel: &str) -> bool {
    channel::group(channel) == Group::Energy && !channel.contains("_partial_")
}

impl Ledger {
    /// Judges the reading's counters, and marks in it those that are suspect.
    pub fn post(&mut self, reading: &mut Reading, limits: CounterLimits, entries: &mut Entries) {
        let shape = reading.shape.clone();
        // Values from a source that this release does not know need not be a counter's level.
        if matches!(shape.source, Source::Other(_)) {
            return;
        }
        self.follow_basis(&shape.basis, &shape.meter, reading.time, entries);
        if shape.source == Source::Initial && !shape.was_taken() {
            self.ratios = None;
            self.serial = None;
            self.rebase(EventKind::MeterReplaced);
        }
        let taken_ms = reading.time.millis() + i64::from(reading.delay_ms);
        let at = if i64::from(reading.delay_ms) <= 1000 * MINUTE {
            reading.time
        } else {
            Time::from_millis(taken_ms)
        };
        let per_hour = self.max_kw(limits);
        for (column, cell) in shape.columns.iter().zip(&mut reading.cells) {
            let Some(exact) = cell.raw().filter(|_| is_counter(&column.channel)) else {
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
            let billed = channel::ELECTRICAL
                .iter()
                .position(|billed| *billed == column.channel);
            let rollover = limits
                .rollover
                .filter(|_| billed.is_some())
                .or(column.rollover)
                .and_then(|rollover| rollover.rounded_to(MICRO));
            if !self.counters.contains_key(&column.channel) {
                self.counters
                    .insert(column.channel.clone(), Counter::default());
            }
            let Some(counter) = self.counters.get_mut(&column.channel) else {
                continue;
            };
            let mut note = |finding| {
                if let Some(index) = billed {
                    entries.add(index, &shape.meter, per_hour, finding);
                }
            };
            let trusted = counter.judge(sample, Limits { per_hour, rollover }, &mut note);
            *cell = if trusted {
                Cell::Value(exact)
            } else {
                Cell::Suspect(exact)
            };
            if billed.is_none() {
                counter.forget_history();
            }
        }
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

    fn rebase(&mut self, why: EventKind) {
        self.counters
            .values_mut()
            .for_each(|counter| counter.rebase(why));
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
            self.rebase(EventKind::RatioChanged);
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
            self.rebase(EventKind::MeterReplaced);
        }
    }

    /// How far the ledger has come.
    pub fn latest(&self) -> Option<Time> {
        self.counters.values().filter_map(Counter::latest).max()
    }

    pub fn totals(&self) -> Totals {
        let total = |channel: &&'static str| Some((*channel, self.counters.get(*channel)?.total()));
        channel::ELECTRICAL.iter().filter_map(total).collect()
    }

    /// Why a counter is not being counted, and what to do.
    pub fn trouble(&self, limits: CounterLimits) -> Option<String> {
        channel::ELECTRICAL.iter().find_map(|channel| {
            let (trusted, _) = self.counters.get(*channel)?.stuck()?;
            Some(stuck_message(
                channel,
                to_exact(trusted),
                self.max_kw(limits),
            ))
        })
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

fn stuck_message(channel: &str, trusted: Exact, max_kw: Micro) -> String {
    format!(
        "{channel} has not been trusted for {SUSPECTS_TO_REPORT} readings or more, since it stood at {trusted}. If the load can exceed {} kW, \
         raise `max_kw` and run `meterlog db rebuild`; if the meter was swapped, run `meterlog meter replace`; else check the meter",
        to_exact(max_kw)
    )
}

impl Entries {
    fn add(&mut self, counter: usize, meter: &str, max_kw: Micro, finding: Finding) {
        let (kind, before, after) = match finding {
            Finding::Share(share) => {
                let patch = self.quarters.entry(share.start).or_default();
                patch.usage[counter] = Some(share.usage);
                patch.squeezed |= share.squeezed;
                if counter == 0 {
                    patch.closing = share.closing;
                }
                return;
            }
            Finding::Retract(after) => {
                self.breaks
                    .retain(|found| found.counter != counter || found.after.0 <= after);
                return self.retractions.push((counter, after));
            }
            Finding::Break {
                kind,
                before,
                after,
            } => {
                self.breaks.push(Break {
                    counter,
                    kind,
                    before,
                    after,
                });
                (kind, before, after)
            }
            Finding::Note {
                kind,
                before,
                after,
            } => (kind, before, after),
        };
        let channel = channel::ELECTRICAL[counter];
        let from = to_exact(before.1);
        let to = to_exact(after.1);
        let message = match kind {
            EventKind::CounterRollover => {
                format!("{channel} rolled over from {from} to {to}; the step counts in full")
            }
            EventKind::CounterReset | EventKind::CounterJump => {
                format!(
                    "{channel} went from {from} to {to} and goes on from there; the energy between is unknown. After a swap, `meterlog meter replace` recovers it"
                )
            }
            EventKind::CounterGlitch => {
                format!("{channel} read {to} after {from}, and came back; nothing is lost")
            }
            EventKind::CounterSpike => {
                format!(
                    "{channel} is back at {to}, so its rise to {from} was false and is taken back"
                )
            }
            EventKind::CounterSuspect => stuck_message(channel, from, max_kw),
            // These have one event for the whole meter.
            _ => return,
        };
        self.events.push(
            Event::new(kind, Some(meter), after.0, message)
                .with("channel", channel)
                .with("before", from)
                .with("after", to),
        );
    }
}
