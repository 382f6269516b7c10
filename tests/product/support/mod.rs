pub mod broker;
pub mod browser;
pub mod card;
pub mod hook;
pub mod http;
pub mod post_office;
#[cfg(feature = "collect")]
pub mod postgres;
mod process;
pub mod proxy;
mod site;

use std::time::{Duration, Instant};

pub use process::{Process, free_port, listening, require};
pub use site::{BINARY, Site};

/// Polls until `check` gives something. The deadline only bounds a failure.
#[track_caller]
pub fn wait_for<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(90);
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::park_timeout(Duration::from_millis(50));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}
