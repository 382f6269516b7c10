//! What each meter is known by, and the channels that it gives no value for.

use std::collections::BTreeMap;

use crate::{
    model::{Failure, Result},
    policy::{Absence, KnownMeter},
    store::{Database, FORMAT},
};

/// A row that cannot be read is as if the meter had never been seen.
pub fn known(database: &Database) -> Result<BTreeMap<String, KnownMeter>> {
    if database.format()? < FORMAT {
        return Ok(BTreeMap::new());
    }
    let rows: Vec<(String, String)> =
        database.rows("SELECT meter, marks FROM known_meter", [], |row| {
            row.try_into()
        })?;
    let parse = |(meter, json): (String, String)| Some((meter, serde_json::from_str(&json).ok()?));
    Ok(rows.into_iter().filter_map(parse).collect())
}

pub fn save_known(database: &Database, meter: &str, known: &KnownMeter) -> Result<()> {
    let json = serde_json::to_string(known).map_err(|error| Failure::runtime(error.to_string()))?;
    database
        .execute(
            "INSERT OR REPLACE INTO known_meter VALUES (?, ?)",
            (meter, json),
        )
        .map(drop)
}

pub fn absences(database: &Database) -> Result<Vec<Absence>> {
    if database.format()? < FORMAT {
        return Ok(Vec::new());
    }
    database.rows("SELECT * FROM absent_channel", [], |row| {
        Ok(Absence {
            meter: row.get("meter")?,
            channel: row.get("channel")?,
            told: row.get("told")?,
            is_over: row.get("is_over")?,
        })
    })
}

pub fn save_absence(database: &Database, absence: &Absence) -> Result<()> {
    let row = (
        &absence.meter,
        &absence.channel,
        absence.told,
        absence.is_over,
    );
    database
        .execute(
            "INSERT OR REPLACE INTO absent_channel VALUES (?, ?, ?, ?)",
            row,
        )
        .map(drop)
}
