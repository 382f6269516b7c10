//! Makes a backup whenever one is due.

use std::{sync::Arc, time::Duration};

use tokio::{task::spawn_blocking, time::Instant};

use super::Handle;
use crate::{
    config::Config,
    model::{Result, Time},
    store::Database,
    upkeep::backups::Shelf,
};

const LOOK_EVERY: Duration = Duration::from_secs(60);
/// A copy that fails near its end has written the whole database, so it is not tried again each minute.
const LONG_FAILURE: (Duration, Duration) = (Duration::from_secs(2), Duration::from_secs(3600));

/// `lack` is why the last backup lacks a file; another is made once that is mended. Gives the same of the newest.
fn back_up_if_due(config: &Config, lack: Option<String>, now: Time) -> Result<Option<String>> {
    let Some(settings) = &config.storage.backups else {
        return Ok(None);
    };
    let database = Database::open_existing(&config.storage.path)?;
    let shelf = Shelf::read(settings, &database.stream()?)?;
    if !shelf.is_due(now) && lack.is_none() {
        return Ok(None);
    }
    let keepsakes = config.keepsakes();
    if shelf.is_due(now) || keepsakes.failures.is_empty() {
        tracing::info!(
            "backed up to {}",
            shelf.add(&database, &keepsakes.files, now)?.display()
        );
    }
    Ok(keepsakes
        .failures
        .first()
        .map(|why| format!("it holds the data, but lacks a file: {why}")))
}

/// Never ends.
pub async fn serve(mut handle: Handle) {
    let mut lack: Option<String> = None;
    loop {
        let config: Arc<Config> = handle.config.borrow_and_update().clone();
        let mut pause = None;
        let mut error = None;
        if let Some(every) = config.storage.backups.as_ref().map(|it| it.every) {
            // Until then, the stream may still change.
            let _ = handle
                .live
                .wait_for(|live| live.origin.is_some() && !live.is_repairing)
                .await;
            let (began, now) = (Instant::now(), handle.wall.now());
            let before = lack.clone();
            match spawn_blocking(move || back_up_if_due(&config, before, now)).await {
                Ok(Ok(newest)) => lack = newest,
                Ok(Err(failure)) => error = Some(failure.message),
                Err(broken) => error = Some(broken.to_string()),
            }
            let has_failed_late = error.is_some() && began.elapsed() > LONG_FAILURE.0;
            error = error.or(lack.clone());
            pause = Some(if has_failed_late {
                every.min(LONG_FAILURE.1)
            } else {
                LOOK_EVERY.min(every / 4)
            });
        }
        if handle.backup_error.send_replace(error.clone()) != error {
            error.inspect(|error| tracing::warn!("the backup fails: {error}"));
        }
        tokio::select! {
            Ok(()) = handle.config.changed() => {}
            () = tokio::time::sleep(pause.unwrap_or_default()), if pause.is_some() => {}
            else => std::future::pending().await,
        }
    }
}
