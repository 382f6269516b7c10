//! The hour that clocks repeat in autumn: which of the two a row means.

use std::{cmp::Ordering, collections::HashMap};

use jiff::civil::Date;

use crate::model::{Time, named_enum};

named_enum! {
    RepeatedHour { First = "first", Second = "second" }
}

#[derive(Clone, Copy, Default)]
struct Count {
    steps: u64,
    /// The row that the latest step led to.
    row: u64,
}

/// How times move from each row to the next.
#[derive(Default)]
struct Steps {
    last: Option<Time>,
    forward: Count,
    back: Count,
    still: Count,
}

impl Steps {
    fn see(&mut self, row: u64, time: Time) {
        let count = match self.last.replace(time).map(|last| time.cmp(&last)) {
            None => return,
            Some(Ordering::Greater) => &mut self.forward,
            Some(Ordering::Less) => &mut self.back,
            Some(Ordering::Equal) => &mut self.still,
        };
        *count = Count {
            steps: count.steps + 1,
            row,
        };
    }
}

/// Each meter's rows in the order of the file.
#[derive(Default)]
pub struct RowOrder<'a> {
    certain: HashMap<&'a str, Steps>,
    /// By meter and night.
    repeated: HashMap<(&'a str, Date), Steps>,
}

impl<'a> RowOrder<'a> {
    pub fn see_certain(&mut self, meter: &'a str, row: u64, time: Time) {
        self.certain.entry(meter).or_default().see(row, time);
    }

    /// `first` is the earlier of the row's two possible times.
    pub fn see_repeated(&mut self, meter: &'a str, night: Date, row: u64, first: Time) {
        self.repeated
            .entry((meter, night))
            .or_default()
            .see(row, first);
    }

    pub fn has_repeated(&self) -> bool {
        !self.repeated.is_empty()
    }

    /// None unless the meter's rows are sorted, either way, and start the hour again exactly once.
    pub fn settle(&self, meter: &'a str, night: Date, row: u64) -> Option<RepeatedHour> {
        /// A sorted file may have one row in so many out of place.
        const STRAYS: u64 = 20;
        let hour = self.repeated.get(&(meter, night))?;
        let nothing = Steps::default();
        let others = self.certain.get(meter).unwrap_or(&nothing);
        let (against, before, after) = if others.back.steps * STRAYS <= others.forward.steps {
            (hour.back, RepeatedHour::First, RepeatedHour::Second)
        } else if others.forward.steps * STRAYS <= others.back.steps {
            (hour.forward, RepeatedHour::Second, RepeatedHour::First)
        } else {
            return None;
        };
        // Hourly rows show one time twice; but so do files with two rows for every time.
        let is_hourly = hour.forward.steps + hour.back.steps == 0 && others.still.steps == 0;
        let turn = if is_hourly { hour.still } else { against };
        (turn.steps == 1).then_some(if row < turn.row { before } else { after })
    }
}
