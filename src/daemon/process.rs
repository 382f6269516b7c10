//! The logger as a process: its lock, signals, systemd and its control socket.

use std::{path::PathBuf, sync::Arc, time::Duration};

use sd_notify::NotifyState;
use tokio::{
    runtime::Runtime,
    signal::unix::{SignalKind, signal},
};

use super::{Handle, Logger, Signal, World, control, dashboard};
use crate::{
    config::Config,
    model::{Blame, Failure, Result},
    recording::Change,
    store::{Database, LoggerLock},
    uplink::MqttConnector,
};

/// A larger database is checked while the logger runs.
const CHECKED_BEFORE_START: u64 = 32_000_000;

/// One thread does all the waiting; a few others do SQLite's work.
pub fn runtime() -> Result<Runtime> {
    const KEEP_THREADS: Duration = Duration::from_secs(24 * 3600);
    Ok(tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(16)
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
    let _lock = LoggerLock::acquire(&config.storage.path)?;
    let (config, database) =
        Database::open(&config.storage.path).map(|database| (Arc::new(config), database))?;
    let is_small = database.used_bytes()? < CHECKED_BEFORE_START;
    if is_small {
        database
            .quick_check()
            .map_err(|failure| failure.context(config.storage.path.display()))?;
    }
    if database.adopt_backup()? {
        tracing::warn!(
            "this database is a restored backup, so it goes on as a new stream, which uplinks send from its start"
        );
    }
    let socket = control::Server::bind(&config.storage.path);
    let (logger, handle) = Logger::start(config.clone(), database, world).await?;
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
    if !is_small {
        check_in_background(config.storage.path.clone(), handle.clone());
    }
    drop(config);
    tell_systemd(&[NotifyState::Ready]);
    let stop = async {
        tokio::select! {
            () = companion(handle.clone()) => {}
            () = control::serve(socket, handle.clone()) => {}
            () = dashboard::serve(handle.clone()) => {}
            () = reload_on(hangups, &handle) => {}
            () = feed_watchdog(handle.clone()) => {}
        }
        tell_systemd(&[NotifyState::Stopping]);
    };
    logger.run(stop).await?;
    tracing::info!("stopped");
    Ok(())
}

fn check_in_background(path: PathBuf, handle: Handle) {
    tokio::task::spawn_blocking(move || {
        if let Err(
            failure @ Failure {
                blame: Blame::Damage,
                ..
            },
        ) = Database::open_to_read(&path).and_then(|database| database.quick_check())
        {
            handle.record(vec![Change::Damaged(failure)]);
        }
    });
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
