//! The weighted sum of several meters, in whole numbers so that nothing is lost to rounding.
//!
//! Net first, then spread. A kiosk behind a shop's meter draws 60 kW by day, and its own meter is
//! silent for a day. The ledger spreads its energy evenly, at 25 kW. Subtracting that would leave
//! the shop 35 kW too many by day and 25 kW too few by night. So across that stretch only the
//! remainder's total is believed, and that is spread evenly.

use super::track::{Quarters, Track, runs};
use crate::{
    config::Weight,
    ledger::{Micro, Quality, Quarter, Usage},
};

/// Millionths of a kWh or kvarh, times millionths of a share.
pub type Weighted = i128;
/// One millionth of a kWh.
pub const MICRO: Weighted = 10i128.pow(Weight::PLACES);

pub type Part<'a> = (&'a Weight, &'a Track);

/// How well one quarter-hour of a sum is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mark {
    /// None where no meter has the counter.
    pub quality: Option<Quality>,
    pub squeezed: bool,
}

impl Mark {
    pub const MISSING: Self = Self {
        quality: Some(Quality::Missing),
        squeezed: false,
    };

    pub fn is_unknown(self) -> bool {
        self.quality.is_some_and(|quality| !quality.is_known())
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            quality: match (self.quality, other.quality) {
                (Some(own), Some(others)) => Some(own.and(others)),
                (own, others) => own.or(others),
            },
            squeezed: self.squeezed || other.squeezed,
        }
    }
}

/// Energy of which only the total is known.
#[derive(Clone, Debug)]
pub struct Gap {
    pub quarters: Quarters,
    pub energy: Weighted,
}

#[derive(Clone, Debug, Default)]
pub struct Flow {
    /// The known part of each quarter-hour.
    pub energy: Vec<Weighted>,
    pub marks: Vec<Mark>,
    /// Every share counts as positive here: 5 estimated kWh less a sub-meter's 2 leave 7 kWh in
    /// doubt, not 3. Empty if nothing is estimated.
    pub estimated: Vec<Weighted>,
    /// By how much a quarter-hour may be too high to count as a peak. Empty if none is.
    pub overstated: Vec<Weighted>,
    pub gaps: Vec<Gap>,
    stretches: Vec<Quarters>,
    /// As in a `Track`.
    guessed_ends: [bool; 2],
}

/// Those that overlap become one. Those that only touch have a measured edge between them.
fn joined(mut stretches: Vec<Quarters>) -> Vec<Quarters> {
    stretches.sort_by_key(|stretch| stretch.start);
    stretches.dedup_by(|later, earlier| {
        let overlaps = later.start < earlier.end;
        if overlaps {
            earlier.end = earlier.end.max(later.end);
        }
        overlaps
    });
    stretches
}

fn millionths(weight: &Weight) -> Weighted {
    let mut factor = weight.factor;
    factor.rescale(Weight::PLACES);
    factor.mantissa()
}

/// Where rounding starts from. With the counter's own level, it does not matter where a period is cut.
fn starting_level(track: &Track) -> Micro {
    track
        .quarters
        .iter()
        .flatten()
        .find_map(|it| it.opening())
        .unwrap_or(0)
}

impl Flow {
    pub fn zero(length: usize) -> Self {
        Self {
            energy: vec![0; length],
            marks: vec![Mark::default(); length],
            ..Self::default()
        }
    }

    /// Of active import, which every meter must have.
    pub fn of_import(parts: &[Part<'_>], length: usize) -> Self {
        let mut flow = Self::added(parts, length, Mark::MISSING);
        flow.discount_feeder_gaps(parts, &[]);
        flow.spread(parts);
        flow
    }

    /// Of a counter that a meter may lack.
    pub fn of_other(parts: &[Part<'_>], length: usize) -> Self {
        let mut flow = Self::added(parts, length, Mark::default());
        flow.spread(parts);
        flow
    }

    /// Import less export over all the meters: what is positive as import, and what is negative as export.
    pub fn netted(imports: &[Part<'_>], exports: &[Part<'_>], length: usize) -> [Self; 2] {
        let mut import = Self::added(imports, length, Mark::MISSING);
        let mut export = Self::added(exports, length, Mark::default());
        for quarter in 0..length {
            import.energy[quarter] -= export.energy[quarter];
            import.marks[quarter] = import.marks[quarter].and(export.marks[quarter]);
        }
        import.stretches = joined([&import.stretches[..], &export.stretches].concat());
        import.guess_ends(export.guessed_ends);
        import.discount_feeder_gaps(imports, exports);
        import.spread(&[imports, exports].concat());
        for (taken, given) in import.energy.iter_mut().zip(&mut export.energy) {
            *given = (-*taken).max(0);
            *taken = (*taken).max(0);
        }
        export.marks.clone_from(&import.marks);
        export.stretches.clone_from(&import.stretches);
        [import, export]
    }

    fn added(parts: &[Part<'_>], length: usize, absent: Mark) -> Self {
        let mut flow = Self::zero(length);
        for &(weight, track) in parts {
            flow.add(weight, track, absent);
        }
        flow.stretches = joined(std::mem::take(&mut flow.stretches));
        flow
    }

    fn add(&mut self, weight: &Weight, track: &Track, absent: Mark) {
        let factor = millionths(weight);
        let mut level = starting_level(track);
        let mut share_of = |energy: Micro| {
            let Some(fraction) = &weight.fraction else {
                return factor * Weighted::from(energy);
            };
            let held = |level: Micro| {
                let below = |bound: i128| (i128::from(level) * bound).div_euclid(Weight::WHOLE);
                below(fraction.slice.end) - below(fraction.slice.start)
            };
            let before = held(level);
            level = level.saturating_add(energy);
            (held(level) - before) * MICRO * factor.signum()
        };
        for (number, (sum, mark)) in self.energy.iter_mut().zip(&mut self.marks).enumerate() {
            let Some(Some(quarter)) = track.quarters.get(number) else {
                *mark = mark.and(if track.service.contains(&number) {
                    absent
                } else {
                    Mark::default()
                });
                continue;
            };
            *sum += share_of(quarter.usage.energy);
            *mark = mark.and(Mark {
                quality: Some(quarter.usage.quality),
                squeezed: quarter.squeezed,
            });
        }
        for number in track.stretches.iter().cloned().flatten() {
            self.estimated.resize(self.energy.len(), 0);
            self.estimated[number] +=
                (factor * Weighted::from(track.energy_in(number..number + 1))).abs();
        }
        for (number, excess) in track.overstated.iter().enumerate().filter(|_| factor > 0) {
            self.overstate(number, factor * Weighted::from(*excess));
        }
        self.stretches.extend_from_slice(&track.stretches);
        self.guess_ends(track.guessed_ends);
        self.gaps
            .extend(track.gaps.iter().map(|(quarters, energy)| Gap {
                quarters: quarters.clone(),
                energy: (factor * Weighted::from(*energy)).abs(),
            }));
    }

    fn guess_ends(&mut self, [start, end]: [bool; 2]) {
        self.guessed_ends[0] |= start;
        self.guessed_ends[1] |= end;
    }

    /// Whether nobody read the meters at the start of this quarter-hour.
    fn is_guessed(&self, edge: usize) -> bool {
        let next = self.stretches.partition_point(|it| it.end <= edge);
        (edge == 0 && self.guessed_ends[0])
            || (edge == self.marks.len() && self.guessed_ends[1])
            || self.stretches.get(next).is_some_and(|it| it.start < edge)
    }

    fn overstate(&mut self, quarter: usize, excess: Weighted) {
        self.overstated.resize(self.energy.len(), 0);
        self.overstated[quarter] += excess;
    }

    /// Now the shop's meter is silent, and the kiosk's is not. The shop's even 30 kW less the kiosk's
    /// 0 at night would be a peak that never was. So for a peak, the subtracted meters count at no
    /// less than their mean across each gap of the largest meter, which is the one that feeds them.
    fn discount_feeder_gaps(&mut self, imports: &[Part<'_>], exports: &[Part<'_>]) {
        let (subtracted, added): (Vec<Part<'_>>, Vec<Part<'_>>) =
            imports.iter().partition(|(weight, _)| weight.is_negative());
        if subtracted.is_empty() {
            return;
        }
        let size =
            |(weight, track): &&Part<'_>| millionths(weight) * Weighted::from(track.energy());
        let Some((_, feeder)) = added.iter().max_by_key(size) else {
            return;
        };
        let negative_at = |parts: &[Part<'_>], quarter: usize| -> Weighted {
            let own = parts.iter().filter(|(weight, _)| weight.is_negative());
            own.map(|(weight, track)| {
                -millionths(weight) * Weighted::from(track.energy_in(quarter..quarter + 1))
            })
            .sum()
        };
        for stretch in &feeder.stretches {
            let taken = Vec::from_iter(
                stretch
                    .clone()
                    .map(|it| negative_at(&subtracted, it) - negative_at(exports, it)),
            );
            let mean =
                taken.iter().sum::<Weighted>() / taken.len().max(1) as Weighted / MICRO * MICRO;
            for (quarter, taken) in stretch.clone().zip(taken) {
                self.overstate(quarter, (mean - taken).max(0));
            }
        }
    }

    /// Whether the sum of these quarter-hours is measured, as a half-hour's is from half-hourly readings.
    pub fn is_measured(&self, window: &Quarters) -> bool {
        let has_true_edges =
            window.len() > 1 && !self.is_guessed(window.start) && !self.is_guessed(window.end);
        window
            .clone()
            .all(|quarter| match self.marks[quarter].quality {
                None | Some(Quality::Measured) => true,
                // One that is in no stretch is estimated for another reason.
                Some(Quality::Estimated) => {
                    has_true_edges && (self.is_guessed(quarter) || self.is_guessed(quarter + 1))
                }
                Some(_) => false,
            })
    }

    /// What a quarter-hour counts as for a peak.
    pub fn demand(&self, quarter: usize) -> Weighted {
        self.energy[quarter] - self.overstated.get(quarter).unwrap_or(&0)
    }

    /// Evens out the stretches of the subtracted meters. A quarter-hour that is partly unknown stays as it is.
    fn spread(&mut self, parts: &[Part<'_>]) {
        let subtracted = parts.iter().filter(|(weight, _)| weight.is_negative());
        let stretches = joined(
            subtracted
                .flat_map(|(_, track)| track.stretches.clone())
                .collect(),
        );
        self.gaps.retain(|gap| {
            let next = stretches.partition_point(|it| it.end <= gap.quarters.start);
            stretches
                .get(next)
                .is_none_or(|it| it.start > gap.quarters.start || it.end < gap.quarters.end)
        });
        for stretch in stretches {
            let known = Vec::from_iter(stretch.clone().filter(|it| !self.marks[*it].is_unknown()));
            let total: Weighted = known.iter().map(|it| self.energy[*it]).sum();
            let count = known.len() as Weighted;
            let reached = |done: Weighted| match done == count {
                true => total,
                false => (total / count * done + total % count * done / count) / MICRO * MICRO,
            };
            for (done, quarter) in (0..).zip(known) {
                self.energy[quarter] = reached(done + 1) - reached(done);
                self.overstated
                    .get_mut(quarter)
                    .into_iter()
                    .for_each(|excess| *excess = 0);
            }
            self.gaps.push(Gap {
                quarters: stretch,
                energy: total.abs(),
            });
        }
    }

    /// Adds `other`, whose first quarter-hour is this one's `start`.
    pub fn include(&mut self, start: usize, other: &Self) {
        let moved = |quarters: &Quarters| quarters.start + start..quarters.end + start;
        for (sum, more) in self.energy[start..].iter_mut().zip(&other.energy) {
            *sum += more;
        }
        for (mark, more) in self.marks[start..].iter_mut().zip(&other.marks) {
            *mark = mark.and(*more);
        }
        for (number, more) in other.estimated.iter().enumerate() {
            self.estimated.resize(self.energy.len(), 0);
            self.estimated[start + number] += more;
        }
        for (number, excess) in other.overstated.iter().enumerate() {
            self.overstate(start + number, *excess);
        }
        self.guess_ends(other.guessed_ends);
        self.stretches.extend(other.stretches.iter().map(moved));
        self.stretches = joined(std::mem::take(&mut self.stretches));
        self.gaps.extend(other.gaps.iter().map(|gap| Gap {
            quarters: moved(&gap.quarters),
            ..*gap
        }));
    }

    pub fn blank(&mut self, quarters: &Quarters) {
        self.energy[quarters.clone()].fill(0);
        self.marks[quarters.clone()].fill(Mark::default());
        self.estimated
            .get_mut(quarters.clone())
            .unwrap_or_default()
            .fill(0);
    }

    /// Some of its quarter-hours, with other `energy` in them. Estimates and gaps keep their proportion of that.
    pub fn excerpt(&self, quarters: Quarters, energy: Vec<Weighted>) -> Self {
        let marks = self.marks[quarters.clone()].to_vec();
        let estimate = |(energy, mark): (&Weighted, &Mark)| match mark.quality {
            Some(Quality::Estimated) => energy.abs(),
            _ => 0,
        };
        let moved = |edge: usize| edge.clamp(quarters.start, quarters.end) - quarters.start;
        let gap = |gap: &Gap| {
            let own = moved(gap.quarters.start)..moved(gap.quarters.end);
            let all: Weighted = self.energy[gap.quarters.clone()].iter().sum();
            let taken: Weighted = energy[own.clone()].iter().sum();
            // Only for comparison with a limit of 5 %, so a float will do.
            let part = (gap.energy as f64 / all.abs().max(1) as f64).min(1.0);
            Gap {
                quarters: own,
                energy: (taken.abs() as f64 * part) as Weighted,
            }
        };
        let excess = |(quarter, own): (usize, &Weighted)| {
            let part = self
                .overstated
                .get(quarter)?
                .checked_mul(own / MICRO)?
                .checked_div(self.energy[quarter]);
            Some(part.unwrap_or(0).max(0) * MICRO)
        };
        Self {
            overstated: quarters.clone().zip(&energy).map_while(excess).collect(),
            estimated: energy.iter().zip(&marks).map(estimate).collect(),
            gaps: self.gaps.iter().map(gap).collect(),
            stretches: self
                .stretches
                .iter()
                .map(|it| moved(it.start)..moved(it.end))
                .filter(|it| !it.is_empty())
                .collect(),
            guessed_ends: [quarters.start, quarters.end].map(|edge| self.is_guessed(edge)),
            marks,
            energy,
        }
    }

    pub fn total(&self) -> Weighted {
        self.energy.iter().sum()
    }

    /// As a virtual meter's counter, to a millionth. `parts` are those that it was made of.
    pub(super) fn into_track(self, parts: &[Part<'_>]) -> Track {
        let narrow = |energy: Weighted| {
            (energy.div_euclid(MICRO)).clamp(Micro::MIN.into(), Micro::MAX.into()) as Micro
        };
        let start =
            |(weight, track): &Part<'_>| millionths(weight) * Weighted::from(starting_level(track));
        let mut level: Weighted = parts.iter().map(start).sum();
        let mut quarter = |(energy, mark): (&Weighted, &Mark)| {
            let opening = narrow(level);
            level += energy;
            Some(Quarter {
                usage: Usage {
                    energy: narrow(level).saturating_sub(opening),
                    quality: mark.quality?,
                },
                closing: Some(narrow(level)),
                squeezed: mark.squeezed,
            })
        };
        let estimated = runs(&self.marks, |mark| mark.quality == Some(Quality::Estimated));
        let known_part = |stretch: &Quarters| {
            let first = estimated.partition_point(|run| run.end <= stretch.start);
            let touching = estimated[first..]
                .iter()
                .take_while(|run| run.start < stretch.end);
            Vec::from_iter(
                touching.map(|run| run.start.max(stretch.start)..run.end.min(stretch.end)),
            )
        };
        Track {
            quarters: self
                .energy
                .iter()
                .zip(&self.marks)
                .map(&mut quarter)
                .collect(),
            overstated: self.overstated.iter().copied().map(narrow).collect(),
            service: 0..self.energy.len(),
            guessed_ends: self.guessed_ends,
            stretches: self.stretches.iter().flat_map(known_part).collect(),
            gaps: self
                .gaps
                .iter()
                .map(|gap| (gap.quarters.clone(), narrow(gap.energy)))
                .collect(),
            ..Track::default()
        }
    }
}
