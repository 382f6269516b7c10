//! The channels that meters give no value for, with one event when that begins.

use std::collections::BTreeMap;

use super::{Absence, Action};
use crate::model::{Cell, Event, EventKind, Reading, Time, time::DAY};

/// A power factor that is NaN whenever the load is off is news only once in this time.
const QUIET_TIME: i64 = DAY;

#[derive(Default)]
pub struct Absences {
    by_meter: BTreeMap<String, Vec<Absence>>,
}

impl Absences {
    pub fn new(absences: Vec<Absence>) -> Self {
        let mut by_meter = BTreeMap::<_, Vec<_>>::new();
        for absence in absences {
            by_meter
                .entry(absence.meter.clone())
                .or_default()
                .push(absence);
        }
        Self { by_meter }
    }

    pub fn see(&mut self, reading: &Reading, time: Time) -> Vec<Action> {
        let meter = reading.meter();
        let mut actions = Vec::new();
        if !reading.cells.contains(&Cell::Absent) && !self.by_meter.contains_key(meter) {
            return actions;
        }
        let absences = self.by_meter.entry(meter.to_owned()).or_default();
        for (column, cell) in reading.columns() {
            let known = absences
                .iter()
                .position(|absence| absence.channel == column.channel);
            let is_over = cell != Cell::Absent;
            let told = match known.map(|at| &absences[at]) {
                None if is_over => continue,
                Some(known) if known.is_over == is_over => continue,
                Some(known) if is_over || (time - known.told).abs() < QUIET_TIME => known.told,
                _ => {
                    actions.push(Action::AddEvent(event(meter, &column.channel, time)));
                    time
                }
            };
            let absence = Absence {
                meter: meter.to_owned(),
                channel: column.channel.clone(),
                told,
                is_over,
            };
            actions.push(Action::SaveAbsence(absence.clone()));
            match known {
                Some(at) => absences[at] = absence,
                None => absences.push(absence),
            }
        }
        actions
    }
}

fn event(meter: &str, channel: &str, time: Time) -> Event {
    let message = format!(
        "the meter refuses {channel}, or marks it as absent or overflowing; it is left out of the readings until it has a value"
    );
    Event::new(EventKind::ChannelUnavailable, Some(meter), time, message).with("channel", channel)
}
