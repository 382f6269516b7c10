//! Meters as data: profiles, the reads that they need, and exact values from their registers.

pub mod catalog;
mod controls;
mod device;
mod error;
mod field;
mod identify;
mod identity;
mod kind;
mod load;
mod load_controls;
mod load_field;
mod plan;
mod profile;
mod registers;
mod scale;

pub use controls::{Command, Controls, Effect, Setting};
pub use device::{Device, Readout};
pub use error::MeterError;
pub use field::Field;
pub use identify::{Identified, identify};
pub use identity::{Check, Serial};
pub use kind::{ByteOrder, Kind};
pub use plan::{duration_of, plan};
pub use profile::{Channel, Encoding, Profile};
pub use registers::Registers;
pub use scale::{Band, Scale};

#[cfg(test)]
mod other_meters_tests;
#[cfg(test)]
mod tests;
