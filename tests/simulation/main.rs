//! The real scheduler, pollers, store and uplink, through weeks of random faults on paused time.
//!
//! `SEEDS=1000` runs that many, and `SEED=17` replays one and prints its story.

mod broker;
mod bus;
mod clock;
mod hang;
mod promises;
mod story;

use std::sync::{
    Mutex,
    atomic::{AtomicUsize, Ordering},
};

const QUICK_SET: u64 = 6;
/// Each of these reaches a rare fault, so they join the quick set.
const RARE: [u64; 4] = [11, 63, 167, 843];

fn number(variable: &str) -> Option<u64> {
    std::env::var(variable).ok().map(|text| {
        text.parse()
            .unwrap_or_else(|_| panic!("{variable} must be a number"))
    })
}

#[test]
fn no_mix_of_faults_breaks_a_promise() {
    let seeds: Vec<u64> = match (number("SEED"), number("SEEDS")) {
        (Some(seed), _) => vec![seed],
        (None, Some(count)) => (0..count).collect(),
        (None, None) => (0..QUICK_SET).chain(RARE).collect(),
    };
    let next = AtomicUsize::new(0);
    let broken = Mutex::new(Vec::new());
    let work = || {
        while let Some(&seed) = seeds.get(next.fetch_add(1, Ordering::Relaxed)) {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_time()
                .start_paused(true)
                .build()
                .unwrap();
            let history = runtime.block_on(story::tell(seed));
            drop(runtime);
            if number("SEED").is_some() {
                eprintln!("{}", history.diary.join("\n"));
            }
            if let Err(why) = promises::check(&history) {
                eprintln!("SEED={seed}: {why}");
                broken.lock().unwrap().push(format!("SEED={seed}: {why}"));
            }
        }
    };
    std::thread::scope(|scope| {
        (0..std::thread::available_parallelism().unwrap().get())
            .for_each(|_| drop(scope.spawn(work)))
    });
    let broken = broken.into_inner().unwrap();
    assert!(
        broken.is_empty(),
        "{} of {} seeds:\n{}",
        broken.len(),
        seeds.len(),
        broken.join("\n")
    );
}
