//! A story is a few episodes. In each, several things go wrong at once and are then mended, and
//! within a bound of time all must be well again.

use meterlog::model::time::{DAY, HOUR};

use crate::{
    Verdict,
    broker::Mood,
    card::{self, Fault},
    endings,
    meter::MOST_WH,
    promises,
    stage::{Stage, TICK},
};

const EPISODES: usize = 5;
const YEAR: i64 = 365 * DAY;
/// Each job has run by then, and every wait before another try is over.
pub const RECOVERY: i64 = HOUR + 2 * TICK;

pub async fn tell(stage: &mut Stage) -> Verdict {
    stage.start();
    stage.wait(2 * HOUR..3 * HOUR).await;
    for _ in 0..EPISODES {
        stage.require_all_well()?;
        match stage.rng.u8(0..10) {
            0 => stall(stage).await?,
            1 => fall_back(stage).await,
            _ => mixed_episode(stage).await?,
        }
        stage.wait(RECOVERY..2 * RECOVERY).await;
    }
    stage.require_all_well()?;
    stage.stop().await?;
    promises::check(stage)?;
    match stage.rng.u8(0..4) {
        0 => endings::bad_page(stage).await,
        1 => endings::restored_image(stage).await,
        _ => Ok(()),
    }
}

async fn stall(stage: &mut Stage) -> Verdict {
    stage.note("m1 freezes");
    let start = stage.now();
    stage.bus().meters[0].frozen.push(start..i64::MAX);
    stage.wait(4 * HOUR..9 * HOUR).await;
    stage.require_problem("m1: active_import_kwh has stood")?;
    stage.bus().meters[0].frozen.last_mut().unwrap().end = stage.now() + 1;
    Ok(())
}

async fn fall_back(stage: &mut Stage) {
    let fall = (stage.now() + 1, stage.rng.i64(5..12) * MOST_WH);
    stage.note(format_args!("m2 falls back by {} Wh", fall.1));
    stage.bus().meters[1].falls.push(fall);
    stage.wait(HOUR..2 * HOUR).await;
}

async fn mixed_episode(stage: &mut Stage) -> Verdict {
    let start = stage.now();
    let is_bus_bad = stage.rng.u8(0..3) == 0;
    let mut expected = Vec::new();
    expected.extend(is_bus_bad.then(|| bus_fault(stage)).flatten());
    expected.extend(stage.rng.bool().then(|| link_fault(stage)).flatten());
    if stage.rng.u8(0..3) == 0 {
        // Without a commit, the other faults may not show.
        expected = card_fault(stage).await?.map_or(expected, |part| vec![part]);
    }
    if stage.rng.bool() {
        stage.wait(RECOVERY..2 * RECOVERY).await;
        expected
            .iter()
            .try_for_each(|part| stage.require_problem(part))?;
    }
    stage.wait(1..HOUR).await;
    // What waits for the card is lost with the process.
    let at_risk = if card::get() == Fault::None {
        stage.now()
    } else {
        start
    };
    match stage.rng.u8(0..8) {
        0 | 1 => restart(stage, at_risk).await?,
        2 => stage.reload(),
        3..=5 => power_cuts(stage, at_risk).await?,
        6 => excursion(stage).await,
        _ => {}
    }
    stage.wait(1..2 * HOUR).await;
    mend(stage);
    if is_bus_bad {
        stage.disturbed_since(start);
    }
    Ok(())
}

fn mend(stage: &mut Stage) {
    stage.note("all is mended");
    card::set(Fault::None);
    stage.broker.0.lock().unwrap().mood = Mood::Well;
    let mut bus = stage.bus();
    bus.unplugged = false;
    bus.noise = 0.0;
    for meter in &mut bus.meters {
        meter.is_silent = false;
        meter.sends_zero = false;
    }
}

/// Each fault gives a part of the problem that `status` must then have, if it must have one.
fn bus_fault(stage: &mut Stage) -> Option<&'static str> {
    let kind = stage.rng.u8(0..5);
    let noise = stage.rng.f64() / 3.0;
    stage.note(format_args!("bus fault {kind}"));
    let mut bus = stage.bus();
    match kind {
        0 => bus.meters[0].is_silent = true,
        1 => bus.unplugged = true,
        2 => bus.meters[1].sends_zero = true,
        _ => bus.noise = noise,
    }
    (kind < 2).then_some("m1")
}

fn link_fault(stage: &mut Stage) -> Option<&'static str> {
    let announced = stage.rng.bool();
    // A limit that is not announced may be below the size of a record, which must then wait.
    let bytes = stage.rng.usize(if announced { 1500 } else { 200 }..3000);
    let failing = [Mood::Down, Mood::Mute, Mood::Refusing, Mood::Flaky];
    let lossy = [
        Mood::Forgetful,
        Mood::Dropping,
        Mood::Limit { bytes, announced },
    ];
    let mood = stage.rng.choice([&failing[..], &lossy].concat()).unwrap();
    stage.note(format_args!("broker {mood:?}"));
    stage.broker.0.lock().unwrap().mood = mood;
    failing.contains(&mood).then_some("Uplink cloud")
}

async fn card_fault(stage: &mut Stage) -> Result<Option<&'static str>, String> {
    let start = stage.now();
    let kind = stage.rng.u8(0..40);
    if kind < 10 {
        stage.note("the database is deleted");
        std::fs::remove_file(&stage.config.storage.path).unwrap();
        stage.require_problem("is gone")?;
        stage.wait(1000..2000).await;
        stage.has_loss = true;
        return Ok(None);
    }
    let glitch = Fault::Glitch {
        after: stage.rng.u32(0..300),
        failures: 1,
    };
    let fault = if kind < 25 { glitch } else { Fault::Full };
    stage.note(format_args!("card {fault:?}"));
    card::set(fault);
    if kind == 39 {
        stage.wait(10 * DAY..11 * DAY).await;
        stage.require_problem("cannot be stored")?;
        card::set(Fault::None);
        stage.wait(TICK..2 * TICK).await;
        stage.disturbed_since(start + 5 * DAY);
        stage.has_loss = true;
        return Ok(Some("than memory holds"));
    }
    Ok((fault == Fault::Full).then_some("cannot be stored"))
}

async fn restart(stage: &mut Stage, at_risk: i64) -> Verdict {
    if stage.rng.bool() {
        stage.stop().await?;
    } else {
        stage.kill().await?;
    }
    stage.require_problem("not running")?;
    stage.wait(1..5 * HOUR).await;
    stage.start();
    stage.disturbed_since(at_risk);
    Ok(())
}

/// Up to `most` either way. It keeps readings on the edges of quarter-hours, or well clear of them.
fn wrong_by(stage: &mut Stage, most: i64) -> i64 {
    let reach = stage.rng.choice([HOUR, 3 * HOUR, 3 * DAY, most]).unwrap();
    let quarters = stage.rng.i64(1..=reach / 900) * stage.rng.choice([-1, 1]).unwrap();
    900 * quarters
        + if stage.rng.bool() {
            0
        } else {
            stage.rng.i64(100..800)
        }
}

/// The machine boots on a wrong clock up to three times. Only in the last boot is it ever set right.
async fn power_cuts(stage: &mut Stage, at_risk: i64) -> Verdict {
    let start = stage.now();
    let boots = stage.rng.choice([1, 1, 2, 3]).unwrap();
    for boot in 1..=boots {
        stage.kill().await?;
        let longest = stage.rng.choice([60, HOUR, DAY]).unwrap();
        stage.wait(1..longest).await;
        if boot == boots && boots > 1 {
            stage.untimed.push(start - 900..stage.now());
        }
        let error = match stage.rng.u8(0..6) {
            0 => 0,
            1 => -(stage.now() / 900 * 900),
            _ => wrong_by(stage, YEAR),
        };
        stage.boot(error, false);
        stage.disturbed_since(at_risk);
        let longest = stage.rng.choice([60, HOUR, 4 * HOUR]).unwrap();
        stage.wait(1..longest).await;
    }
    if stage.rng.u8(0..4) == 0 {
        stage.reload();
        stage.wait(1..HOUR).await;
    }
    if stage.rng.u8(0..3) == 0 {
        let error = wrong_by(stage, 30 * DAY);
        let is_by_a_server = stage.rng.bool() && error > 0;
        stage.set_clock(error, is_by_a_server);
        stage.wait(1..3 * HOUR).await;
    }
    if stage.rng.u8(0..4) == 0 {
        let at_risk = if card::get() == Fault::None {
            stage.now()
        } else {
            at_risk
        };
        stage.stop().await?;
        stage.set_clock(0, true);
        stage.wait(1..HOUR).await;
        stage.start();
        stage.disturbed_since(at_risk);
    } else {
        stage.set_clock(0, true);
    }
    Ok(())
}

async fn excursion(stage: &mut Stage) {
    let error = wrong_by(stage, YEAR);
    let is_by_a_server = stage.rng.bool();
    stage.set_clock(error, is_by_a_server);
    stage.wait(1..5 * HOUR).await;
    stage.set_clock(0, true);
}
