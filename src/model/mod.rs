//! The words that every stage shares: exact values, channels, times, records and failures.

mod billing;
pub mod channel;
mod exact;
mod failure;
pub mod iso8601;
mod named;
mod open_enum;
mod reading;
mod record;
pub mod time;
mod zone;

pub use billing::{DoubtCode, LineKind};
pub use channel::{Group, Groups};
pub use exact::Exact;
pub use failure::{Blame, Failure, Result, did_you_mean, nearest};
pub use named::Named;
pub(crate) use named::named_enum;
pub use reading::{Basis, Cell, Column, Reading, Shape, Source};
pub use record::{Body, Cause, Event, EventKind, Gap, Miss, Record, write_json_text};
pub use time::{Instants, Span, Time};
pub use zone::Zone;
