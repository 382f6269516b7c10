//! Which of a file's values are new, which are stored already, and which contradict.

use std::sync::Arc;

use crate::{
    ledger::{Interval, Micro},
    model::{Cell, Exact, Failure, Reading, Result, Shape, Source, Time, named_enum},
};

named_enum! {
    /// What to do with a value that contradicts a stored one.
    OnConflict { Refuse = "refuse", Keep = "keep", Replace = "replace" }
}

#[expect(
    clippy::derivable_impls,
    reason = "the macro takes no attribute for a variant's default"
)]
impl Default for OnConflict {
    fn default() -> Self {
        Self::Refuse
    }
}

/// What an error about such a value ends with.
pub const CONFLICT_ADVICE: &str = "check that the file is this meter's, and correct it, or choose with --on-conflict keep or --on-conflict replace";

#[derive(Clone, Copy)]
struct Known {
    value: Exact,
    /// None for a stored value.
    row: Option<u64>,
    /// It is stored, and came with an import that may yet be undone.
    may_go: bool,
    may_be_replaced: bool,
}

/// What a row holds.
pub struct Sifted {
    pub time: Time,
    pub new: Option<Reading>,
    /// Its values that stay out only because of another import. Empty if there are none.
    pub held: Vec<Cell>,
    pub replaces: bool,
}

/// Takes one meter's stored readings and new rows together, in order of time. At one time, the
/// stored ones come first.
pub struct Merge {
    shape: Arc<Shape>,
    on_conflict: OnConflict,
    time: Option<Time>,
    /// For each of the shape's columns, the value at `time`.
    known: Vec<Option<Known>>,
    pub conflicts: u64,
}

impl Merge {
    pub fn new(shape: Shape, on_conflict: OnConflict) -> Self {
        Self {
            known: vec![None; shape.columns.len()],
            shape: Arc::new(shape),
            on_conflict,
            time: None,
            conflicts: 0,
        }
    }

    fn move_to(&mut self, time: Time) {
        if self.time.replace(time) != Some(time) {
            self.known.fill(None);
        }
    }

    pub fn see_stored(&mut self, reading: &Reading, may_be_replaced: bool) {
        self.move_to(reading.time);
        for (column, cell) in reading.columns() {
            let index = self
                .shape
                .columns
                .iter()
                .position(|own| own.channel == column.channel);
            if let Some((index, value)) = index.zip(cell.raw()) {
                self.known[index] = Some(Known {
                    value,
                    row: None,
                    may_go: reading.shape.source == Source::Imported,
                    may_be_replaced,
                });
            }
        }
    }

    /// `cells` follow the shape's columns.
    pub fn sift(&mut self, time: Time, row: u64, mut cells: Vec<Cell>) -> Result<Sifted> {
        self.move_to(time);
        cells.resize(self.known.len(), Cell::Absent);
        let mut held = Vec::new();
        let mut replaces = false;
        for (index, (cell, known)) in cells.iter_mut().zip(&mut self.known).enumerate() {
            let Some(value) = cell.raw() else { continue };
            let conflict = known.filter(|known| known.value != value);
            self.conflicts += u64::from(conflict.is_some());
            if let Some(other) = conflict.filter(|_| self.on_conflict == OnConflict::Refuse) {
                let origin = other
                    .row
                    .map_or("the database".to_owned(), |row| format!("row {row}"));
                return Err(Failure::input(format!(
                    "row {row}: {} of meter {:?} at {time} is {value}, but {origin} has {}; {CONFLICT_ADVICE}",
                    self.shape.columns[index].channel, self.shape.meter, other.value
                )));
            }
            let wins = self.on_conflict == OnConflict::Replace
                && conflict.is_some_and(|it| it.may_be_replaced);
            if let Some(standing) = known.filter(|_| !wins) {
                if standing.may_go {
                    held.resize(index, Cell::Absent);
                    held.push(*cell);
                }
                *cell = Cell::Absent;
            } else {
                replaces |= wins;
                *known = Some(Known {
                    value,
                    row: Some(row),
                    may_go: false,
                    may_be_replaced: true,
                });
            }
        }
        let reading = Reading {
            shape: self.shape.clone(),
            time,
            delay_ms: 0,
            cells,
        };
        Ok(Sifted {
            time,
            new: (!reading.is_empty()).then_some(reading),
            held,
            replaces,
        })
    }
}

/// How an interval stands to the stored ones that it overlaps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overlap {
    /// There are none, or one that gave the same amount as an estimate.
    New,
    /// They make up the same time and amount, as four quarter-hours do their hour.
    Same,
    /// With their amount.
    Differs(Micro),
}

impl Overlap {
    /// `stored` are in order of time.
    pub fn of(new: Interval, stored: impl Iterator<Item = Interval> + Clone) -> Self {
        let Some(usage) = stored.clone().map(|it| it.usage).reduce(|a, b| a.and(b)) else {
            return Self::New;
        };
        let follow =
            |reached: Time, next: Interval| (next.span.from == reached).then_some(next.span.to);
        let is_same_time = stored.clone().try_fold(new.span.from, follow) == Some(new.span.to);
        // Two downloads of the same rows may round a millionth differently.
        if !is_same_time || (usage.energy - new.usage.energy).abs() > 1 {
            Self::Differs(usage.energy)
        } else if new.usage.quality < usage.quality && stored.count() == 1 {
            Self::New
        } else {
            Self::Same
        }
    }
}
