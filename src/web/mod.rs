//! The dashboard, the JSON API and the metrics. Nothing here writes to a meter or the database.

mod api;
mod connections;
mod context;
mod guard;
mod metrics;
mod pages;
mod parameters;
mod reply;
mod routes;
mod server;

pub use context::Logger;
pub use server::Server;
