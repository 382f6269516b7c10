//! Notices a link or a rate limit that passes records, but fewer than are made.

use std::time::Duration;

use tokio::time::Instant;

const LOOK_EVERY: Duration = Duration::from_secs(3600);
/// An import makes the backlog grow once.
const RISES_TO_TELL: u32 = 3;

#[derive(Default)]
pub struct Lag {
    /// When it last looked, and the backlog then.
    last: Option<(Instant, i64)>,
    rises: u32,
}

impl Lag {
    pub fn see(&mut self, backlog: i64, now: Instant) {
        match self.last {
            _ if backlog <= 0 => *self = Self::default(),
            Some((at, _)) if now - at < LOOK_EVERY => {}
            last => {
                let has_risen = last.is_some_and(|(_, before)| backlog > before);
                self.rises = if has_risen { self.rises + 1 } else { 0 };
                self.last = Some((now, backlog));
            }
        }
    }

    pub fn problem(&self) -> Option<String> {
        let why = "records are made faster than they pass; raise `max_messages_per_second` or \
                   `max_values_per_second`, or check the link";
        (self.rises >= RISES_TO_TELL).then(|| why.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_backlog_that_grows_for_three_hours_is_a_problem() {
        let is_told = |backlogs: &[i64]| {
            let mut lag = Lag::default();
            let start = Instant::now();
            for (hour, backlog) in (0..).zip(backlogs) {
                lag.see(*backlog, start + hour * LOOK_EVERY);
            }
            lag.problem().is_some()
        };
        assert!(is_told(&[1, 2, 3, 4]));
        assert!(!is_told(&[1, 900, 800, 801, 802]));
        assert!(!is_told(&[1, 2, 3, 4, 0]));
    }
}
