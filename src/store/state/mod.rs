//! Where the logger stands: each task's slots, each uplink's place, its alarms, and what it knows of the meters and the clock.

pub mod alarms;
pub mod clock;
pub mod cursors;
pub mod meters;
pub mod tasks;

pub use cursors::Cursor;
