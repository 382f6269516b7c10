//! Tells two meters that have traded places from one that was replaced or given other ratios.
//!
//! After a replug, the adapters of `bakery` and `garage` have each other's names. `bakery` now shows
//! the serial number that `garage` is known by, so its readings are refused, and `garage`'s likewise.
//! Had it shown a number that no other meter has, it would have been replaced, and be logged on.

use std::collections::BTreeMap;

use super::{
    Action,
    marks::{Clue, KnownMeter, Marks, Taker},
};
use crate::model::{Basis, Cause, Event, EventKind, Miss, Time};

/// Ratios are weak evidence, since many meters share them: a meter waits only so many seconds for
/// the one whose ratios it has taken. A job's cached ratios are outdated by then too.
const LONGEST_WAIT: i64 = 60;

pub struct Verdict {
    /// Why the reading must not be stored under this meter's name.
    pub refusal: Option<Miss>,
    pub actions: Vec<Action>,
}

#[derive(Default)]
pub struct Swaps {
    meters: BTreeMap<String, KnownMeter>,
}

impl Swaps {
    pub fn new(meters: BTreeMap<String, KnownMeter>) -> Self {
        Self { meters }
    }

    pub fn knows(&self, meter: &str) -> bool {
        self.meters.contains_key(meter)
    }

    pub fn introduce(&mut self, meter: &str, known: KnownMeter) -> Action {
        self.meters.insert(meter.to_owned(), known.clone());
        Action::SaveKnownMeter(meter.to_owned(), known)
    }

    /// The meters whose readings are refused.
    pub fn doubted(&self) -> impl Iterator<Item = &str> {
        let doubted = self
            .meters
            .iter()
            .filter(|(_, known)| known.shown.is_some());
        doubted.map(|(meter, _)| meter.as_str())
    }

    /// Someone vouches that each meter is where it belongs now.
    pub fn accept_all(&mut self) -> Vec<Action> {
        let doubted = Vec::from_iter(self.doubted().map(str::to_owned));
        let accept = |meter: &String| {
            let shown = self.meters[meter].shown.clone();
            self.introduce(meter, KnownMeter::new(shown.map(|(marks, _)| marks)))
        };
        doubted.iter().map(accept).collect()
    }

    /// The logger itself has set the meter's ratios.
    pub fn follow_write(&mut self, meter: &str, basis: &Basis) -> Option<Action> {
        let known = self
            .meters
            .get(meter)
            .filter(|known| known.shown.is_none())?;
        let mut own = known.own.clone()?;
        own.ratios = Marks::of(basis).ratios;
        let known = KnownMeter {
            own: Some(own),
            ..known.clone()
        };
        Some(self.introduce(meter, known))
    }

    /// Judges a reading's marks. Only meters that are still polled can be swapped with.
    pub fn see(
        &mut self,
        meter: &str,
        basis: &Basis,
        time: Time,
        is_polled: impl Fn(&str) -> bool,
    ) -> Verdict {
        let marks = Marks::of(basis);
        let before = self.meters.get(meter).cloned().unwrap_or_default();
        let mut known = before.clone();
        let mut actions = Vec::new();
        let mut refusal = None;
        // A meter that is read for the first time may have taken a known one's adapter.
        let none = Marks::default();
        let first = marks.serial.is_some().then_some(&none);
        match before.own.as_ref().or(first).filter(|own| **own != marks) {
            None => {
                known.own = Some(marks);
                known.shown = None;
                known.confirmed = Some(time);
                known
                    .takers
                    .retain(|taker| time - taker.time <= LONGEST_WAIT);
            }
            Some(own) => {
                let same = before.shown.as_ref().filter(|(shown, _)| *shown == marks);
                let change = Change {
                    meter,
                    own,
                    is_first: before.own.is_none(),
                    marks,
                    since: same.map_or(time, |(_, since)| *since),
                };
                actions.extend(self.doubt_takers(&change, &mut known.takers, time));
                refusal = self.objection(&change, time, &is_polled);
                if refusal.is_some() {
                    known.shown = Some((change.marks, change.since));
                } else {
                    actions.extend(self.note_taker(&change, time));
                    known.own = Some(change.marks.or(own));
                    if known.own.as_ref() == Some(&change.marks) || change.marks.ratios.is_some() {
                        known.confirmed = Some(time);
                    }
                    known.shown = None;
                }
            }
        }
        known.is_told &= refusal.is_some();
        if let Some(Objection {
            message,
            partner,
            is_swap: true,
        }) = &refusal
            && !std::mem::replace(&mut known.is_told, true)
        {
            let event = Event::new(EventKind::MeterSwapped, Some(meter), time, message);
            actions.push(Action::AddEvent(event.with("other_meter", partner)));
        }
        if !known.is_stored_as(&before) {
            actions.push(Action::SaveKnownMeter(meter.to_owned(), known.clone()));
        }
        self.meters.insert(meter.to_owned(), known);
        let refusal = refusal.map(|Objection { message, .. }| Miss {
            cause: Cause::BadValue,
            message,
        });
        Verdict { refusal, actions }
    }

    /// Takes back the belief in those that took this meter's marks, if it now has theirs.
    fn doubt_takers(
        &mut self,
        change: &Change<'_>,
        takers: &mut Vec<Taker>,
        now: Time,
    ) -> Vec<Action> {
        let is_partner = |taker: &mut Taker| change.marks.clue(change.own, &taker.former).is_some();
        let mut actions = Vec::new();
        for taker in takers.extract_if(.., is_partner) {
            let Some(taken) = self
                .meters
                .get(&taker.meter)
                .and_then(|known| known.own.clone())
            else {
                continue;
            };
            if change.is_first || taken.clue(&taker.former, change.own).is_some() {
                actions.push(Action::AddEvent(misfiled(&taker, change.meter, now)));
                let known = KnownMeter {
                    shown: Some((taken, taker.time)),
                    is_told: true,
                    ..KnownMeter::new(Some(taker.former))
                };
                actions.push(self.introduce(&taker.meter, known));
            }
        }
        actions
    }

    fn note_taker(&mut self, change: &Change<'_>, time: Time) -> Vec<Action> {
        let mut actions = Vec::new();
        let is_replaced = change
            .own
            .serial
            .as_ref()
            .zip(change.marks.serial.as_ref())
            .is_some_and(|(old, new)| old != new);
        for (name, other) in &mut self.meters {
            // A new serial number may be that of a meter which has yet to be read.
            let is_owner = change.clue(other).is_some() || (is_replaced && other.own.is_none());
            if name != change.meter && is_owner {
                other.takers.retain(|taker| taker.meter != change.meter);
                other.takers.push(Taker {
                    meter: change.meter.to_owned(),
                    former: change.own.clone(),
                    time,
                });
                actions.push(Action::SaveKnownMeter(name.clone(), other.clone()));
            }
        }
        actions
    }

    fn objection(
        &self,
        change: &Change<'_>,
        now: Time,
        is_polled: impl Fn(&str) -> bool,
    ) -> Option<Objection> {
        let mut wait = None;
        for (name, other) in self.meters.iter().filter(|(name, _)| *name != change.meter) {
            let shown_serial = other
                .shown
                .as_ref()
                .and_then(|(marks, _)| marks.serial.as_ref());
            // Where one of the two has no serial number, or was never read, only one side of the swap shows.
            let is_claimed = shown_serial.is_some()
                && shown_serial == change.own.serial.as_ref()
                && (change.marks.serial.is_none() || other.own.is_none());
            let clue = change.clue(other);
            if (clue.is_none() && !is_claimed) || !is_polled(name) {
                continue;
            }
            let is_strong = clue == Some(Clue::Serial) && change.own.serial.is_some();
            let has_waited = (now - change.since).abs() >= LONGEST_WAIT;
            let is_evident = is_strong || (clue == Some(Clue::Serial) && has_waited);
            // Shown by both at once, the marks do not tell them apart. A serial number that was read before the change proves nothing.
            let proven_from = change.since + if is_strong { LONGEST_WAIT } else { 0 };
            let is_shared = other.confirmed >= Some(proven_from);
            let what = match (clue, &change.marks.serial, change.marks.ratios) {
                (Some(Clue::Ratios), _, Some((ct, vt))) => format!("ratios {ct} x {vt}"),
                (_, serial, _) => {
                    format!("serial number {}", serial.as_deref().unwrap_or_default())
                }
            };
            let objection = |message, is_swap| {
                Some(Objection {
                    message,
                    partner: name.clone(),
                    is_swap,
                })
            };
            if is_claimed {
                return objection(
                    swapped(&format!("meter {name} now has its serial number")),
                    true,
                );
            } else if other.shown.is_some() || (is_evident && !is_shared) {
                return objection(
                    swapped(&format!("it now has the {what} of meter {name}")),
                    true,
                );
            } else if !is_shared && !has_waited {
                let message = format!(
                    "it now has the {what} of meter {name}, which may be a swap; a running logger settles \
                     that within a minute and a slot, and does not log it meanwhile"
                );
                wait = objection(message, false);
            }
        }
        wait
    }
}

struct Objection {
    message: String,
    partner: String,
    /// Otherwise the meter only waits for its partner's next reading.
    is_swap: bool,
}

/// A meter shows other marks than its own.
struct Change<'a> {
    meter: &'a str,
    own: &'a Marks,
    /// Then `own` is empty, and ratios tell nothing.
    is_first: bool,
    marks: Marks,
    since: Time,
}

impl Change<'_> {
    fn clue(&self, other: &KnownMeter) -> Option<Clue> {
        let clue = self.marks.clue(self.own, other.own.as_ref()?)?;
        (!self.is_first || clue == Clue::Serial).then_some(clue)
    }
}

fn misfiled(taker: &Taker, partner: &str, now: Time) -> Event {
    let message = format!(
        "meter {} seems to have been swapped with {partner} since {}, so what was logged and billed for it since then \
         may be that one's; check both displays",
        taker.meter, taker.time
    );
    let event = Event::new(EventKind::MeterSwapped, Some(&taker.meter), now, message);
    event
        .with("other_meter", partner)
        .with("since", taker.time)
        .into_loss()
}

fn swapped(evidence: &str) -> String {
    format!(
        "{evidence}, so the two seem to be swapped, and its readings are refused. Put the adapters, cables or \
         addresses right; names in /dev/serial/by-path stay with their sockets. Only if each meter now measures \
         what its name says, accept that with `meterlog status --acknowledge`"
    )
}

#[cfg(test)]
mod tests;
