//! Reaching a meter: through the running logger if there is one, and else on the port itself.

use std::sync::Arc;

use super::{database::open_to_write, stderr::say};
use crate::{
    commission::{Action, Answer, MeterClient, Outcome},
    config::Config,
    daemon::{
        self,
        control::{self, Request},
    },
    meter::Device,
    modbus::{Master, SystemOpener},
    model::{Basis, Failure, Groups, Reading, Result},
    policy::Swaps,
    recording::{Change, Writer},
    schedule::{SystemClock, WallClock},
    store::{Database, LoggerLock, state::meters},
};

pub fn read(config: &Config, meter: &str, groups: Groups, trace: bool) -> Result<Reading> {
    let Answer::Reading(reading) = perform(config, meter, Action::Read(groups), trace)? else {
        return Err(unexpected());
    };
    Ok(reading)
}

/// Judges a meter as the logger would, by what its database knows. Without a database, no swap is known.
pub fn swap(config: &Config, meter: &str, basis: &Basis) -> Option<String> {
    let database = Database::open_to_read(&config.storage.path).ok()?;
    let mut swaps = Swaps::new(meters::known(&database).ok()?);
    let verdict = swaps.see(meter, basis, SystemClock.now(), |other| {
        config.is_polled(other)
    });
    Some(format!("meter {meter}: {}", verdict.refusal?.message))
}

pub fn unexpected() -> Failure {
    Failure::runtime("the running logger gave an answer to another question; restart it")
}

pub fn perform(config: &Config, meter: &str, action: Action, trace: bool) -> Result<Answer> {
    config.wired(meter)?;
    let request = Request::Meter {
        meter: meter.to_owned(),
        action: action.clone(),
        trace,
    };
    let outcome = match control::ask(&config.storage.path, &request)? {
        Some(outcome) => outcome,
        None if LoggerLock::is_held(&config.storage.path) => {
            return Err(Failure::runtime(
                "the logger has the bus but is not listening, as when it starts or stops; try again",
            ));
        }
        None => on_the_port(config, meter, action, trace)?,
    };
    outcome.trace.iter().for_each(say);
    outcome.answer
}

fn on_the_port(config: &Config, meter: &str, action: Action, trace: bool) -> Result<Outcome> {
    let (wiring, bus) = config.wired(meter)?;
    // Opened first, so that nothing is done that cannot be recorded.
    let database = action
        .is_recorded()
        .then(|| open_to_write(config))
        .transpose()?;
    let mut writer = database.map(|database| Writer::new(database, Arc::new(config.clone())));
    // Or its readings would be corrected as those of the logger's last boot are.
    if let Some(writer) = &mut writer {
        writer.commit(&[Change::Clock(SystemClock.read())])?;
    }
    let mut stored = Ok(());
    let mut record = |changes: Vec<Change>| {
        if let Some(Err(failure)) = writer.as_mut().map(|writer| writer.commit(&changes)) {
            stored = Err(failure);
        }
    };
    let outcome = daemon::runtime()?.block_on(async {
        let mut master = Master::new(bus.line.clone(), Arc::new(SystemOpener));
        let mut device = Device::new(
            meter.to_owned(),
            wiring.profile.clone(),
            wiring.target.clone(),
        );
        MeterClient {
            master: &mut master,
            device: &mut device,
            retries: bus.retries,
            wall: &SystemClock,
            record: &mut record,
        }
        .perform(action, trace)
        .await
    });
    stored.map(|()| outcome)
}
