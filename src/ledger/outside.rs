//! A counter's dealings with the rest of the ledger: it looks up imported intervals, and tells what it finds.

use super::{
    Break, Micro, Misfit, Recorded,
    recorded::{self, Bounds, Piece},
    spread::{LONGEST_GAP, Share, Step, Tail},
};
use crate::model::{EventKind, Span, Time, time::QUARTER};

pub enum Finding {
    Share(Share),
    /// Stored for bills: a rollover, a reset, a stall.
    Break(Break),
    /// Worth an event.
    Note(Break),
    /// The breaks after this time are overruled.
    Retract(Time),
    Misfit(Misfit),
}

pub struct Outside<'a> {
    pub channel: &'a str,
    /// From the start of the counter's first imported interval to the end of its last.
    pub extent: Option<Span>,
    pub most_per_hour: Micro,
    pub recorded: &'a mut dyn Recorded,
    pub hear: &'a mut dyn FnMut(Finding),
}

impl Outside<'_> {
    pub fn note(&mut self, finding: Finding) {
        (self.hear)(finding);
    }

    fn pieces(&mut self, span: Span) -> Vec<Piece> {
        match self.extent {
            Some(extent) if extent.overlaps(span) => {
                recorded::pieces(self.recorded, self.channel, span)
            }
            _ => Vec::new(),
        }
    }

    /// Gives these quarter-hours what the intervals say of them, and otherwise as missing.
    pub fn leave_uncounted(&mut self, span: Span) {
        for share in recorded::shares(span, &self.pieces(span)) {
            self.note(Finding::Share(share));
        }
    }

    /// The tail at a counter's first reading. Intervals may cover the start of its quarter-hour, or end long before.
    pub fn lead_up_to(&mut self, first: (Time, Micro)) -> Tail {
        let earlier = self.extent.filter(|extent| extent.from < first.0);
        let from = earlier.map(|extent| extent.to.min(first.0).floor(QUARTER));
        let Some(from) = from.filter(|from| *from < first.0) else {
            return Tail::first(first.0);
        };
        let step = Step {
            from: (from, 0),
            to: first,
            energy: None,
            squeezed: false,
        };
        self.spread(Tail::default(), &step, 0)
    }

    /// Gives every quarter-hour that the step touches, and the tail at its end. Its readings are exact to `count`.
    pub fn spread(&mut self, tail: Tail, step: &Step, count: Micro) -> Tail {
        let span = step.span();
        let is_in_one_quarter = span.to <= span.from.floor(QUARTER) + QUARTER;
        let needs_no_shape = step.energy.is_some() && is_in_one_quarter;
        let pieces = match needs_no_shape || span.to - span.from > LONGEST_GAP {
            true => Vec::new(),
            false => self.pieces(span),
        };
        let (usages, misfit) = match step.energy {
            Some(energy) if !pieces.is_empty() => recorded::fit(
                &pieces,
                energy,
                Bounds {
                    count,
                    most_per_hour: self.most_per_hour,
                },
            ),
            _ => (pieces.iter().map(|piece| piece.usage()).collect(), None),
        };
        let emit = &mut |share| self.note(Finding::Share(share));
        let tail = match usages.is_empty() {
            true => tail.advance(step, emit),
            false => tail.follow(step, &usages, emit),
        };
        if let Some(misfit) = misfit {
            self.note(Finding::Misfit(misfit));
            if misfit.is_grave {
                self.note(Finding::Break(Break {
                    kind: EventKind::IntervalsMisfit,
                    before: step.from,
                    after: step.to,
                }));
            }
        }
        let rest_of_quarter = Span {
            from: span.to,
            to: span.to.ceil(QUARTER),
        };
        if let [rest] = self.pieces(rest_of_quarter)[..] {
            self.note(Finding::Share(tail.completed(step.to, rest.usage())));
        }
        tail
    }
}
