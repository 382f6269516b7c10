//! A Modbus master that never takes one request's reply for another's.

mod error;
pub mod frame;
mod link;
mod master;
mod port;
mod request;
mod serial;
mod unanswered;

pub use error::BusError;
pub use link::{Endpoint, LineSettings, Link, Opener, Parity, Stream, SystemOpener};
pub use master::{Framing, Master, Target};
pub use request::{Block, Request, Table};
