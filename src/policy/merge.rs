//! Which of a file's values are new, which are stored already, and which contradict.

use std::sync::Arc;

use crate::model::{Cell, Exact, Failure, Reading, Result, Shape, Time, named_enum};

named_enum! {
    /// What to do with a value that contradicts a stored one.
    OnConflict { Refuse = "refuse", Keep = "keep", Replace = "replace" }
}

#[derive(Clone, Copy)]
struct Known {
    value: Exact,
    /// None for a stored value.
    row: Option<u64>,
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

    pub fn see_stored(&mut self, reading: &Reading) {
        self.move_to(reading.time);
        for (column, cell) in reading.columns() {
            let index = self
                .shape
                .columns
                .iter()
                .position(|own| own.channel == column.channel);
            if let Some((index, value)) = index.zip(cell.raw()) {
                self.known[index] = Some(Known { value, row: None });
            }
        }
    }

    /// A reading of what is new in a row, if anything is. `cells` follow the shape's columns.
    pub fn sift(&mut self, time: Time, row: u64, mut cells: Vec<Cell>) -> Result<Option<Reading>> {
        self.move_to(time);
        cells.resize(self.known.len(), Cell::Absent);
        let mut replaces = false;
        for ((cell, known), column) in cells
            .iter_mut()
            .zip(&mut self.known)
            .zip(&self.shape.columns)
        {
            let Some(value) = cell.raw() else { continue };
            self.conflicts += u64::from(known.is_some_and(|known| known.value != value));
            match (*known, self.on_conflict) {
                (Some(other), _) if other.value == value => *cell = Cell::Absent,
                (Some(_), OnConflict::Keep) => *cell = Cell::Absent,
                (Some(other), OnConflict::Refuse) => {
                    let origin = other
                        .row
                        .map_or("the database".to_owned(), |row| format!("row {row}"));
                    return Err(Failure::input(format!(
                        "row {row}: {} of meter {:?} at {time} is {value}, but {origin} has {}; correct the file, \
                         or choose with --on-conflict keep or --on-conflict replace",
                        column.channel, self.shape.meter, other.value
                    )));
                }
                (earlier, _) => {
                    *known = Some(Known {
                        value,
                        row: Some(row),
                    });
                    replaces |= earlier.is_some();
                }
            }
        }
        if replaces {
            // The ledger lets a reading override only the one just before it. So a row that replaces
            // the kWh also repeats the kvarh, and stands for all that is known at its time.
            let cell = |known: &Option<Known>| {
                known.map_or(Cell::Absent, |known| Cell::Value(known.value))
            };
            cells = self.known.iter().map(cell).collect();
        }
        let reading = Reading {
            shape: self.shape.clone(),
            time,
            delay_ms: 0,
            cells,
        };
        Ok((!reading.is_empty()).then_some(reading))
    }
}
