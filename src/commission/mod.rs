//! What an installer asks of one meter, whether through a running logger or on the port itself.

mod action;
mod client;
pub mod hints;
mod info;
pub mod scan;
mod writes;

pub use action::{Action, Answer, Outcome};
pub use client::MeterClient;
pub use info::Info;
pub use writes::{Write, WriteRequest};
