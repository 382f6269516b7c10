//! A Modbus master that never takes one request's reply for another's.

mod error;
pub mod frame;
mod line;
mod link;
mod master;
mod port;
mod request;
mod serial;
mod silence;
mod transactions;
mod unanswered;

pub use error::BusError;
pub use line::{Direction, Endpoint, LineSettings, Parity};
pub use link::{Link, Opener, Stream, SystemOpener};
pub use master::{Framing, Master, Target};
pub use request::{Block, Request, Table};
