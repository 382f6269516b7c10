//! The running uplinks. Each has its own task, so one that fails holds up no other.

use std::{collections::BTreeMap, sync::Arc};

use tokio::{
    sync::{mpsc, watch},
    task::JoinSet,
};

use super::World;
use crate::{
    config::{Config, Uplink},
    recording::Change,
    uplink::{self, Live, UplinkContext, UplinkStatus},
};

pub type Statuses = BTreeMap<String, watch::Receiver<UplinkStatus>>;

struct Running {
    config: Arc<Config>,
    settings: Uplink,
    stop: watch::Sender<bool>,
    /// Holds one task, and aborts it when dropped.
    task: JoinSet<()>,
}

pub struct Uplinks {
    running: Vec<Running>,
    /// Kept across a restart, since the stored cursor may lag.
    statuses: Statuses,
    world: World,
    live: watch::Receiver<Live>,
    changes: mpsc::UnboundedSender<Vec<Change>>,
}

impl Uplinks {
    pub fn new(
        world: World,
        live: watch::Receiver<Live>,
        changes: mpsc::UnboundedSender<Vec<Change>>,
    ) -> Self {
        Self {
            running: Vec::new(),
            statuses: Statuses::new(),
            world,
            live,
            changes,
        }
    }

    pub fn statuses(&self) -> Statuses {
        self.statuses.clone()
    }

    /// Stops the uplinks whose settings differ from `config`'s.
    pub async fn stop_outdated(&mut self, config: &Arc<Config>) {
        let is_outdated = |Running {
                               config: old,
                               settings,
                               ..
                           }: &Running| {
            // Home Assistant is told of the meters themselves.
            let meters_matter = !settings.carries_backlog()
                && (old.meters != config.meters || old.tasks != config.tasks);
            old.site.id != config.site.id || !config.uplinks.contains(settings) || meters_matter
        };
        self.stop(is_outdated).await;
    }

    /// Starts those that are not running.
    pub fn start(&mut self, config: &Arc<Config>) {
        for settings in &config.uplinks {
            if self
                .running
                .iter()
                .any(|running| running.settings.name == settings.name)
            {
                continue;
            }
            let last = self
                .statuses
                .get(&settings.name)
                .map(|status| status.borrow().clone());
            let (status, shown) = watch::channel(last.unwrap_or_default());
            let (stop, stopped) = watch::channel(false);
            let mut task = JoinSet::new();
            task.spawn(uplink::run(UplinkContext {
                config: config.clone(),
                settings: settings.clone(),
                connector: self.world.connector.clone(),
                wall: self.world.wall.clone(),
                live: self.live.clone(),
                status,
                changes: self.changes.clone(),
                stop: stopped,
                replay: None,
                has_threads: self.world.has_threads,
            }));
            self.statuses.insert(settings.name.clone(), shown);
            self.running.push(Running {
                config: config.clone(),
                settings: settings.clone(),
                stop,
                task,
            });
        }
    }

    pub async fn stop_all(&mut self) {
        self.stop(|_| true).await;
    }

    async fn stop(&mut self, chosen: impl Fn(&Running) -> bool) {
        let stopping: Vec<Running> = self
            .running
            .extract_if(.., |running| chosen(running))
            .collect();
        for running in &stopping {
            running.stop.send_replace(true);
        }
        for mut running in stopping {
            running.task.join_next().await;
        }
    }
}
