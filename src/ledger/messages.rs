//! What the ledger tells people about a counter.

use super::{
    Break, Micro,
    counter::{SUSPECTS_TO_REPORT, Trouble},
    to_exact,
};
use crate::model::{
    Event, EventKind, Time,
    channel::{self, CounterKind},
};

/// `per_hour` is the most that the counter may advance.
pub fn trouble(channel: &str, trouble: &Trouble, per_hour: Micro) -> String {
    match *trouble {
        Trouble::Suspect { trusted } => stuck(channel, trusted, per_hour),
        Trouble::Stalled { since } => stalled(channel, since),
        Trouble::Waiting { until } => format!(
            "{channel} has a reading at {until}, so all that it counts until then is booked there. If a wrong clock \
             stamped that, move those records with `meterlog db retime`"
        ),
    }
}

fn stalled(channel: &str, (time, level): (Time, Micro)) -> String {
    format!(
        "{channel} has stood at {} since {time}, though the meter's own power shows a load; what was used is unknown \
         until it moves. Check the meter, and if it must be swapped, run `meterlog meter replace`",
        to_exact(level)
    )
}

fn stuck(channel: &str, trusted: Micro, per_hour: Micro) -> String {
    let (what, unit, key) = match channel::counter_kind(channel) {
        Some(CounterKind::Volume) => ("flow", "m³ an hour", "max_m3_per_hour"),
        _ => ("load", "kW", "max_kw"),
    };
    format!(
        "{channel} has not been trusted for {SUSPECTS_TO_REPORT} readings or more, since it stood at {}. \
         If the {what} can exceed {} {unit}, raise `{key}` and run `meterlog db rebuild`; if the meter \
         was swapped, run `meterlog meter replace`; else check the meter",
        to_exact(trusted),
        to_exact(per_hour)
    )
}

/// None for a swap or a change of ratio, which have one event for the whole meter.
pub fn event(meter: &str, channel: &str, per_hour: Micro, found: &Break) -> Option<Event> {
    let from = to_exact(found.before.1);
    let to = to_exact(found.after.1);
    let message = match found.kind {
        EventKind::CounterRollover => {
            format!("{channel} rolled over from {from} to {to}; the step counts in full")
        }
        EventKind::CounterReset | EventKind::CounterJump => format!(
            "{channel} went from {from} to {to} and goes on from there; the energy between is unknown. \
             After a swap, `meterlog meter replace` recovers it"
        ),
        EventKind::CounterGlitch => {
            format!("{channel} read {to} after {from}, and came back; nothing is lost")
        }
        EventKind::CounterSpike => {
            format!("{channel} is back at {to}, so its rise to {from} was false and is taken back")
        }
        EventKind::CounterSuspect => stuck(channel, found.before.1, per_hour),
        EventKind::CounterStalled => stalled(channel, found.before),
        _ => return None,
    };
    let event = Event::new(found.kind, Some(meter), found.after.0, message);
    Some(
        event
            .with("channel", channel)
            .with("before", from)
            .with("after", to),
    )
}
