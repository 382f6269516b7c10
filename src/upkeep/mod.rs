//! Work that grows with the history. Each kind makes one pass, in transactions of bounded size, and
//! goes on after a kill from what it had committed.

pub mod backups;
mod catch_up;
mod compare;
pub mod derivation;
mod history;
mod recordings;
mod retention;
mod round;
mod sealing;
pub mod upgrade;
mod verify;

pub use catch_up::{Doing, catch_up, compact, derive_waiting, rebuild};
pub use compare::each_day_of_both;
pub use derivation::Draft;
pub use history::{Entry, History, NewReadings};
pub use recordings::Recordings;
pub use round::{Step, Upkeep};
pub use verify::{Verified, verify};

#[cfg(test)]
mod tests;
#[cfg(test)]
mod upgrade_tests;
