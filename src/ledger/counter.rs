//! Judges one counter's readings. `docs/ledger.md` has the rules as a table, with the reason for each qualifier.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::{
    Micro, Quarter,
    spread::{LONGEST_GAP, Share, Step, Tail},
};
use crate::model::{
    EventKind, Source, Time,
    time::{DAY, HOUR, MINUTE, QUARTER},
};

const RUN: usize = 3;
pub const SUSPECTS_TO_REPORT: u32 = 10;
const MOST_MARKS: usize = 160;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sample {
    /// Its place among the quarter-hours, in seconds; and when it was really taken.
    pub at: i64,
    pub taken_ms: i64,
    pub value: Micro,
    /// What one count is worth.
    pub count: Micro,
    pub source: Source,
}

impl Sample {
    fn point(self) -> (Time, Micro) {
        (Time(self.at), self.value)
    }

    /// Some meters send 0 when they cannot measure.
    fn is_polled_zero(self) -> bool {
        self.value == 0 && self.source == Source::Polled
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub per_hour: Micro,
    pub rollover: Option<Micro>,
}

impl Limits {
    fn allow(self, step: Micro, from: Sample, to: Sample) -> bool {
        let elapsed_ms = (1000 * (to.at - from.at)).max((to.taken_ms - from.taken_ms).abs());
        let most = i128::from(self.per_hour) * i128::from(elapsed_ms) / i128::from(1000 * HOUR)
            + i128::from(from.count.max(to.count));
        step >= 0 && i128::from(step) <= most
    }

    fn plain_step(self, from: Sample, to: Sample) -> Option<Micro> {
        // A display shows fewer digits: a final reading of 5010 may follow a polled 5010.4.
        let step = if to.source == Source::Final && (1..to.count).contains(&(from.value - to.value))
        {
            0
        } else {
            to.value - from.value
        };
        self.allow(step, from, to).then_some(step)
    }

    fn rollover_step(self, from: Sample, to: Sample) -> Option<Micro> {
        let rollover = self
            .rollover
            .filter(|rollover| from.value <= *rollover && (1..from.value).contains(&to.value))?;
        let step = rollover - from.value + to.value;
        (step <= rollover / 10 && self.allow(step, from, to)).then_some(step)
    }
}

/// A trusted reading, with what it takes to go on from there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Mark {
    sample: Sample,
    tail: Tail,
    /// All the energy counted up to it, on top of the first reading.
    total: Micro,
    precedes_break: bool,
}

pub enum Finding {
    Share(Share),
    /// The level broke, as at a rollover or a reset.
    Break {
        kind: EventKind,
        before: (Time, Micro),
        after: (Time, Micro),
    },
    /// Worth an event, though the level holds, as after a glitch.
    Note {
        kind: EventKind,
        before: (Time, Micro),
        after: (Time, Micro),
    },
    /// The breaks after this time were spikes.
    Retract(Time),
}

type Emit<'a> = &'a mut dyn FnMut(Finding);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counter {
    /// The last two trusted readings, and enough of the last 24 hours to take a spike back.
    trail: VecDeque<Mark>,
    suspects: Vec<Sample>,
    suspects_in_a_row: u32,
    /// Why the next reading is a new baseline.
    rebase: Option<EventKind>,
    highest_total: Micro,
    was_set_back: bool,
}

impl Counter {
    pub fn rebase(&mut self, why: EventKind) {
        self.rebase = Some(why);
    }

    /// The clock was set back, so the next step took longer than it seems.
    pub fn note_setback(&mut self) {
        self.was_set_back = true;
    }

    /// A total that never falls, at a rollover, a swap or a spike that is taken back.
    pub fn total(&self) -> Micro {
        self.highest_total
    }

    pub fn latest(&self) -> Option<Time> {
        self.suspects
            .last()
            .or(self.trail.back().map(|mark| &mark.sample))
            .map(|sample| Time(sample.at))
    }

    /// The last trusted value and the latest suspect, once that has lasted.
    pub fn stuck(&self) -> Option<(Micro, Micro)> {
        Some((self.trail.back()?.sample.value, self.suspects.last()?.value))
            .filter(|_| self.suspects_in_a_row >= SUSPECTS_TO_REPORT)
    }

    /// Says whether the reading is trusted. The first rule that fits decides.
    pub fn judge(&mut self, mut sample: Sample, limits: Limits, emit: Emit<'_>) -> bool {
        let Some(&Mark { sample: last, .. }) = self.trail.back() else {
            self.trail.push_back(Mark {
                sample,
                tail: Tail::first(Time(sample.at)),
                total: sample.value,
                precedes_break: false,
            });
            self.highest_total = sample.value;
            self.rebase = None;
            return true;
        };
        // After the clock has stepped back, the ledger's time stands still until the clock has caught up.
        sample.at = sample.at.max(self.suspects.last().unwrap_or(&last).at);
        let found = |kind| (kind, last.point(), sample.point());
        let (kind, before, after) = if sample.source == Source::Initial {
            let why = self.rebase.unwrap_or(EventKind::MeterCommand);
            self.start_afresh(sample, (last.source == Source::Final).then_some(0), emit);
            found(why)
        } else if let Some(why) = self.rebase {
            self.start_afresh(sample, None, emit);
            found(why)
        } else if let Some(step) = limits
            .plain_step(last, sample)
            .filter(|step| !self.returns_to_old_level(sample, *step))
        {
            if let Some(glitch) = self.suspects.last() {
                emit(Finding::Note {
                    kind: EventKind::CounterGlitch,
                    before: last.point(),
                    after: glitch.point(),
                });
            }
            self.trust(sample, Some(step), emit);
            return true;
        } else if let Some(step) = limits.rollover_step(last, sample) {
            self.trust_across_break(sample, Some(step), emit);
            found(EventKind::CounterRollover)
        } else {
            return self.doubt(sample, last, limits, emit);
        };
        emit(Finding::Break {
            kind,
            before,
            after,
        });
        true
    }

    fn doubt(&mut self, sample: Sample, last: Sample, limits: Limits, emit: Emit<'_>) -> bool {
        let previous = self.suspects.last().map_or(last.at, |suspect| suspect.at);
        self.suspects.push(sample);
        self.suspects
            .drain(..self.suspects.len().saturating_sub(RUN));
        if let [first, second, third] = self.suspects[..]
            && let (Some(rise), Some(next_rise)) = (
                limits.plain_step(first, second),
                limits.plain_step(second, third),
            )
        {
            if let Some((kept, step)) = self.anchor(first, last, limits) {
                self.trail.truncate(kept + 1);
                self.trail[kept].precedes_break = false;
                emit(Finding::Retract(Time(self.trail[kept].sample.at)));
                emit(Finding::Note {
                    kind: EventKind::CounterSpike,
                    before: last.point(),
                    after: first.point(),
                });
                self.trust(first, Some(step), emit);
            } else if second.value > 0 && third.value > first.value {
                let kind = if first.value < last.value {
                    EventKind::CounterReset
                } else {
                    EventKind::CounterJump
                };
                emit(Finding::Break {
                    kind,
                    before: last.point(),
                    after: first.point(),
                });
                self.trust_across_break(first, None, emit);
            }
            if self.suspects.is_empty() {
                self.trust(second, Some(rise), emit);
                self.trust(third, Some(next_rise), emit);
                return true;
            }
        }
        self.suspects_in_a_row = self.suspects_in_a_row.saturating_add(1);
        if self.suspects_in_a_row == SUSPECTS_TO_REPORT {
            emit(Finding::Note {
                kind: EventKind::CounterSuspect,
                before: last.point(),
                after: sample.point(),
            });
        }
        // A counter that is in doubt from 10:00 to 12:00 has eight missing quarter-hours. With none
        // at all, a bill would take it for a counter that the meter lacks.
        for start in (Time(previous).ceil(QUARTER).0..sample.at)
            .step_by(QUARTER as usize)
            .take_while(|_| sample.at - previous <= LONGEST_GAP)
        {
            emit(Finding::Share((Time(start), Quarter::MISSING)));
        }
        false
    }

    /// A counter at 5,000 reads 2, 3 and 4, which passes for a reset, and hours later 5,010 again.
    /// By then a step of 5,006 is within `max_kw`, and would bill the meter's whole life. So a
    /// value that is nearer to the level before a break than to the last reading is no plain step.
    fn returns_to_old_level(&self, sample: Sample, step: Micro) -> bool {
        self.trail.iter().any(|mark| {
            mark.precedes_break && (0..step / 2).contains(&(sample.value - mark.sample.value))
        })
    }

    /// The earlier reading from which a run that starts with `first` continues by the smallest step, and that step.
    fn anchor(&self, first: Sample, last: Sample, limits: Limits) -> Option<(usize, Micro)> {
        let eligible = self
            .trail
            .iter()
            .enumerate()
            .rev()
            .skip(1)
            .filter(|(index, mark)| {
                let is_recent = first.at - mark.sample.at <= DAY && first.value < last.value;
                first.value > 0
                    && !mark.sample.is_polled_zero()
                    && (index + 2 == self.trail.len() || is_recent || mark.precedes_break)
            });
        eligible
            .filter_map(|(index, mark)| Some((index, limits.plain_step(mark.sample, first)?)))
            .min_by_key(|(_, step)| *step)
    }

    /// After a swap or a change of ratio, the old readings are forgotten: a later value near the
    /// old meter's 5,000 must not be taken for the end of a spike.
    fn start_afresh(&mut self, sample: Sample, energy: Option<Micro>, emit: Emit<'_>) {
        self.trust(sample, energy, emit);
        self.trail.drain(..self.trail.len() - 1);
        self.rebase = None;
    }

    fn trust_across_break(&mut self, sample: Sample, energy: Option<Micro>, emit: Emit<'_>) {
        if let Some(last) = self.trail.back_mut() {
            last.precedes_break = true;
        }
        self.trust(sample, energy, emit);
    }

    fn trust(&mut self, sample: Sample, energy: Option<Micro>, emit: Emit<'_>) {
        let Some(&last) = self.trail.back() else {
            return;
        };
        let energy = energy.filter(|energy| {
            (*energy == 0 || !last.sample.is_polled_zero())
                && sample.at - last.sample.at <= LONGEST_GAP
        });
        let is_placed_ahead = |sample: Sample| sample.at - sample.taken_ms / 1000 > MINUTE;
        let squeezed = std::mem::take(&mut self.was_set_back)
            || is_placed_ahead(last.sample)
            || is_placed_ahead(sample);
        let step = Step {
            from: last.sample.point(),
            to: sample.point(),
            energy,
            squeezed,
        };
        let tail = last
            .tail
            .advance(&step, &mut |share| emit(Finding::Share(share)));
        let total = last.total.saturating_add(energy.unwrap_or(0));
        self.trail.push_back(Mark {
            sample,
            tail,
            total,
            precedes_break: false,
        });
        self.suspects.clear();
        self.suspects_in_a_row = 0;
        self.highest_total = self.highest_total.max(total);
        self.thin(sample.at);
    }

    /// Keeps only the first reading of each quarter-hour in which the counter moved. A spike at 10:07
    /// is then taken back to 10:00 and not to 10:06, which gives the same total.
    fn thin(&mut self, now: i64) {
        if let Some(index) = self.trail.len().checked_sub(3) {
            let mark = self.trail[index];
            let next = self.trail[index + 1];
            let opens_quarter = index == 0
                || self.trail[index - 1].sample.at / QUARTER != mark.sample.at / QUARTER
                || self.trail[index - 1].precedes_break;
            if !mark.precedes_break && (!opens_quarter || mark.sample.value == next.sample.value) {
                self.trail.remove(index);
            }
        }
        while self.trail.len() > MOST_MARKS
            || (self.trail.len() > 2 && now - self.trail[0].sample.at > DAY)
        {
            self.trail.pop_front();
        }
    }
}
