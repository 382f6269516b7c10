//! How long to wait before trying again. Jitter keeps a fleet from returning all at once.

use std::time::Duration;

const FIRST: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_secs(30);

pub struct Backoff {
    next: Duration,
    jitter: fastrand::Rng,
}

impl Backoff {
    pub fn new(seed: u64) -> Self {
        Self {
            next: FIRST,
            jitter: fastrand::Rng::with_seed(seed),
        }
    }

    pub fn reset(&mut self) {
        self.next = FIRST;
    }

    pub fn wait(&mut self) -> Duration {
        let wait = self.next.mul_f64(1.0 - self.jitter.f64() / 4.0);
        self.next = (self.next * 2).min(LONGEST);
        wait
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn doubles_from_one_second_to_thirty() {
        let mut backoff = Backoff::new(1);
        for most in [1.0, 2.0, 4.0, 8.0, 16.0, 30.0, 30.0] {
            assert!((0.75 * most..=most).contains(&backoff.wait().as_secs_f64()));
        }
        backoff.reset();
        assert!(backoff.wait() <= FIRST);
    }
}
