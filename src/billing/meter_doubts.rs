//! The doubts that one meter raises.

use rust_decimal::Decimal;

use super::{account::Witness, load::past, local::Local, number::Number, statement::Doubt};
use crate::{
    ledger::{Micro, Quality},
    model::{
        DoubtCode, EventKind, Time,
        channel::{self, ACTIVE_EXPORT},
    },
    tree::Track,
};

/// A count may be worth a twentieth of the peak.
const COUNTS_IN_A_PEAK: i64 = 20;

impl Witness<'_> {
    fn billed(&self) -> &Track {
        &self.counters[0].1
    }

    fn minute(&self, time: Time) -> String {
        Local::new(time, self.zone).minute()
    }

    fn is_hidden(&self) -> bool {
        self.shown != self.meter
    }

    fn name(&self) -> String {
        match self.is_hidden() {
            true => format!("one of the meters that {} is worked out from", self.shown),
            false => format!("meter {}", self.shown),
        }
    }

    /// `figures` are left out if they may be a neighbour's.
    fn doubt(&self, code: DoubtCode, what: &str, figures: String, advice: &str) -> Doubt {
        let figures = if self.is_hidden() {
            String::new()
        } else {
            figures
        };
        Doubt::new(code, Some(self.shown), format!("{what}{figures}. {advice}"))
    }
}

/// The doubts about how much the meter counted. Neighbours who split by use share these.
pub fn of_energy(witness: &Witness<'_>) -> Vec<Doubt> {
    let mut doubts = Vec::from_iter(missing(witness));
    doubts.extend(unlikely_gap(witness));
    doubts.extend(breaks(witness));
    let name = witness.name();
    doubts.extend(witness.swapped.first().map(|time| {
        let what = format!(
            "From {} to {}, the readings of {name} may be another meter's, since the two seem to have been swapped",
            witness.minute(time.from),
            witness.minute(time.to)
        );
        witness.doubt(DoubtCode::Swapped, &what, String::new(), "Compare both displays with `meterlog events`.")
    }));
    if witness.is_being_derived {
        let what = format!("The intervals of {name} are being derived again");
        let advice = "Bill again once `meterlog status` no longer says so.";
        doubts.push(witness.doubt(DoubtCode::BeingDerived, &what, String::new(), advice));
    }
    doubts
}

/// The same doubt, for those who share a pool with the meter's tenant.
pub fn of_neighbours(code: DoubtCode, pool: &str, end: Local) -> Doubt {
    let message = match code {
        DoubtCode::Unfinished => format!(
            "Pool {pool} is split by the use up to {}, which is not known yet. Bill again after that day.",
            end.last_day()
        ),
        _ => format!(
            "Pool {pool} is split by its tenants' use up to {}, and some of that is unknown or in doubt. The statement of \
             the tenant concerned names the meter; settle that first.",
            end.last_day()
        ),
    };
    Doubt::new(code, None, message)
}

fn missing(witness: &Witness<'_>) -> Option<Doubt> {
    let is_unknown = |quarter: &usize| {
        let mut others = witness.counters[1..].iter().map(|(_, track)| track);
        !witness.billed().quality(*quarter).is_known()
            || others.any(|it| !it.lacks(*quarter) && !it.quality(*quarter).is_known())
    };
    let mut unknown = past(witness.span, witness.now).filter(is_unknown);
    let first = witness.minute(witness.span.quarter_start(unknown.next()?));
    let count = match unknown.count() {
        0 => "1 quarter-hour is".to_owned(),
        more => format!("{} quarter-hours are", more + 1),
    };
    let advice = if witness.counters[0].0 == ACTIVE_EXPORT && witness.billed().quarters.is_empty() {
        "It has no export counter; if it is wired the other way, give the pool `counter = \"active_import_kwh\"`."
    } else {
        "Import a reading from before and after that time, record a swap with `meterlog meter replace`, or give the \
         meter's `from` and `to`."
    };
    let what = format!(
        "{count} wholly or partly unknown on {}, from {first}; only the known energy is counted",
        witness.name()
    );
    Some(witness.doubt(DoubtCode::Missing, &what, String::new(), advice))
}

/// A meter swapped during a long gap for one with a higher counter looks like consumption.
fn unlikely_gap(witness: &Witness<'_>) -> Option<Doubt> {
    let limit = witness.believable?;
    let track = witness.billed();
    let mut estimates = track
        .stretches
        .iter()
        .cloned()
        .flatten()
        // Imported intervals have no level that a swap could have moved.
        .filter(|it| track.quarters[*it].is_none_or(|it| it.closing.is_some()))
        .map(|it| (it, track.energy_in(it..it + 1)));
    let (quarter, energy) = estimates.find(|(_, energy)| *energy > limit)?;
    let what = format!(
        "In a gap at {}, {} averaged over twice its highest measured quarter-hour",
        witness.minute(witness.span.quarter_start(quarter)),
        witness.name()
    );
    let figures = format!(
        ", at {} kW",
        Number::of_micro(energy.saturating_mul(4)).shown()
    );
    let advice = "Check the readings on either side; it may have been swapped, which `meterlog meter replace` records.";
    Some(witness.doubt(DoubtCode::ImplausibleGap, &what, figures, advice))
}

/// One doubt for each kind, about the first of it.
fn breaks(witness: &Witness<'_>) -> Vec<Doubt> {
    let first = |kind| {
        witness
            .counters
            .iter()
            .flat_map(|(_, track)| &track.breaks)
            .find(|it| it.kind == kind)
    };
    let name = witness.name();
    let stalled = first(EventKind::CounterStalled).map(|it| {
        let what = format!(
            "A counter of {name} stood still under load from {}, so its use from then on is estimated or unknown",
            witness.minute(it.before.0)
        );
        let advice = "Check the meter's display, and have it replaced if that stands still too.";
        witness.doubt(DoubtCode::Stalled, &what, String::new(), advice)
    });
    let untimed = first(EventKind::UntimedStep).map(|it| {
        let what = format!(
            "Across a restart at {} on a clock that nobody vouched for, {name} counted more than that clock's time allows",
            witness.minute(it.after.0)
        );
        let figures = format!(": {} kWh", Number::of_micro(it.after.1 - it.before.1).shown());
        let advice = "Find out how long the logger was off; `meterlog db retime` moves readings to their true time.";
        witness.doubt(DoubtCode::ImplausibleGap, &what, figures, advice)
    });
    let misfit = first(EventKind::IntervalsMisfit).map(|it| {
        let what = format!(
            "From {} to {}, the imported intervals of {name} do not fit what its counter advanced",
            witness.minute(it.before.0),
            witness.minute(it.after.0)
        );
        let figures = format!(", from {} to {}", Number::of_micro(it.before.1).shown(), Number::of_micro(it.after.1).shown());
        let advice = "Check both readings and their times, and that the file is this meter's; `meterlog import --undo` takes back the wrong one.";
        witness.doubt(DoubtCode::ImplausibleGap, &what, figures, advice)
    });
    stalled.into_iter().chain(untimed).chain(misfit).collect()
}

pub fn far_edge(witness: &Witness<'_>) -> Option<Doubt> {
    let edges = Vec::from_iter(witness.far_edges.iter().map(|edge| witness.minute(*edge)));
    let what = format!(
        "There is no reading of {} within three days of {}",
        witness.name(),
        edges.join(" or ")
    );
    let advice = "Import one from near that time, or bill from reading to reading with `cycle = \"readings\"`.";
    (!edges.is_empty())
        .then(|| witness.doubt(DoubtCode::EstimatedEdge, &what, String::new(), advice))
}

/// The largest power of ten that divides every measured quarter-hour. None if they are all 0, or it is below `least`.
fn apparent_count(track: &Track, least: impl Fn(Micro) -> bool) -> Option<Micro> {
    let usages = track.quarters.iter().flatten().map(|quarter| quarter.usage);
    let mut measured = usages
        .filter(|it| it.quality == Quality::Measured && it.energy != 0)
        .peekable();
    let mut count: Micro = 10i64.pow(measured.peek()?.energy.unsigned_abs().ilog10());
    for usage in measured {
        while usage.energy % count != 0 {
            count /= 10;
        }
        if !least(count) {
            return None;
        }
    }
    Some(count)
}

/// With steps of 1 kWh, a steady 5 kW shows as 4, 4, 4 and 8 kW.
pub fn coarse_counter(witness: &Witness<'_>, peak_kw: Number) -> Option<Doubt> {
    let worth = |count: Micro| {
        Number::of_micro(count.saturating_mul(4))
            .0
            .saturating_mul(witness.factor.abs())
    };
    let is_coarse = |count: Micro| worth(count) > peak_kw.0 / Decimal::from(COUNTS_IN_A_PEAK);
    let count = witness
        .count
        .or_else(|| apparent_count(witness.billed(), is_coarse))?;
    (is_coarse(count) && !peak_kw.is_zero()).then(|| {
        let what = format!(
            "One count of {} is {} kWh, which moves the peak of {} kW by {} kW",
            witness.name(),
            Number::of_micro(count).shown(),
            peak_kw.shown(),
            Number(worth(count)).shown()
        );
        let advice = "Use a meter with a finer counter or a tariff without demand, or agree on it with the tenant and \
                      add `coarse_counter` to its `accept`.";
        witness.doubt(DoubtCode::CoarseCounter, &what, String::new(), advice)
    })
}

/// The subtracted meters that lack a counter which is priced, and which advanced on another meter.
pub fn lacking(witnesses: &[Witness<'_>], priced: &str) -> Vec<Doubt> {
    fn counter<'a>(witness: &'a Witness<'_>, channel: &str) -> Option<&'a Track> {
        witness
            .counters
            .iter()
            .find(|(name, _)| *name == channel)
            .map(|(_, track)| &**track)
    }
    let has_advanced = witnesses
        .iter()
        .filter_map(|it| counter(it, priced))
        .any(Track::has_advanced);
    let lacks = |witness: &&Witness<'_>| {
        let is_lacking = |track: &Track| {
            past(witness.span, witness.now).any(|it| track.lacks(it) && !witness.billed().lacks(it))
        };
        let counts_others = witness.counters[1..]
            .iter()
            .any(|(name, _)| *name == priced);
        has_advanced
            && witness.factor.is_sign_negative()
            && counts_others
            && counter(witness, priced).is_some_and(is_lacking)
    };
    let doubt = |witness: &Witness<'_>| {
        let what = format!(
            "The {} of the tenant are not known, since {} is subtracted and has no {priced}, so their charge is left out",
            if priced == ACTIVE_EXPORT {
                "exported kWh"
            } else {
                channel::unit(priced)
            },
            witness.name()
        );
        let advice =
            "Import that counter's readings, or give the tenant a tariff without this charge.";
        witness.doubt(DoubtCode::LacksCounter, &what, String::new(), advice)
    };
    witnesses.iter().filter(lacks).map(doubt).collect()
}
