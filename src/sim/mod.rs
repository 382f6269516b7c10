//! Simulated meters and a small MQTT receiver, for `simulate`, `demo` and the tests.

mod encode;
mod line;
mod load;
mod meter;
mod receiver;
mod sunspec;
mod switch;
mod writes;

pub use line::{Line, Pty};
pub use load::{Circuit, Load};
pub use meter::SimMeter;
pub use receiver::Receiver;
pub use switch::Switch;
