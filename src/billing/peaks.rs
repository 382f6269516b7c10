//! The highest window of a load, in kW or kVA.

use super::{load::Load, timetable::Timetable};
use crate::{
    config::billing::{Charge, Per},
    ledger::Quality,
    tree::{MICRO, Quarters, Weighted},
};

const QUARTERS_PER_HOUR: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Highest {
    /// As a rate an hour.
    pub power: Weighted,
    /// The first of its window.
    pub quarter: usize,
    pub is_estimated: bool,
}

#[derive(Default)]
pub struct Peaks {
    /// The earliest of the highest. A window that is unknown, or in which the clock stepped back, sets none.
    pub highest: Option<Highest>,
    pub highest_measured: Option<Weighted>,
    /// Of the windows that have ended.
    pub windows: usize,
    pub unmeasured: usize,
}

/// Of every quarter-hour, in kW. `past` is how many have ended.
pub fn of_load(load: &Load, past: usize) -> Peaks {
    search(
        load,
        (0..load.import.energy.len()).map(|it| it..it + 1),
        1,
        false,
        past,
    )
}

/// Of the clock's windows that lie wholly in a charge's times. One that an end of the load cuts short counts with what it has.
pub fn of_charge(
    load: &Load,
    charge: &Charge,
    runs: &[Quarters],
    table: &Timetable,
    past: usize,
) -> Peaks {
    let size = charge.window.quarters();
    let length = table.moments.len();
    let windows = runs.iter().flat_map(|run| {
        let window = move |start: usize| {
            let offset = usize::from(table.moments[start].slot) % size;
            let end = (start + size - offset).min(length);
            ((offset == 0 || start == 0) && end <= run.end).then_some(start..end)
        };
        run.clone().filter_map(window)
    });
    search(load, windows, size, charge.per == Per::Kva, past)
}

fn search(
    load: &Load,
    windows: impl Iterator<Item = Quarters>,
    size: usize,
    is_apparent: bool,
    past: usize,
) -> Peaks {
    let reactive = load.reactive().filter(|_| is_apparent);
    let hourly = (QUARTERS_PER_HOUR / size) as Weighted;
    let mut peaks = Peaks::default();
    for window in windows {
        let mut mark = load.import.marks[window.start];
        let mut active = 0;
        let mut kvar = 0;
        for quarter in window.clone() {
            mark = mark.and(load.import.marks[quarter]);
            active += load.import.demand(quarter) * hourly;
            if let Some(flow) = reactive {
                mark = mark.and(flow.marks[quarter]);
                kvar += flow.energy[quarter] * hourly;
            }
        }
        let Some(quality) = mark.quality else {
            continue;
        };
        let is_measured = quality == Quality::Measured
            || (load.import.is_measured(&window)
                && reactive.is_none_or(|it| it.is_measured(&window)));
        peaks.windows += usize::from(window.end <= past);
        peaks.unmeasured += usize::from(window.end <= past && !is_measured);
        if !quality.is_known() || mark.squeezed {
            continue;
        }
        let power = if kvar > 0 {
            hypotenuse(active.max(0), kvar)
        } else {
            active
        };
        if is_measured {
            peaks.highest_measured = peaks.highest_measured.max(Some(power));
        }
        if peaks.highest.is_none_or(|known| power > known.power) {
            peaks.highest = Some(Highest {
                power,
                quarter: window.start,
                is_estimated: !is_measured,
            });
        }
    }
    peaks
}

/// To a millionth of a kVA.
fn hypotenuse(a: Weighted, b: Weighted) -> Weighted {
    let squares = (a / MICRO)
        .saturating_pow(2)
        .saturating_add((b / MICRO).saturating_pow(2));
    let root = squares.isqrt();
    (root + Weighted::from(squares - root * root > root)) * MICRO
}
