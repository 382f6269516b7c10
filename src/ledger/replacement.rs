//! A swap of meters, as the installer reports it.

use std::sync::Arc;

use crate::model::{Basis, Cell, Column, Event, EventKind, Exact, Reading, Shape, Source, Time};

/// For one counter: the old meter's last reading and the new one's first.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Replacement {
    pub channel: String,
    pub last: Exact,
    pub first: Exact,
}

impl Replacement {
    /// The two readings that carry a swap, and its event.
    pub fn records(counters: &[Self], meter: &str, time: Time) -> ([Reading; 2], Event) {
        let reading = |source, value: fn(&Self) -> Exact| {
            let columns = counters
                .iter()
                .map(|counter| Column::plain(&counter.channel))
                .collect();
            let shape = Arc::new(Shape {
                meter: meter.to_owned(),
                job: "replace".to_owned(),
                source,
                basis: Basis::default(),
                columns,
            });
            Reading {
                shape,
                time,
                delay_ms: 0,
                cells: counters
                    .iter()
                    .map(|counter| Cell::Value(value(counter)))
                    .collect(),
            }
        };
        let told: Vec<String> = counters
            .iter()
            .map(
                |Self {
                     channel,
                     last,
                     first,
                 }| format!("{channel} ended at {last} and starts at {first}"),
            )
            .collect();
        let mut event = Event::new(
            EventKind::MeterReplaced,
            Some(meter),
            time,
            format!("the meter was replaced: {}", told.join("; ")),
        );
        if let Some(main) = counters.first() {
            event = event.with("final", main.last).with("initial", main.first);
        }
        (
            [
                reading(Source::Final, |counter| counter.last),
                reading(Source::Initial, |counter| counter.first),
            ],
            event,
        )
    }
}

/// Finds a swap in readings that were taken before anyone reported it.
pub struct SwapFinder<'a> {
    replacement: &'a Replacement,
    previous: Option<(Time, Exact)>,
    found: Option<Time>,
}

impl<'a> SwapFinder<'a> {
    pub fn new(replacement: &'a Replacement) -> Self {
        Self {
            replacement,
            previous: None,
            found: None,
        }
    }

    /// Takes the readings in order of time.
    pub fn see(&mut self, time: Time, value: Exact) {
        if value.is_zero() {
            return;
        }
        let Replacement { last, first, .. } = *self.replacement;
        let [last, first, now] = [last, first, value].map(Exact::to_f64);
        let fits_old = |value: f64| value < last + 1.0;
        if let Some((earlier, before)) = self.previous.replace((time, value)) {
            let before = before.to_f64();
            let is_swap = fits_old(before)
                && now >= first
                && (now < before || (first > last && !fits_old(now)));
            // Back near the old meter's end, what looked like the swap was a glitch.
            let is_back = fits_old(now)
                && (last - now < now - first || now < first)
                && now - before > last - now;
            if is_swap && (now - first < last - now || !fits_old(now)) {
                self.found = Some(earlier + (time - earlier) / 2);
            } else if is_back || (first > last && fits_old(now)) {
                self.found = None;
            }
        }
    }

    /// Midway between the old meter's last reading and the new one's first; none if only the old one was read.
    pub fn time(&self) -> Option<Time> {
        self.found
    }
}
