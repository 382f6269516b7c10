//! Statements that were sent: their numbers, and how they are corrected.
//!
//! `register`, `series` and `documents` decide. The other files read and write.

mod adjustments;
mod archive;
mod desk;
mod documents;
mod issuing;
mod listing;
mod register;
mod sending;
mod series;
mod watch;

pub use archive::{load_register, stored};
pub use desk::{Drafts, statements};
pub use issuing::{Adjusted, Issued, Issuing};
pub use listing::write_list;
pub use register::{Entry, Register};
pub use sending::{Outcome, send};
pub use watch::{Touched, Watch};

#[cfg(test)]
mod tests;
