//! A correction moves the readings that a wrong clock stamped. Their rows keep those stamps, and
//! are corrected as they are read, so a correction costs the same for ten readings or ten million.

use std::collections::BTreeMap;

use super::Schedule;
use crate::model::{Shape, Span, Time};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Correction {
    pub first_seq: i64,
    pub last_seq: i64,
    /// In seconds.
    pub step: i64,
    /// By job, as they were then.
    pub schedules: BTreeMap<String, Schedule>,
}

impl Correction {
    /// Moves a slot by the step, and back onto its job's schedule: on a job that runs each minute,
    /// 10:00 and a step of 100 seconds give 10:01.
    pub fn slot(&self, job: &str, slot: Time) -> Time {
        let moved = slot + self.step;
        self.schedules
            .get(job)
            .and_then(|schedule| schedule.at_or_before(moved))
            .unwrap_or(moved)
    }
}

/// Every correction, oldest first. Each moves what the earlier ones gave.
#[derive(Clone, Debug, Default)]
pub struct Corrections(pub Vec<Correction>);

impl Corrections {
    /// Those that touch a shape's readings from one `seq` to another. An imported reading bears its
    /// file's time, so none touches it.
    fn touching(
        &self,
        shape: &Shape,
        first_seq: i64,
        last_seq: i64,
    ) -> impl Iterator<Item = &Correction> {
        let all = if self.0.is_empty() || !shape.was_taken() {
            &[]
        } else {
            &self.0[..]
        };
        all.iter()
            .filter(move |it| it.first_seq <= last_seq && first_seq <= it.last_seq)
    }

    /// A reading's slot and delay. What the schedule leaves over joins the delay: 40 seconds, in the
    /// case at [`Correction::slot`].
    pub fn reading(
        &self,
        shape: &Shape,
        seq: i64,
        mut time: Time,
        mut delay_ms: u32,
    ) -> (Time, u32) {
        for correction in self.touching(shape, seq, seq) {
            let slot = correction.slot(&shape.job, time);
            let later_ms = 1000 * (time + correction.step - slot);
            delay_ms = u32::try_from(i64::from(delay_ms) + later_ms).unwrap_or(u32::MAX);
            time = slot;
        }
        (time, delay_ms)
    }

    /// A span that holds the corrected times of some readings, whose stamps lie in `stamped`.
    pub fn span(&self, shape: &Shape, first_seq: i64, last_seq: i64, stamped: Span) -> Span {
        self.touching(shape, first_seq, last_seq)
            .fold(stamped, |span, correction| {
                let from = correction.slot(&shape.job, span.from);
                let to = span.to + correction.step;
                if correction.first_seq <= first_seq && last_seq <= correction.last_seq {
                    Span { from, to }
                } else {
                    Span {
                        from: from.min(span.from),
                        to: to.max(span.to),
                    }
                }
            })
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

    fn correction(first_seq: i64, last_seq: i64, step: i64) -> Correction {
        let schedule = Schedule::parse("* * * * *", Zone::UTC).unwrap();
        Correction {
            first_seq,
            last_seq,
            step,
            schedules: [("billing".to_owned(), schedule)].into(),
        }
    }

    #[test]
    fn a_later_correction_moves_what_an_earlier_one_gave() {
        let ten = at("2026-10-01T10:00Z");
        let shape = reading("main", ten, &[]).shape;
        let corrections = Corrections(vec![correction(5, 9, 100), correction(5, 20, -3600)]);
        let moved = |seq| corrections.reading(&shape, seq, ten, 7);
        assert_eq!(moved(4), (ten, 7));
        assert_eq!(moved(9), (at("2026-10-01T09:01Z"), 40_007));
        assert_eq!(moved(10), (at("2026-10-01T09:00Z"), 7));
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn a_span_holds_each_of_its_corrected_readings(steps in prop::collection::vec((0..30i64, 0..30i64, -9000..9000i64), 0..4)) {
            let time = |seq: i64| at("2026-10-01T10:00Z") + 60 * seq;
            let shape = reading("main", time(0), &[]).shape;
            let corrections = Corrections(steps.iter().map(|&(first, more, step)| correction(first, first + more, step)).collect());
            let span = corrections.span(&shape, 10, 20, Span { from: time(10), to: time(20) + 1 });
            for seq in 10..=20 {
                prop_assert!(span.contains(corrections.reading(&shape, seq, time(seq), 0).0));
            }
        }
    }
}
