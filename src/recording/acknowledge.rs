//! `status --acknowledge`: someone has seen the losses so far.

use crate::{
    model::{Event, EventKind, Result, Time},
    store::{
        Database,
        records::{Journal, losses},
    },
};

/// Gives each loss that it ended, in words.
pub fn acknowledge(database: &Database, now: Time) -> Result<Vec<String>> {
    database.transact(|| {
        let open = losses::open(database)?;
        let mut told = Vec::from_iter(open.iter().map(|loss| loss.event.message.clone()));
        if let Some(path) = database
            .predecessor()?
            .filter(|path| open.is_empty() && path.exists())
        {
            told.push(format!(
                "a damaged database was set aside as {}",
                path.display()
            ));
        }
        if told.is_empty() {
            return Ok(told);
        }
        losses::close_all(database)?;
        database.forget_predecessor()?;
        let message = "the losses until now were acknowledged";
        let event = Event::new(EventKind::Acknowledged, None, now, message)
            .with("events", Vec::from_iter(open.iter().map(|loss| loss.seq)));
        Journal::load(database)?.add_event(database, &event)?;
        Ok(told)
    })
}
