//! `status --acknowledge`: someone has seen the losses so far, and accepts meters that seem to be swapped.

use super::state::State;
use crate::{
    model::{Event, EventKind, Result, Time},
    policy::Swaps,
    store::{Database, records::losses, state::meters},
};

/// Each problem that an acknowledgement would end, in words.
pub fn unacknowledged(database: &Database) -> Result<Vec<String>> {
    let open = losses::open(database)?;
    let mut problems = Vec::from_iter(open.into_iter().map(|loss| loss.event.message));
    if let Some(path) = database
        .predecessor()?
        .filter(|path| problems.is_empty() && path.exists())
    {
        problems.push(format!(
            "a damaged database was set aside as {}",
            path.display()
        ));
    }
    let swaps = Swaps::new(meters::known(database)?);
    problems.extend(swaps.doubted().map(|meter| {
        format!("meter {meter} is from now on known by the serial number and ratios that it shows")
    }));
    Ok(problems)
}

/// Gives each problem that it ended, in words.
pub fn acknowledge(database: &Database, now: Time) -> Result<Vec<String>> {
    database.transact(|| {
        let told = unacknowledged(database)?;
        if told.is_empty() {
            return Ok(told);
        }
        let mut state = State::load(database)?;
        let seqs = Vec::from_iter(losses::open(database)?.iter().map(|loss| loss.seq));
        let swapped = Vec::from_iter(state.swaps.doubted().map(str::to_owned));
        losses::close_all(database)?;
        database.forget_predecessor()?;
        let event = |message| Event::new(EventKind::Acknowledged, None, now, message).with("events", &seqs);
        let event = match swapped.is_empty() {
            true => event("the losses until now were acknowledged"),
            false => event("meters that seemed to be swapped were accepted, and any losses until now acknowledged").with("meters", &swapped),
        };
        state.add_events(database, [event])?;
        let mut actions = state.swaps.accept_all();
        actions.extend(swapped.iter().flat_map(|meter| state.health.accepted(meter, now)));
        state.perform(database, actions)?;
        Ok(told)
    })
}
