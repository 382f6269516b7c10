//! The real scheduler, pollers, store and uplink, through days of random faults on paused time. What
//! they store and send is held against a model that knows the truth and shares no code with them.
//!
//! `SEEDS=5000` runs that many, and `SEED=17` replays one and prints its story.

/// Returns the message as an error unless the condition holds.
macro_rules! promise {
    ($holds:expr, $($otherwise:tt)+) => {
        if !$holds {
            return Err(format!($($otherwise)+));
        }
    };
}

mod broker;
mod bus;
mod card;
mod clock;
mod each_step;
mod endings;
mod hang;
mod meter;
mod promises;
mod stage;
mod story;

use std::sync::{
    Mutex,
    atomic::{AtomicUsize, Ordering},
};

type Verdict = Result<(), String>;

const QUICK_SET: u64 = 40;

fn number(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(
        text.parse()
            .unwrap_or_else(|_| panic!("{variable} must be a number")),
    )
}

fn play(seed: u64) -> Verdict {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    card::set(card::Fault::None);
    runtime.block_on(async {
        let mut stage = stage::Stage::new(seed);
        let verdict = story::tell(&mut stage).await;
        if number("SEED").is_some() {
            eprintln!("{}", stage.diary.join("\n"));
            eprintln!("The files stay in {}", stage.folder.keep().display());
        }
        verdict
    })
}

#[test]
fn no_mix_of_faults_breaks_a_promise() {
    let seeds = match number("SEED") {
        Some(seed) => vec![seed],
        None => Vec::from_iter(0..number("SEEDS").unwrap_or(QUICK_SET)),
    };
    let next = AtomicUsize::new(0);
    let broken = Mutex::new(Vec::new());
    let work = || {
        while let Some(&seed) = seeds.get(next.fetch_add(1, Ordering::Relaxed)) {
            let verdict = std::panic::catch_unwind(|| play(seed));
            if let Err(why) = verdict.unwrap_or_else(|_| Err("a panic".to_owned())) {
                broken.lock().unwrap().push(format!("SEED={seed}: {why}"));
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(work);
        }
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
