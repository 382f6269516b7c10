//! meterlog is a program, and offers no Rust API: these modules are public only for its own binary,
//! benchmarks and fuzz targets, and change without notice.
#![doc(hidden)]

pub mod alarm;
pub mod billing;
pub mod cli;
#[cfg(feature = "collect")]
pub mod collect;
pub mod commission;
pub mod config;
pub mod daemon;
pub mod document;
pub mod export;
pub mod import;
pub mod invoicing;
pub mod ledger;
pub mod mail;
pub mod meter;
pub mod modbus;
pub mod model;
pub mod policy;
pub mod poll;
pub mod printing;
pub mod recording;
pub mod report;
pub mod schedule;
pub mod sim;
pub mod store;
#[cfg(test)]
mod testing;
pub mod tree;
pub mod upkeep;
pub mod uplink;
pub mod urdb;
pub mod web;
