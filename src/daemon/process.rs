//! The logger as a process: its lock, signals, systemd and its control socket.

use std::{path::PathBuf, sync::Arc, time::Duration};

use sd_notify::NotifyState;
use tokio::{
    runtime::Runtime,
    signal::unix::{SignalKind, signal},
};

use super::{Handle, Logger, Signal, World, backups, control, dashboard, watchman};
use crate::{
    config::Config,
    model::{Failure, Result},
    recording::{CHECKED_BEFORE_START, Card, Change},
    store::{
        inspection::{Depth, Finding, inspect},
        total_bytes,
    },
    uplink::MqttConnector,
};

const CHECK_EVERY: Duration = Duration::from_secs(7 * 24 * 3600);

/// One thread does all the waiting. Others read SQLite and look up names, and their number is not
/// capped, since lookups that hang would take them all.
pub fn runtime() -> Result<Runtime> {
    const KEEP_THREADS: Duration = Duration::from_secs(20 * 60);
    Ok(tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .thread_keep_alive(KEEP_THREADS)
        .build()?)
}

/// Completes at SIGTERM or Ctrl-C.
pub fn signals() -> Result<impl Future<Output = ()>> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

fn tell_systemd(states: &[NotifyState<'_>]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

/// Reads the secrets and certificates that the configuration names.
pub fn check_files(config: &Config) -> Result<()> {
    config
        .web
        .iter()
        .try_for_each(|web| web.token().map(drop))?;
    config
        .uplinks
        .iter()
        .try_for_each(|uplink| MqttConnector::check(&uplink.login))
}

/// Runs the logger for as long as `companion` runs.
pub async fn run(config: Config, world: World, companion: impl AsyncFnOnce(Handle)) -> Result<()> {
    let hangups = signal(SignalKind::hangup())?;
    check_files(&config)?;
    let config = Arc::new(config);
    let path = config.storage.path.clone();
    let card = Card::claim(config.clone(), world.wall.clone())?;
    let socket = card.has_lock().then(|| control::Server::bind(&path));
    let (logger, handle) = Logger::start(config.clone(), card, world)?;
    tracing::info!(
        "meterlog {} is logging (meters: {}, buses: {}) into {}",
        env!("CARGO_PKG_VERSION"),
        config
            .meters
            .iter()
            .filter(|meter| meter.wiring.is_some())
            .count(),
        config.buses.len(),
        config.storage.path.display()
    );
    drop(config);
    tell_systemd(&[NotifyState::Ready]);
    let stop = async {
        tokio::select! {
            () = companion(handle.clone()) => {}
            () = control::serve(socket, handle.clone()) => {}
            () = dashboard::serve(handle.clone()) => {}
            () = watchman::serve(handle.clone()) => {}
            () = backups::serve(handle.clone()) => {}
            () = check_now_and_then(path, &handle) => {}
            () = reload_on(hangups, &handle) => {}
            () = feed_watchdog(handle.clone()) => {}
        }
        tell_systemd(&[NotifyState::Stopping]);
    };
    logger.run(stop).await?;
    tracing::info!("stopped");
    Ok(())
}

/// Finds damage in pages that logging never reads, before a bill needs them.
async fn check_now_and_then(path: PathBuf, handle: &Handle) {
    if total_bytes(&path) < CHECKED_BEFORE_START {
        tokio::time::sleep(CHECK_EVERY).await;
    }
    loop {
        let path = path.clone();
        let check = tokio::task::spawn_blocking(move || inspect(&path, Depth::Quick));
        if let Ok(Ok(Finding::File(_) | Finding::Records(_))) = check.await {
            handle.record(vec![Change::Damaged(Failure::damage(
                "its regular check failed",
            ))]);
        }
        tokio::time::sleep(CHECK_EVERY).await;
    }
}

async fn reload_on(mut hangups: tokio::signal::unix::Signal, handle: &Handle) {
    while hangups.recv().await.is_some() {
        let path = handle.config.borrow().path.clone();
        match Config::load(&path).and_then(|config| check_files(&config).map(|()| config)) {
            Ok(config) => handle.send(Signal::Reload(Box::new(config))),
            Err(failure) => tracing::error!("keeping the old configuration: {failure}"),
        }
    }
}

async fn feed_watchdog(mut handle: Handle) {
    while handle.pulse.changed().await.is_ok() {
        tell_systemd(&[NotifyState::Watchdog]);
    }
}
