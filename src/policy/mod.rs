//! The logger's decisions about its records. Nothing here reads a clock or a database: what happened
//! goes in, and [`Action`]s come out for the writer to perform.

mod absences;
mod action;
mod alarms;
mod claims;
mod clock;
mod hand_reading;
mod health;
mod marks;
mod merge;
mod plausibility;
mod retention;
mod slots;
mod swaps;

pub use absences::Absences;
pub use action::{Absence, Action, Progress, TaskName};
pub use alarms::{AlarmState, Alarms, Batch, Level, Notice, Now, Problem, Subject};
pub use claims::{Claims, Timetable};
pub use clock::{
    LONGEST_SETBACK, Place, Setting, is_fit_for_retention, latest_shift, place, unvouched_leap,
};
pub use hand_reading::{Neighbours, Slips};
pub use health::Health;
pub use marks::{KnownMeter, Marks, wrong_serial};
pub use merge::{CONFLICT_ADVICE, Merge, OnConflict, Overlap, Sifted};
pub use plausibility::{Evidence, Pace};
pub use retention::{Claim, RetentionRules, is_kept_for_ever};
pub use slots::SlotAccounts;
pub use swaps::Swaps;

#[cfg(test)]
mod tests;
