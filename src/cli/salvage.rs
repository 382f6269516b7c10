//! `db salvage`.

use std::path::Path;

use serde_json::{Value, json};

use super::database::{naming_invoices, open_to_write};
use crate::{
    config::Config,
    daemon::control::{self, Request},
    model::{Failure, Result},
    recording::{Restored, repair, restore_missing},
    schedule::{SystemClock, WallClock},
    store::{
        LoggerLock,
        inspection::{Depth, Finding, inspect},
        sibling,
    },
};

const SOUND: &str = "The database is sound. To bring back records from a file that was set aside, or from a backup, name that file.";

/// Gives the outcome as a document and in words.
pub fn run(config: &Config, file: Option<&Path>) -> Result<(Value, String)> {
    let own = sibling(&config.storage.path, "");
    let Some(file) = file
        .map(|file| sibling(file, ""))
        .filter(|file| *file != own)
    else {
        return repair_own(config);
    };
    if !file.is_file() {
        return Err(Failure::input(format!(
            "there is no file {}; name a database that was set aside, or a backup",
            file.display()
        )));
    }
    let restored = naming_invoices(config, || {
        restore_missing(&open_to_write(config)?, config, &file, SystemClock.now())
    })?;
    let Restored {
        sound,
        lost,
        added,
        unconfigured,
        invoices,
        conflicting_invoices,
        undone_there,
        replacing_there,
    } = &restored;
    let mut words = format!(
        "{} holds {sound} sound records, and has lost at least {lost}. {added} were missing here, and are added \
         under new numbers. That file is unchanged.",
        file.display()
    );
    if !unconfigured.is_empty() {
        words += &format!(
            "\nThe configuration lacks {}, so their new intervals rest on the default `max_kw`; add them, and run `meterlog db rebuild`.",
            unconfigured.join(", ")
        );
    }
    for id in undone_there {
        words += &format!(
            "\nImport {id} is undone there, and still counts here. Run `meterlog import --undo {id}`, and then this salvage again."
        );
    }
    for file in replacing_there {
        words += &format!(
            "\nThere, {file:?} replaced other values, which stay here. Import it again with --on-conflict replace."
        );
    }
    if !invoices.is_empty() {
        words += &format!(
            "\nIt also brings back {} invoices or credit notes.",
            invoices.len()
        );
    }
    if !conflicting_invoices.is_empty() {
        words += &format!(
            "\nThere, {} stand for other invoices than here, so those numbers were given out twice. The ones here are kept.",
            conflicting_invoices.join(", ")
        );
    }
    Ok((json!(restored), words))
}

fn repair_own(config: &Config) -> Result<(Value, String)> {
    let path = &config.storage.path;
    if !LoggerLock::is_held(path) {
        let _lock = LoggerLock::acquire(path)?;
        let event = repair::repair(config, SystemClock.now(), None)?;
        let words = event
            .as_ref()
            .map_or(SOUND.to_owned(), |it| format!("Repaired: {}.", it.message));
        return Ok((
            json!({ "damaged": event.is_some(), "result": words }),
            words,
        ));
    }
    let is_damaged = inspect(path, Depth::Thorough)? != Finding::Sound;
    let mut words = SOUND;
    if is_damaged {
        let request = Request::Damaged(Failure::damage("`db salvage` found it so"));
        control::ask::<()>(path, &request)?.ok_or_else(|| {
            Failure::runtime(
                "a logger has the database but is not listening; stop it, and try again",
            )
        })?;
        words = "The database is damaged, and the logger is repairing it; `meterlog status` will say what was lost.";
    }
    Ok((
        json!({ "damaged": is_damaged, "result": words }),
        words.to_owned(),
    ))
}
