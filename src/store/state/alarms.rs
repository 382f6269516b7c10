//! The alarms that are raised, and what each route is still to be told.

use crate::{model::Result, policy::Alarms, store::Database};

/// What cannot be read is raised and told anew.
pub fn load(database: &Database) -> Result<Alarms> {
    let stored = database.meta::<String>("alarms")?;
    Ok(stored
        .and_then(|json| serde_json::from_str(&json).ok())
        .unwrap_or_default())
}

pub fn save(database: &Database, alarms: &Alarms) -> Result<()> {
    database.set_meta("alarms", serde_json::json!(alarms).to_string())
}
