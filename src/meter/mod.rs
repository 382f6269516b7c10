//! Meters as data: profiles, the reads that they need, and exact values from their registers.

pub mod catalog;
mod controls;
mod device;
mod field;
mod identify;
mod load;
mod load_controls;
mod load_field;
mod plan;
mod profile;
mod registers;

pub use controls::{Command, Controls, Effect, Setting};
pub use device::{Device, MeterError, Readout};
pub use field::{Band, ByteOrder, Field, Kind, Scale};
pub use identify::{Identified, identify};
pub use plan::{duration_of, plan};
pub use profile::{Channel, Check, Encoding, Profile, Serial};
pub use registers::Registers;

#[cfg(test)]
mod other_meters_tests;
#[cfg(test)]
mod tests;
