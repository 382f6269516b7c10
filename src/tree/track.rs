//! One counter of one meter over some time, with what is known of its gaps.

use std::ops::Range;

use crate::{
    ledger::{Break, Micro, Quality, Quarter, Series, Usage},
    model::{EventKind, Span, Time, time::QUARTER},
};

/// Quarter-hours by their number within a span.
pub type Quarters = Range<usize>;

/// A reading's time and the counter's level.
pub type Point = (Time, Micro);

/// Three estimated quarter-hours between measured ones can have no reading on an edge among them.
const SHORTEST_RUN_WITH_READINGS: usize = 4;

#[derive(Clone, Debug, Default)]
pub struct Track {
    /// Empty if the meter lacks the counter.
    pub quarters: Series,
    /// The quarter-hour before the first.
    pub before: Option<Quarter>,
    /// Outside these the meter counts as 0.
    pub service: Quarters,
    /// The trusted readings among the quarter-hours that are not measured.
    pub readings: Vec<Point>,
    /// Estimated quarter-hours, from one measured edge to the next.
    pub stretches: Vec<Quarters>,
    /// Whether a stretch reaches beyond its start, and beyond its end.
    pub guessed_ends: [bool; 2],
    /// The stretches from one reading to the next, with their energy.
    pub gaps: Vec<(Quarters, Micro)>,
    /// Of a virtual meter: as in a `Flow`.
    pub overstated: Vec<Micro>,
    pub breaks: Vec<Break>,
    /// The counter whose readings it rests on.
    pub channel: String,
}

fn quality(quarter: &Option<Quarter>) -> Quality {
    quarter.map_or(Quality::Missing, |quarter| quarter.usage.quality)
}

/// The unbroken runs of the items that fit.
pub fn runs<T>(items: &[T], fits: impl Fn(&T) -> bool) -> Vec<Quarters> {
    let mut runs: Vec<Quarters> = Vec::new();
    for (number, _) in items.iter().enumerate().filter(|(_, item)| fits(item)) {
        match runs.last_mut() {
            Some(run) if run.end == number => run.end += 1,
            _ => runs.push(number..number + 1),
        }
    }
    runs
}

/// `edges` are in order.
fn split(runs: &[Quarters], edges: &[usize]) -> Vec<Quarters> {
    let mut pieces = Vec::new();
    for run in runs {
        let mut start = run.start;
        let later = &edges[edges.partition_point(|edge| *edge <= start)..];
        for &edge in later
            .iter()
            .take_while(|edge| **edge < run.end)
            .chain([&run.end])
        {
            pieces.extend((edge > start).then_some(start..edge));
            start = edge;
        }
    }
    pieces
}

/// Makes a meter count as 0 outside its `service`, and on its first day until its first reading.
pub(super) fn confine(series: &mut Series, span: Span, service: Span, first_day: Option<Span>) {
    let served = span.quarters_in(service);
    if series.is_empty() {
        return;
    }
    series[..served.start].fill(Some(Quarter::ZERO));
    series[served.end..].fill(Some(Quarter::ZERO));
    let Some(before_first_reading) = first_day else {
        return;
    };
    for quarter in &mut series[span.quarters_in(before_first_reading)] {
        match quarter {
            None => *quarter = Some(Quarter::ZERO),
            Some(first) if first.usage.quality == Quality::Partial => {
                first.usage.quality = Quality::Estimated
            }
            Some(_) => {}
        }
    }
}

/// Whether the ledger went by this reading. It may have taken back one that it trusted at first, or the reverse.
pub(super) fn is_trusted(
    point: Point,
    previous: Option<Quarter>,
    own: Option<Quarter>,
    breaks: &[Break],
) -> bool {
    let (time, level) = point;
    let is_at_break =
        |it: &Break| it.kind != EventKind::CounterStalled && [it.before, it.after].contains(&point);
    let opening = own.and_then(Quarter::opening);
    let fits = if time == time.floor(QUARTER) {
        [previous.and_then(|it| it.closing), opening].contains(&Some(level))
    } else {
        let closing = own.and_then(|it| it.closing);
        opening
            .zip(closing)
            .is_some_and(|(low, high)| (low..=high).contains(&level))
    };
    fits || breaks.iter().any(is_at_break)
}

impl Track {
    /// The runs of quarter-hours in which the qualities alone do not tell where the readings are.
    pub(super) fn unmeasured(&self) -> Vec<Quarters> {
        let mut found = runs(&self.quarters, |it| quality(it) != Quality::Measured);
        found.retain(|run| {
            let is_outermost = run.start == self.service.start || run.end == self.service.end;
            is_outermost || run.len() >= SHORTEST_RUN_WITH_READINGS
        });
        found
    }

    /// Works out `stretches` and `gaps` from the `readings`, and from the `edges` of imported intervals.
    pub(super) fn find_gaps(&mut self, span: Span, mut edges: Vec<Time>) {
        let estimated = runs(&self.quarters, |it| quality(it) == Quality::Estimated);
        edges.extend(self.readings.iter().map(|(time, _)| *time));
        edges.sort();
        let times = || edges.iter().copied();
        let on_edges = times().filter(|time| *time == time.floor(QUARTER));
        let measured_edges = Vec::from_iter(on_edges.map(|time| span.quarter_at(time)));
        let nearest_edges = Vec::from_iter(times().map(|time| span.quarter_at(time - QUARTER / 2)));
        self.stretches = split(&estimated, &measured_edges);
        let is_guessed = |edge: usize| {
            estimated
                .iter()
                .any(|run| run.start == edge || run.end == edge)
                && !measured_edges.contains(&edge)
        };
        self.guessed_ends = [0, self.quarters.len()].map(is_guessed);
        let gaps = split(&estimated, &nearest_edges).into_iter();
        self.gaps = gaps.map(|gap| (gap.clone(), self.energy_in(gap))).collect();
    }

    /// Puts `before` quarter-hours of 0 in front, and more behind until there are `length`.
    pub(super) fn pad(&mut self, before: usize, length: usize) {
        self.quarters.splice(..0, vec![Some(Quarter::ZERO); before]);
        self.quarters.resize(length, Some(Quarter::ZERO));
        if !self.overstated.is_empty() {
            self.overstated.splice(..0, vec![0; before]);
        }
        let gaps = self.gaps.iter_mut().map(|(quarters, _)| quarters);
        for quarters in gaps.chain(&mut self.stretches).chain([&mut self.service]) {
            *quarters = quarters.start + before..quarters.end + before;
        }
    }

    /// A counter that stands at 0 for as long as this one is known.
    pub(super) fn idle_twin(&self) -> Self {
        let idle = |quarter: Quarter| Quarter {
            usage: Usage {
                energy: 0,
                ..quarter.usage
            },
            closing: quarter.closing.and(Some(0)),
            ..quarter
        };
        Self {
            quarters: self
                .quarters
                .iter()
                .map(|quarter| quarter.map(idle))
                .collect(),
            service: self.service.clone(),
            channel: self.channel.clone(),
            ..Self::default()
        }
    }

    pub fn energy_in(&self, quarters: Quarters) -> Micro {
        let known = self
            .quarters
            .get(quarters)
            .unwrap_or_default()
            .iter()
            .flatten();
        known.fold(0, |sum, it| sum.saturating_add(it.usage.energy))
    }

    pub fn energy(&self) -> Micro {
        self.energy_in(0..self.quarters.len())
    }

    pub fn has_advanced(&self) -> bool {
        self.quarters
            .iter()
            .flatten()
            .any(|it| it.usage.energy != 0)
    }

    pub fn quality(&self, quarter: usize) -> Quality {
        self.quarters.get(quarter).map_or(Quality::Missing, quality)
    }

    /// Whether the meter was in service in this quarter-hour, and had no such counter.
    pub fn lacks(&self, quarter: usize) -> bool {
        self.service.contains(&quarter) && self.quarters.get(quarter).is_none_or(Option::is_none)
    }

    /// Makes the track begin and end with the readings that lie in the quarter-hours around `period`'s ends.
    ///
    /// With a reading at 09:37, what was used from then to 09:45 belongs to the period after it. So
    /// it moves to the quarter-hour from 09:45, which is the first of that period.
    pub fn cut_at_readings(&mut self, opening: Option<Point>, closing: Option<Point>) {
        if let (Some((_, level)), Some(before)) = (opening, &mut self.before)
            && let Some(Some(first)) = self.quarters.first_mut()
            && let Some(moved) = before
                .closing
                .map(|closing| closing - level)
                .filter(|it| *it >= 0)
        {
            first.usage.energy = first.usage.energy.saturating_add(moved);
            first.squeezed |= moved > 0;
            before.closing = Some(level);
        }
        if let (Some((time, level)), Some(Some(last))) = (closing, self.quarters.last_mut())
            && let Some(moved) = last
                .closing
                .map(|closing| closing - level)
                .filter(|it| *it >= 0)
        {
            last.usage.energy -= moved;
            last.usage.quality = last.usage.quality.min(Quality::Estimated);
            // The period ends with the old meter's last reading, and the next begins with the new one's first.
            let swap = self
                .breaks
                .pop_if(|it| it.after == (time, level) && it.before.0 == time);
            last.closing = Some(swap.map_or(level, |it| it.before.1));
        }
        self.readings.extend(opening);
    }
}
