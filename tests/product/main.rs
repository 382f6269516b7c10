//! The built program, driven as users drive it. Tests marked `ignore` need programs that `.ci/run` installs.

mod alarms;
mod backups;
mod billing;
#[cfg(feature = "collect")]
mod collect;
mod commands;
mod commissioning;
mod counters;
mod faults;
mod feeds;
mod field;
mod history;
mod import;
mod invoices;
mod ledger;
mod logging;
mod manual;
mod mbpoll;
mod mosquitto;
mod scanning;
mod support;
mod tariffs;
mod upgrade;
mod web;
