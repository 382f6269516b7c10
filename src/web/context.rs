//! What a request can see.

use std::sync::Arc;

use super::parameters::Parameters;
use crate::{
    billing::{self, Asked, Balance, Biller, balances},
    config::Config,
    export::{Format, Style},
    model::{Result, Time, Zone},
    report::{Running, Status},
    schedule::WallClock,
    store::Database,
    uplink::Live,
};

/// The running logger.
pub trait Logger: Send + Sync {
    fn config(&self) -> Arc<Config>;
    fn live(&self) -> Live;
    fn running(&self) -> Running;
    fn wall(&self) -> &dyn WallClock;
}

pub struct RequestContext {
    pub logger: Arc<dyn Logger>,
    pub config: Arc<Config>,
    pub database: Database,
    pub asked: Parameters,
    pub now: Time,
}

impl RequestContext {
    pub fn begin(logger: Arc<dyn Logger>, asked: Parameters) -> Result<Self> {
        let config = logger.config();
        let now = logger.wall().now();
        Ok(Self {
            database: Database::open_to_read(&config.storage.path)?,
            logger,
            config,
            asked,
            now,
        })
    }

    pub fn zone(&self) -> Zone {
        self.config.site.zone
    }

    pub fn today(&self) -> jiff::civil::Date {
        self.now.local(self.zone()).date()
    }

    pub fn status(&self) -> Result<Status> {
        Status::gather(
            &self.config,
            &self.database,
            Some(&self.logger.running()),
            self.logger.wall(),
        )
    }

    pub fn balances(&self, asked: Asked) -> Result<Vec<Balance>> {
        let database = &self.database;
        database.snapshot(|| balances(&Biller::new(database, &self.config, self.now)?, asked))
    }

    pub fn running_costs(&self) -> Result<Vec<billing::Running>> {
        let database = &self.database;
        database.snapshot(|| billing::running(&Biller::new(database, &self.config, self.now)?))
    }

    /// The first of `offered` is the default.
    pub fn style(&self, offered: &[Format]) -> Result<Style> {
        let format = |name: &str| {
            let names = || {
                offered
                    .iter()
                    .map(Format::to_string)
                    .collect::<Vec<_>>()
                    .join(", ")
            };
            name.parse()
                .ok()
                .filter(|it| offered.contains(it))
                .ok_or_else(|| format!("choose from {}", names()))
        };
        let flag = |text: &str| text.parse().map_err(|_| "give true or false".to_owned());
        Ok(Style {
            format: self.asked.parsed("format", format)?.unwrap_or(offered[0]),
            zone: self.zone(),
            european: self.asked.parsed("decimal_comma", flag)?.unwrap_or(false),
        })
    }
}
