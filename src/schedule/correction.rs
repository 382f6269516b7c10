//! Corrections move the readings that a wrong clock stamped. Their rows keep those stamps, and are
//! corrected as they are read, so a later correction can overrule an earlier one without a trace.

use std::{collections::BTreeMap, ops::RangeInclusive};

use super::Schedule;
use crate::model::{Shape, Span, Time};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Correction {
    pub seqs: RangeInclusive<i64>,
    pub seconds: i64,
    /// By job, as they were then. A correction by hand has none of its own.
    pub schedules: BTreeMap<String, Schedule>,
}

impl Correction {
    fn touches(&self, first_seq: i64, last_seq: i64) -> bool {
        *self.seqs.start() <= last_seq && first_seq <= *self.seqs.end()
    }

    fn covers(&self, first_seq: i64, last_seq: i64) -> bool {
        self.seqs.contains(&first_seq) && self.seqs.contains(&last_seq)
    }
}

/// Each list but `by_hand` is in order of `seq`, without overlaps.
#[derive(Clone, Debug, Default)]
pub struct Corrections {
    /// These move what the logger's own clock stamped.
    pub by_rule: Vec<Correction>,
    /// These move imported readings too, and add up.
    pub by_hand: Vec<Correction>,
    /// Polled readings whose slot another record has.
    pub unscheduled: Vec<RangeInclusive<i64>>,
    /// The first `seq` of each boot that follows unknown time.
    pub untimed_boots: Vec<i64>,
    /// The records of imports that were undone, each range with its import.
    pub undone: Vec<(RangeInclusive<i64>, i64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corrected {
    pub time: Time,
    pub delay_ms: u32,
    pub is_unscheduled: bool,
}

impl Corrections {
    fn rules_within(&self, first_seq: i64, last_seq: i64) -> impl Iterator<Item = &Correction> {
        let start = self
            .by_rule
            .partition_point(|it| *it.seqs.end() < first_seq);
        self.by_rule[start..]
            .iter()
            .take_while(move |it| *it.seqs.start() <= last_seq)
    }

    /// The import that a record came with, if that was undone.
    pub fn undone_with(&self, seq: i64) -> Option<i64> {
        let next = self.undone.partition_point(|(seqs, _)| *seqs.end() < seq);
        let (seqs, import) = self.undone.get(next)?;
        seqs.contains(&seq).then_some(*import)
    }

    /// How many seconds a record moves.
    pub fn shift(&self, seq: i64, bears_own_clock: bool) -> i64 {
        let by_rule = self.rules_within(seq, seq).filter(|_| bears_own_clock);
        let by_hand = self.by_hand.iter().filter(|it| it.seqs.contains(&seq));
        by_rule.chain(by_hand).map(|it| it.seconds).sum()
    }

    pub fn schedule(&self, seq: i64, job: &str) -> Option<&Schedule> {
        self.rules_within(seq, seq).next()?.schedules.get(job)
    }

    /// Moves a slot, and puts it back on its job's schedule: on a job that runs each minute, 10:00
    /// and 100 seconds give 10:01.
    pub fn slot(&self, seq: i64, job: &str, stamp: Time) -> Time {
        match self.shift(seq, true) {
            0 => stamp,
            shift => {
                let on_schedule = self
                    .schedule(seq, job)
                    .and_then(|it| it.at_or_before(stamp + shift));
                on_schedule.unwrap_or(stamp + shift)
            }
        }
    }

    /// What the schedule leaves over joins the delay: 40 seconds, in the case at [`Self::slot`].
    pub fn reading(&self, shape: &Shape, seq: i64, stamp: Time, delay_ms: u32) -> Corrected {
        let mut corrected = Corrected {
            time: stamp,
            delay_ms,
            is_unscheduled: false,
        };
        if self.by_rule.is_empty() && self.by_hand.is_empty() && self.unscheduled.is_empty() {
            return corrected;
        }
        let moved = stamp + self.shift(seq, shape.was_taken());
        let next = self.unscheduled.partition_point(|it| *it.end() < seq);
        corrected.is_unscheduled = self
            .unscheduled
            .get(next)
            .is_some_and(|it| it.contains(&seq));
        corrected.time = if corrected.is_unscheduled || !shape.was_taken() {
            moved
        } else {
            self.slot(seq, &shape.job, stamp)
        };
        let later_ms = i64::from(delay_ms) + 1000 * (moved - corrected.time);
        corrected.delay_ms = later_ms.try_into().unwrap_or(u32::MAX);
        corrected
    }

    /// A span that holds the corrected times of some readings, whose stamps lie in `stamped`.
    pub fn span(&self, shape: &Shape, first_seq: i64, last_seq: i64, stamped: Span) -> Span {
        let rules = || {
            self.rules_within(first_seq, last_seq)
                .filter(|_| shape.was_taken())
        };
        let is_covered = rules().any(|it| it.covers(first_seq, last_seq));
        let shifts = || {
            rules()
                .map(|it| it.seconds)
                .chain((!is_covered).then_some(0))
        };
        let mut from = stamped.from + shifts().min().unwrap_or(0);
        let mut to = stamped.to + shifts().max().unwrap_or(0);
        for correction in self
            .by_hand
            .iter()
            .filter(|it| it.touches(first_seq, last_seq))
        {
            let least = if correction.covers(first_seq, last_seq) {
                correction.seconds
            } else {
                0
            };
            from = from + correction.seconds.min(least);
            to = to + correction.seconds.max(least);
        }
        let slots = rules().filter_map(|it| it.schedules.get(&shape.job)?.at_or_before(from));
        Span {
            from: slots.min().unwrap_or(from),
            to,
        }
    }

    /// The first `seq` of the latest boot up to this record that follows unknown time; else 0.
    pub fn untimed_boot(&self, seq: i64) -> i64 {
        let after = self.untimed_boots.partition_point(|first| *first <= seq);
        self.untimed_boots[..after].last().copied().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{
        model::Zone,
        testing::{at, reading, seeded},
    };

    fn correction(seqs: RangeInclusive<i64>, seconds: i64) -> Correction {
        let schedule = Schedule::parse("* * * * *", Zone::UTC).unwrap();
        Correction {
            seqs,
            seconds,
            schedules: [("billing".to_owned(), schedule)].into(),
        }
    }

    #[test]
    fn corrections_add_up_before_a_slot_is_chosen_so_that_one_undoes_another() {
        let ten = at("2026-10-01T10:00Z");
        let shape = reading("main", ten, &[]).shape;
        let corrections = Corrections {
            by_rule: vec![correction(5..=9, 100)],
            by_hand: vec![correction(9..=9, -100)],
            unscheduled: vec![6..=6],
            ..Corrections::default()
        };
        let moved = |seq| {
            let it = corrections.reading(&shape, seq, ten, 7);
            (it.time - ten, it.delay_ms, it.is_unscheduled)
        };
        assert_eq!(
            [4, 5, 6, 9].map(moved),
            [
                (0, 7, false),
                (60, 40_007, false),
                (100, 7, true),
                (0, 7, false)
            ]
        );
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_span_holds_each_of_its_corrected_readings(
            (edge, before, after) in (0..30i64, -9000..9000i64, -9000..9000i64),
            by_hand in prop::collection::vec((0..30i64, 0..30i64, -9000..9000i64), 0..4),
        ) {
            let time = |seq: i64| at("2026-10-01T10:00Z") + 60 * seq;
            let shape = reading("main", time(0), &[]).shape;
            let corrections = Corrections {
                by_rule: vec![correction(0..=edge, before), correction(edge + 3..=40, after)],
                by_hand: by_hand.iter().map(|&(first, more, by)| correction(first..=first + more, by)).collect(),
                ..Corrections::default()
            };
            let span = corrections.span(&shape, 10, 20, Span { from: time(10), to: time(20) + 1 });
            for seq in 10..=20 {
                prop_assert!(span.contains(corrections.reading(&shape, seq, time(seq), 0).time));
            }
        }
    }
}
