//! The configuration file, checked whole before anything is touched.

mod alarms;
pub mod billing;
mod dates;
mod jobs;
mod keepsakes;
mod meters;
mod names;
mod notify;
mod overrides;
mod site;
mod tree;
mod uplinks;
mod values;
mod web;
mod weight;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

pub use alarms::{Limit, PROJECTED_DEMAND, UNACCOUNTED};
pub use dates::Dates;
pub use jobs::{Job, Task};
pub use keepsakes::Keepsake;
pub use meters::{Bus, CounterLimits, Meter, Wiring};
pub use notify::{Credentials, MailServer, Route, Target, WebAddress, mailbox};
pub use site::{Backups, Site, Storage};
pub use tree::{Position, Term, Tree};
pub use uplinks::{
    BrokerUrl, Compression, Confirm, Feed, FileSetting, Login, Protocol, Secret, Uplink,
};
pub use web::Web;
pub use weight::Weight;

use crate::{
    document::{Node, Section, text},
    model::{Failure, Result, did_you_mean},
};

const LARGEST_FILE: u64 = 4 * 1024 * 1024;
const SYSTEM_FILE: &str = "/etc/meterlog/meterlog.toml";
const TABLES: &[&str] = &[
    "site", "storage", "bus", "meter", "job", "uplink", "web", "tariff", "tenant", "pool",
    "billing", "notify", "alarm",
];

#[derive(Clone, Debug)]
pub struct Config {
    pub path: PathBuf,
    /// The file as it was loaded, for backups: it may have been edited since.
    pub text: Secret,
    pub site: Site,
    pub storage: Storage,
    pub buses: Vec<Bus>,
    pub meters: Vec<Meter>,
    pub tree: Tree,
    pub jobs: Vec<Arc<Job>>,
    /// Every job with every meter that it reads.
    pub tasks: Vec<Arc<Task>>,
    pub uplinks: Vec<Uplink>,
    pub web: Option<Web>,
    pub billing: billing::Billing,
    pub routes: Vec<Route>,
    pub alarms: Vec<Limit>,
}

impl Config {
    /// The file that the user named, or else the first of the usual ones.
    pub fn locate(named: Option<PathBuf>) -> Result<PathBuf> {
        named.or_else(|| ["meterlog.toml", SYSTEM_FILE].map(PathBuf::from).into_iter().find(|path| path.exists())).ok_or_else(|| {
            Failure::input(format!(
                "found neither ./meterlog.toml nor {SYSTEM_FILE}; name a file with --config, or try `meterlog demo`, which writes one"
            ))
        })
    }

    pub fn load(path: &Path) -> Result<Self> {
        let text = text::read(path, LARGEST_FILE)?;
        let mut document = Node::parse(&path.to_string_lossy(), &text)?;
        overrides::apply(&mut document, overrides::from_environment()?)?;
        Self::from_document(&document, &text, path)
    }

    /// As if `text` were the file at `path`, with no overrides.
    pub fn parse(text: &str, path: &Path) -> Result<Self> {
        Self::from_document(&Node::parse(&path.to_string_lossy(), text)?, text, path)
    }

    fn from_document(document: &Node, text: &str, path: &Path) -> Result<Self> {
        let path = std::path::absolute(path)?;
        let folder = path.parent().unwrap_or(&path);
        let root = Section::root(document, TABLES)?;
        let site = site::site(&root)?;
        let (buses, meters, tree) = meters::read(&root, folder)?;
        let (jobs, tasks) = jobs::read(&root, site.zone, &meters)?;
        let storage = site::storage(&root, folder)?;
        let uplinks = uplinks::read(&root, &site, folder)?;
        let web = web::read(&root, folder)?;
        let billing = billing::Billing::read(&root, &meters, folder)?;
        let routes = notify::read(&root, folder)?;
        let alarms = alarms::read(
            &root,
            &alarms::Readable {
                meters: &meters,
                tasks: &tasks,
                tree: &tree,
            },
        )?;
        Ok(Self {
            alarms,
            text: Secret::new(text),
            path,
            site,
            storage,
            buses,
            meters,
            tree,
            jobs,
            tasks,
            uplinks,
            web,
            billing,
            routes,
        })
    }

    pub fn meter(&self, name: &str) -> Result<&Meter> {
        self.meters
            .iter()
            .find(|meter| meter.name == name)
            .ok_or_else(|| {
                let hint = did_you_mean(name, self.meters.iter().map(|meter| meter.name.as_str()));
                Failure::input(format!(
                    "there is no meter {name:?} in the configuration; {hint}"
                ))
            })
    }

    /// One that has readings of its own.
    pub fn real_meter(&self, name: &str) -> Result<&Meter> {
        let meter = self.meter(name)?;
        if meter.is_virtual {
            return Err(Failure::input(format!(
                "meter {name:?} is virtual, and has no readings; name one of the meters that it is made of"
            )));
        }
        Ok(meter)
    }

    /// About energy that is billed twice or to nobody on some of these days.
    pub fn coverage_warnings(&self, dates: Dates) -> Vec<String> {
        billing::coverage_warnings(&self.billing, &self.meters, &self.tree, dates)
    }

    /// A meter's name, with its label on one line.
    pub fn described(&self, meter: &str) -> String {
        let label = self.meter(meter).ok().and_then(|it| it.label.as_ref());
        label.map_or(meter.to_owned(), |label| {
            format!("{meter} ({})", label.replace(char::is_control, " "))
        })
    }

    pub fn alarm_routes(&self) -> impl Iterator<Item = &Route> {
        self.routes.iter().filter(|route| route.is_for_alarms)
    }

    pub fn is_polled(&self, meter: &str) -> bool {
        self.tasks.iter().any(|task| task.meter == meter)
    }

    pub fn has_meter(&self, name: &str) -> bool {
        self.meters.iter().any(|meter| meter.name == name)
    }

    /// A meter that has left the configuration has the defaults.
    pub fn limits(&self, meter: &str) -> CounterLimits {
        self.meters
            .iter()
            .find(|known| known.name == meter)
            .map(|meter| meter.limits)
            .unwrap_or_default()
    }

    /// A meter that is on a bus, with that bus.
    pub fn wired(&self, name: &str) -> Result<(&Wiring, &Bus)> {
        let wiring = self.real_meter(name)?.wiring.as_ref();
        wiring.and_then(|wiring| Some((wiring, self.buses.iter().find(|bus| bus.name == wiring.bus)?))).ok_or_else(|| {
            Failure::input(format!("meter {name:?} is on no bus; give it `bus`, `address` and `profile`, or feed it with `meterlog import`"))
        })
    }
}

#[cfg(test)]
mod tests;
