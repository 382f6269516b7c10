//! Shows how far a long piece of work is, on stderr.

use std::{
    io::IsTerminal,
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::stderr::say;
use crate::upkeep::Doing;

/// Takes the work done and its total. It draws if stderr is a terminal, and clears itself when dropped.
pub fn bar(doing: &'static str) -> impl FnMut(u64, u64) {
    const STEPS: u64 = 1000;
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3}%, {eta} left");
    let bar = ProgressBar::new(STEPS)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(doing)
        .with_finish(ProgressFinish::AndClear);
    move |done, total| {
        let step = done.saturating_mul(STEPS) / total.max(1);
        if step != bar.position() {
            bar.set_position(step);
        }
    }
}

/// Upkeep may take minutes in a command that usually takes none. So where there is no terminal for a
/// bar, a line now and then says why.
pub fn of_upkeep() -> impl FnMut(Doing, u8) {
    const BETWEEN_LINES: Duration = Duration::from_secs(5);
    let mut shown = None;
    let mut last_line = Instant::now();
    move |doing, percent| {
        let words = match doing {
            Doing::Upgrading => "Upgrading the database",
            Doing::Deriving => "Deriving the intervals again",
        };
        let is_new = shown.as_ref().is_none_or(|(before, _)| *before != doing);
        if is_new {
            shown = Some((doing, bar(words)));
        }
        shown
            .iter_mut()
            .for_each(|(_, bar)| bar(percent.into(), 100));
        let is_due = (is_new && doing == Doing::Upgrading) || last_line.elapsed() > BETWEEN_LINES;
        if is_due && !std::io::stderr().is_terminal() {
            say(format_args!("{words}: {percent}%"));
            last_line = Instant::now();
        }
    }
}
