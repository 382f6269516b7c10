//! Any meter's quarter-hours as users know them: under all its names, within its dates, real or virtual.

mod flow;
mod reader;
mod renames;
mod stored;
mod track;

pub use flow::{Flow, Gap, MICRO, Mark, Part, Weighted};
pub use reader::{Reader, parts};
pub use stored::Stored;
pub use track::{Point, Quarters, Track, runs};

#[cfg(test)]
mod tests;
