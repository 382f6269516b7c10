//! Each read and write of a start, some sweeps, a correction of the clock and a round of upkeep fails in turn.

use std::sync::Arc;

use meterlog::{
    model::{Cell, Column, Reading, Shape, Source, Time},
    recording::{Card, Change},
    schedule::WallClock,
};

use crate::{
    card::{self, Fault},
    promises,
    stage::Stage,
};

fn sweep(stage: &Stage, slot: Time, kwh: i64) -> Change {
    let task = stage.config.tasks[0].clone();
    let shape = Shape {
        meter: task.meter.clone(),
        job: task.job.name.clone(),
        source: Source::Polled,
        basis: Default::default(),
        columns: vec![Column::plain("active_import_kwh")],
    };
    let reading = Reading {
        shape: Arc::new(shape),
        time: slot,
        delay_ms: 0,
        cells: vec![Cell::Value(kwh.into())],
    };
    Change::Slot {
        task,
        slot,
        outcome: Ok(reading),
    }
}

/// As the recorder does, it tries each commit until that succeeds.
fn log(stage: &Stage, commits: &[Vec<Change>]) {
    let mut card = Card::claim(stage.config.clone(), stage.clock.clone()).unwrap();
    for changes in commits {
        assert!((0..9).any(|_| card.commit(changes).is_ok()));
    }
    assert!((0..20).any(|_| card.keep_up().is_ok_and(|(step, _)| step.is_last)));
}

#[tokio::test(start_paused = true)]
async fn no_single_failure_of_the_card_costs_a_record_or_is_taken_for_damage() {
    card::set(Fault::None);
    let mut stage = Stage::new(1);
    let day = 86_400;
    let first = Time(stage.now() - 3 * day).floor(900);
    stage.set_clock(-3 * day - 900, true);
    let mut history = vec![Change::Clock(stage.clock.read())];
    history.extend((0..150).map(|n| sweep(&stage, first + 900 * n, 100 + n)));
    log(&stage, &[history]);
    let image = std::fs::read(&stage.config.storage.path).unwrap();

    stage.clock.state.lock().unwrap().booted_ms += 1;
    stage.set_clock(-day, false);
    let wrong = stage.clock.read();
    let sweeps = [1, 2].map(|n| sweep(&stage, wrong.now.floor(900) + 900 * n, 300 + n));
    tokio::time::advance(std::time::Duration::from_secs(2700)).await;
    stage.set_clock(0, true);
    let commits = [
        vec![Change::Clock(wrong)],
        sweeps.into(),
        vec![Change::Clock(stage.clock.read())],
    ];
    let outcome = |fault| {
        std::fs::write(&stage.config.storage.path, &image).unwrap();
        card::set(fault);
        log(&stage, &commits);
        let left = card::set(Fault::None);
        (
            left,
            promises::records(&stage),
            promises::quarters(&stage, "m1"),
        )
    };
    let (_, records, quarters) = outcome(Fault::None);
    assert_eq!(quarters.iter().map(|(_, wh, _)| wh).sum::<i64>(), 202_000);
    let mut steps = 0;
    loop {
        let (left, found, intervals) = outcome(Fault::Glitch {
            after: steps,
            failures: 1,
        });
        assert!(
            found == records && intervals == quarters,
            "at step {steps}: {:?}",
            found.last()
        );
        if matches!(left, Fault::Glitch { failures: 1, .. }) {
            break;
        }
        steps += 1;
    }
    assert!(steps > 100, "the hooks saw only {steps} steps");
}
