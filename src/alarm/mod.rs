//! Measures what an `[[alarm]]` watches, and carries messages to a `[[notify]]`. What is raised and when is decided in
//! `policy::Alarms`.

pub mod gauge;
mod send;
mod web;
mod wording;

pub use send::{Heard, Sent, beat, check_files, send};
