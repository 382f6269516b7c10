//! Meters as data: profiles, the reads that they need, and exact values from their registers.

mod candidate;
pub mod catalog;
mod controls;
mod device;
mod diagnosis;
mod error;
mod field;
mod identify;
mod identity;
mod kind;
mod load;
mod load_controls;
mod load_field;
mod mains;
mod markers;
mod plan;
mod profile;
mod readout;
mod refusals;
mod registers;
mod scale;
mod scaling;
pub mod sunspec;
mod verify;

pub use candidate::Candidate;
pub use controls::{Command, Controls, Effect, Setting};
pub use device::Device;
pub use error::MeterError;
pub use field::{Field, Form};
pub use identify::{Identified, Reach, SURVEY_PAUSE, Unknown, identify};
pub use identity::{Check, Serial, Spelling, Test};
pub use kind::{ByteOrder, Kind};
pub use markers::Marker;
pub use plan::{duration_of, plan};
pub use profile::{Channel, Encoding, Profile, RestsOn};
pub use readout::Readout;
pub use registers::{Blank, Registers};
pub use scale::{Band, Factors, Scale, Times};
pub use scaling::{Scaling, Unit};

#[cfg(test)]
mod device_tests;
#[cfg(test)]
mod other_meters_tests;
#[cfg(test)]
mod tests;
