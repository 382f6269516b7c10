//! The wall clock, watched against monotonic time: a Pi has no battery clock, so steps are normal.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::model::Time;

/// Smaller differences are followed without comment.
const SMALLEST_STEP_MS: i64 = 2000;

/// A boot, and when the wall clock says that it began. Both stay the same until a step or a reboot.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Boot {
    pub id: String,
    pub began_ms: i64,
}

impl Boot {
    pub fn is_same(&self, other: &Self) -> bool {
        self.id == other.id && (self.began_ms - other.began_ms).abs() < SMALLEST_STEP_MS
    }

    /// Within one boot: how many seconds the clock has stepped from this to `later`.
    pub fn step_to(&self, later: &Self) -> i64 {
        Time::from_millis(later.began_ms - self.began_ms + 500).0
    }
}

/// All that can be known of the clock at one moment.
#[derive(Clone, Debug)]
pub struct ClockReading {
    pub boot: Boot,
    pub now: Time,
    /// By a time service.
    pub is_vouched: bool,
}

pub trait WallClock: Send + Sync {
    fn now_ms(&self) -> i64;

    /// Whether a time service vouches for the clock.
    fn is_synchronised(&self) -> bool;

    fn boot(&self) -> Boot;

    fn now(&self) -> Time {
        Time::from_millis(self.now_ms())
    }

    /// A time service steps the clock before it vouches for it, and a step by hand ends that. So it
    /// is asked on both sides.
    fn read(&self) -> ClockReading {
        let was_vouched = self.is_synchronised();
        ClockReading {
            boot: self.boot(),
            now: self.now(),
            is_vouched: was_vouched && self.is_synchronised(),
        }
    }
}

pub struct SystemClock;

impl WallClock for SystemClock {
    #[expect(
        clippy::disallowed_methods,
        reason = "the one place that reads the wall clock"
    )]
    fn now_ms(&self) -> i64 {
        jiff::Timestamp::now().as_millisecond()
    }

    fn is_synchronised(&self) -> bool {
        // SAFETY: all zeros is a valid `timex`, and with `modes` 0 the call only fills it in.
        let state = unsafe { libc::adjtimex(&mut std::mem::zeroed()) };
        state >= 0 && state != libc::TIME_ERROR
    }

    fn boot(&self) -> Boot {
        let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let uptime = rustix::time::clock_gettime(rustix::time::ClockId::Boottime);
        Boot {
            id: id.trim().to_owned(),
            began_ms: self.now_ms() - 1000 * uptime.tv_sec - uptime.tv_nsec / 1_000_000,
        }
    }
}

/// Wall time as it was when this was made, carried forward on monotonic time, so that it never steps.
#[derive(Clone)]
pub struct Clock {
    wall: Arc<dyn WallClock>,
    origin: Instant,
    origin_ms: i64,
}

impl Clock {
    pub fn new(wall: Arc<dyn WallClock>) -> Self {
        Self {
            origin: Instant::now(),
            origin_ms: wall.now_ms(),
            wall,
        }
    }

    pub fn wall(&self) -> &Arc<dyn WallClock> {
        &self.wall
    }

    fn steady_ms(&self) -> i64 {
        self.origin_ms + self.origin.elapsed().as_millis() as i64
    }

    /// How far the wall clock has stepped since, in milliseconds.
    pub fn step_ms(&self) -> Option<i64> {
        // Bracketed, so that being suspended between two reads does not look like a step.
        let before = self.steady_ms();
        let wall = self.wall.now_ms();
        let after = self.steady_ms();
        let step = wall - wall.clamp(before, after);
        (step.abs() >= SMALLEST_STEP_MS).then_some(step)
    }

    /// The wall clock; or, once that has stepped, what it would have shown.
    pub fn now_ms(&self) -> i64 {
        let wall = self.wall.now_ms();
        let steady = self.steady_ms();
        if (wall - steady).abs() < SMALLEST_STEP_MS {
            wall
        } else {
            steady
        }
    }

    pub fn now(&self) -> Time {
        Time::from_millis(self.now_ms())
    }

    pub fn until(&self, time: Time) -> Duration {
        Duration::from_millis((time.millis() - self.now_ms()).max(0) as u64)
    }
}
