//! Judges one counter's readings. `docs/ledger.md` has the rules as a table, with the reason for each qualifier.

use serde::{Deserialize, Serialize};

use super::{
    Break, Micro,
    fallback::Return,
    outside::{Finding, Outside},
    sample::{Limits, Sample},
    spread::{LONGEST_GAP, Step},
    stall::{Flow, Standing},
    trail::{Leap, Mark, Trail},
};
use crate::model::{
    EventKind, Source, Span, Time,
    time::{HOUR, MINUTE, QUARTER},
};

const RUN: usize = 3;
pub const SUSPECTS_TO_REPORT: u32 = 10;
/// A clock is set back for good by no more than this, unless someone did it by hand.
const LONGEST_WAIT: i64 = 2 * HOUR + QUARTER;

/// Why a counter is not being counted as it should.
pub enum Trouble {
    Suspect {
        trusted: Micro,
    },
    Stalled {
        since: (Time, Micro),
    },
    /// Its readings are earlier than one that it has already taken.
    Waiting {
        until: Time,
    },
}

fn between(kind: EventKind, before: Sample, after: Sample) -> Break {
    Break {
        kind,
        before: before.point(),
        after: after.point(),
    }
}

fn broke(found: Break, outside: &mut Outside<'_>) {
    outside.note(Finding::Note(found.clone()));
    outside.note(Finding::Break(found));
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counter {
    pub(super) trail: Trail,
    pub(super) suspects: Vec<Sample>,
    pub(super) suspects_in_a_row: u32,
    pub(super) suspect_since: i64,
    /// Why the next reading is a new baseline.
    pub(super) rebase: Option<EventKind>,
    pub(super) highest_total: Micro,
    /// More time has passed since the last trusted reading than the clock says; and nobody knows how much.
    pub(super) was_set_back: bool,
    pub(super) is_untimed: bool,
    pub(super) standing: Option<Standing>,
    /// The largest power of ten that divides all its steps.
    pub(super) grain: Option<Micro>,
}

fn grain_of(amount: Micro) -> Micro {
    let powers = std::iter::successors(Some(1), |power: &Micro| power.checked_mul(10));
    powers
        .take_while(|power| amount != 0 && amount % power == 0)
        .last()
        .unwrap_or(1)
}

impl Counter {
    pub fn rebase(&mut self, why: EventKind) {
        self.rebase = Some(why);
    }

    pub fn note_setback(&mut self) {
        self.was_set_back = true;
    }

    pub fn note_unknown_time(&mut self) {
        self.was_set_back = true;
        self.is_untimed = true;
    }

    pub fn note_flow(&mut self, flow: Flow) {
        self.standing.iter_mut().for_each(|it| it.add(flow));
    }

    /// The counter of the other direction has moved. So a meter whose power has the wrong sign has no stall.
    pub fn excuse(&mut self, at: i64) {
        if let Some(standing) = &mut self.standing {
            standing.watched_from = at;
            standing.uncounted = 0;
        }
    }

    /// A total that never falls, at a rollover, a swap or a spike that is taken back.
    pub fn total(&self) -> Micro {
        self.highest_total
    }

    fn newest(&self) -> Option<Sample> {
        let trusted = self.trail.last().map(|mark| mark.sample);
        self.suspects.last().copied().or(trusted)
    }

    pub fn latest(&self) -> Option<Time> {
        self.newest().map(|sample| Time(sample.at))
    }

    /// Whether its newest reading is suspect for a reason that no setting has a part in.
    pub fn has_fallen_a_little(&self) -> bool {
        let both = self.trail.last().zip(self.suspects.last());
        both.is_some_and(|(mark, suspect)| {
            (mark.sample.value / 2..mark.sample.value).contains(&suspect.value)
        })
    }

    pub fn trouble(&self) -> Option<Trouble> {
        let newest = self.newest()?;
        if self.suspects_in_a_row >= SUSPECTS_TO_REPORT {
            let trusted = self.trail.last()?.sample.value;
            Some(Trouble::Suspect { trusted })
        } else if let Some(stall) = self.stall() {
            let since = stall.since.sample.point();
            Some(Trouble::Stalled { since })
        } else {
            let until = Time(newest.at);
            (newest.at - newest.taken_ms / 1000 > LONGEST_WAIT)
                .then_some(Trouble::Waiting { until })
        }
    }

    fn stall(&self) -> Option<Standing> {
        self.standing.filter(|standing| standing.is_stalled)
    }

    /// Says whether the reading is trusted. The first rule that fits decides.
    pub fn judge(&mut self, mut sample: Sample, limits: Limits, outside: &mut Outside<'_>) -> bool {
        let Some(Mark { sample: last, .. }) = self.trail.last() else {
            self.add_mark(Mark {
                sample,
                tail: outside.lead_up_to(sample.point()),
                total: sample.value,
                precedes_break: false,
                leap: Leap::default(),
            });
            self.rebase = None;
            return true;
        };
        // After the clock has stepped back, the ledger's time stands still until the clock has caught up.
        sample.at = sample.at.max(self.suspects.last().unwrap_or(&last).at);
        // A stalled counter may catch up on all the time that it stood.
        let from = self.stall().map_or(last, |stall| stall.since.sample);
        let widest = if self.is_untimed {
            limits.across_unknown_time()
        } else {
            limits
        };
        let plain_step = widest.plain_step(from, sample);
        if sample.source == Source::Initial {
            let why = self.rebase.unwrap_or(EventKind::MeterCommand);
            self.start_afresh(sample, (last.source == Source::Final).then_some(0), outside);
            broke(between(why, last, sample), outside);
        } else if let Some(why) = self.rebase {
            self.start_afresh(sample, None, outside);
            broke(between(why, last, sample), outside);
        } else if let Some(step) =
            plain_step.filter(|step| !self.trail.returns_to_old_level(sample, *step))
        {
            if self.resume_after_fallback(last, sample, limits, outside) {
                return true;
            }
            if let Some(glitch) = self.suspects.last() {
                outside.note(Finding::Note(between(
                    EventKind::CounterGlitch,
                    last,
                    *glitch,
                )));
            }
            self.take_step(sample, step, limits, outside);
            if limits.plain_step(from, sample).is_none() {
                outside.note(Finding::Break(between(
                    EventKind::UntimedStep,
                    from,
                    sample,
                )));
            }
        } else if let Some(step) = widest.rollover_step(from, sample) {
            self.end_stall(sample, outside);
            self.trust_across_break(sample, Some(step), outside);
            broke(between(EventKind::CounterRollover, last, sample), outside);
        } else {
            return self.doubt(sample, last, limits, outside);
        }
        true
    }

    fn take_step(
        &mut self,
        sample: Sample,
        step: Micro,
        limits: Limits,
        outside: &mut Outside<'_>,
    ) {
        if step > 0 {
            self.end_stall(sample, outside);
            self.grain = Some(grain_of(step).min(self.grain.unwrap_or(Micro::MAX)));
            return self.trust(sample, Some(step), outside);
        }
        self.trust(sample, self.stall().is_none().then_some(0), outside);
        let grain = self.grain.unwrap_or_else(|| grain_of(sample.value));
        let count = if limits.knows_count {
            sample.count
        } else {
            sample.count.max(grain)
        };
        if let Some(standing) = self.standing
            && !standing.is_stalled
            && standing.shows_a_stall(sample.at, count)
        {
            // What was booked as idle time is unknown after all, until the counter catches up.
            self.rewind(standing.since);
            self.standing = Some(Standing {
                is_stalled: true,
                ..standing
            });
            self.trust(sample, None, outside);
            broke(
                between(EventKind::CounterStalled, standing.since.sample, sample),
                outside,
            );
        }
    }

    /// The step that follows is then spread over all of the stall.
    fn end_stall(&mut self, sample: Sample, outside: &mut Outside<'_>) {
        if let Some(Standing { since, .. }) = self.stall() {
            self.rewind(since);
            outside.note(Finding::Retract(Time(since.sample.at)));
            outside.note(Finding::Break(between(
                EventKind::CounterStalled,
                since.sample,
                sample,
            )));
        }
    }

    fn rewind(&mut self, to: Mark) {
        let marks = &mut self.trail.0;
        while marks
            .pop_back_if(|mark| mark.sample.at >= to.sample.at && !mark.precedes_break)
            .is_some()
        {}
        marks.push_back(to);
    }

    fn resume_after_fallback(
        &mut self,
        last: Sample,
        sample: Sample,
        limits: Limits,
        outside: &mut Outside<'_>,
    ) -> bool {
        if self.suspects.is_empty() {
            return false;
        }
        let back = Return {
            trusted: last,
            suspects: &self.suspects,
            suspect_since: self.suspect_since,
            sample,
            usual_pace: self.trail.recent_pace(),
        };
        let Some(series) = back.counted_from(limits) else {
            return false;
        };
        self.go_on_from_break(last, &[series, &[sample]].concat(), limits, outside);
        true
    }

    /// `series` is plausible in itself.
    fn go_on_from_break(
        &mut self,
        last: Sample,
        series: &[Sample],
        limits: Limits,
        outside: &mut Outside<'_>,
    ) {
        let Some(&first) = series.first() else { return };
        let kind = if first.value < last.value {
            EventKind::CounterReset
        } else {
            EventKind::CounterJump
        };
        broke(between(kind, last, first), outside);
        self.trust_across_break(first, None, outside);
        self.trust_rest(series, limits, outside);
    }

    fn trust_rest(&mut self, series: &[Sample], limits: Limits, outside: &mut Outside<'_>) {
        for pair in series.windows(2) {
            self.trust(pair[1], limits.plain_step(pair[0], pair[1]), outside);
        }
    }

    fn doubt(
        &mut self,
        sample: Sample,
        last: Sample,
        limits: Limits,
        outside: &mut Outside<'_>,
    ) -> bool {
        let previous = self.suspects.last().map_or(last.at, |suspect| suspect.at);
        if self.suspects.is_empty() {
            self.suspect_since = sample.at;
        }
        self.suspects.push(sample);
        self.suspects
            .drain(..self.suspects.len().saturating_sub(RUN));
        if let [first, second, third] = self.suspects[..]
            && limits
                .plain_step(first, second)
                .and(limits.plain_step(second, third))
                .is_some()
        {
            let run = [first, second, third];
            if let Some((kept, step)) = self.trail.anchor(first, first.pace_to(third), limits) {
                let anchor = &mut self.trail.0[kept];
                anchor.precedes_break = false;
                outside.note(Finding::Retract(Time(anchor.sample.at)));
                outside.note(Finding::Note(between(EventKind::CounterSpike, last, first)));
                self.trail.0.truncate(kept + 1);
                self.standing = None;
                self.trust(first, Some(step), outside);
                self.trust_rest(&run, limits, outside);
                return true;
            } else if second.value > 0 && third.value > first.value {
                self.go_on_from_break(last, &run, limits, outside);
                return true;
            }
        }
        self.suspects_in_a_row = self.suspects_in_a_row.saturating_add(1);
        if self.suspects_in_a_row == SUSPECTS_TO_REPORT {
            outside.note(Finding::Note(between(
                EventKind::CounterSuspect,
                last,
                sample,
            )));
        }
        // A counter that is in doubt from 10:00 to 12:00 has eight missing quarter-hours. With none
        // at all, a bill would take it for a counter that the meter lacks.
        if sample.at - previous <= LONGEST_GAP {
            let doubted = Span {
                from: Time(previous),
                to: Time(sample.at),
            };
            outside.leave_uncounted(doubted.on_quarters());
        }
        false
    }

    /// After a swap or a change of ratio, the old readings are forgotten: a later value near the
    /// old meter's 5,000 must not be taken for the end of a spike.
    fn start_afresh(&mut self, sample: Sample, energy: Option<Micro>, outside: &mut Outside<'_>) {
        self.standing = None;
        self.trust(sample, energy, outside);
        self.trail.0.drain(..self.trail.0.len() - 1);
        self.rebase = None;
        self.grain = None;
    }

    fn trust_across_break(
        &mut self,
        sample: Sample,
        energy: Option<Micro>,
        outside: &mut Outside<'_>,
    ) {
        if let Some(last) = self.trail.0.back_mut() {
            last.precedes_break = true;
        }
        self.trust(sample, energy, outside);
    }

    fn trust(&mut self, sample: Sample, energy: Option<Micro>, outside: &mut Outside<'_>) {
        let Some(last) = self.trail.last() else {
            return;
        };
        let seconds = sample.at - last.sample.at;
        let energy = energy.filter(|energy| {
            (*energy == 0 || !last.sample.is_polled_zero()) && seconds <= LONGEST_GAP
        });
        let is_placed_ahead = |sample: Sample| sample.at - sample.taken_ms / 1000 > MINUTE;
        let step = Step {
            from: last.sample.point(),
            to: sample.point(),
            energy,
            squeezed: self.was_set_back || is_placed_ahead(last.sample) || is_placed_ahead(sample),
        };
        self.add_mark(Mark {
            sample,
            tail: outside.spread(last.tail, &step, sample.count.max(last.sample.count)),
            total: last.total.saturating_add(energy.unwrap_or(0)),
            precedes_break: false,
            leap: Leap {
                rise: energy.unwrap_or(0).max(sample.value - last.sample.value),
                seconds,
                is_squeezed: step.squeezed,
            },
        });
    }

    fn add_mark(&mut self, mark: Mark) {
        self.trail.push(mark);
        if self.standing.is_none_or(|it| it.is_over(&mark)) {
            self.standing = Some(Standing::since(mark));
        }
        self.suspects.clear();
        self.suspects_in_a_row = 0;
        self.was_set_back = false;
        self.is_untimed = false;
        self.highest_total = self.highest_total.max(mark.total);
    }
}
