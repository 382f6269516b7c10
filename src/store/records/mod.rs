//! Readings, gaps and events, which share one `seq`. They are also every uplink's outbox.

mod block;
pub mod blocks;
pub(super) mod cells;
pub mod corrections;
pub mod gaps_events;
pub mod imports;
pub mod intervals;
pub mod journal;
pub mod losses;
pub mod lost;
mod parts;
mod readings;
pub mod runs;
mod shapes;
mod stream;

pub(super) use block::CRC;
pub use block::{Block, MOST_READINGS};
pub use journal::Journal;
pub use parts::{Holding, Selection, meters_since, meters_within, seqs_in};
pub use readings::{Order, Readings};
pub use shapes::{Shapes, latest_taken, meters_with_readings};
pub use stream::{Records, count};
