//! Shapes are stored once and never change, so both directions can be cached.

use std::{collections::HashMap, sync::Arc};

use crate::{
    model::{Failure, Result, Shape},
    store::Database,
};

pub fn meters_with_readings(database: &Database) -> Result<Vec<String>> {
    database.rows(
        "SELECT DISTINCT meter FROM shape ORDER BY meter",
        [],
        |row| row.get(0),
    )
}

/// The shape of each meter's newest reading that came over the bus.
pub fn latest_taken(database: &Database) -> Result<HashMap<String, Arc<Shape>>> {
    let sql = "SELECT shape FROM (
                   SELECT shape, max(seq) AS seq FROM journal GROUP BY shape
                   UNION ALL SELECT id, (SELECT max(last_seq) FROM block_of_shape WHERE shape = shape.id) FROM shape
               ) WHERE seq IS NOT NULL ORDER BY seq";
    let mut shapes = Shapes::default();
    let mut latest = HashMap::new();
    for id in database.rows(sql, [], |row| row.get(0))? {
        let shape = shapes.get(database, id)?;
        if shape.was_taken() {
            latest.insert(shape.meter.clone(), shape);
        }
    }
    Ok(latest)
}

#[derive(Default)]
pub struct Shapes {
    by_id: HashMap<i64, Arc<Shape>>,
    /// A meter has few shapes, and comparing an `Arc` with itself costs nothing.
    by_meter: HashMap<String, Vec<(Arc<Shape>, i64)>>,
}

impl Shapes {
    pub fn get(&mut self, database: &Database, id: i64) -> Result<Arc<Shape>> {
        if let Some(shape) = self.by_id.get(&id) {
            return Ok(shape.clone());
        }
        let definition: Option<String> =
            database.value("SELECT definition FROM shape WHERE id = ?", [id])?;
        let mut shape: Shape = definition
            .and_then(|json| serde_json::from_str(&json).ok())
            .ok_or_else(|| Failure::damage(format!("shape {id} is unreadable")))?;
        shape.columns.shrink_to_fit();
        Ok(self.by_id.entry(id).or_insert(Arc::new(shape)).clone())
    }

    /// Every shape of one meter, or of all.
    pub fn of_meter(
        &mut self,
        database: &Database,
        meter: Option<&str>,
    ) -> Result<Vec<(i64, Arc<Shape>)>> {
        let id = |row: &rusqlite::Row<'_>| row.get(0);
        let ids = match meter {
            Some(meter) => database.rows("SELECT id FROM shape WHERE meter = ?", [meter], id)?,
            None => database.rows("SELECT id FROM shape", [], id)?,
        };
        ids.into_iter()
            .map(|id| Ok((id, self.get(database, id)?)))
            .collect()
    }

    /// Stores the shape if it is new.
    pub fn id(&mut self, database: &Database, shape: &Arc<Shape>) -> Result<i64> {
        if let Some((_, id)) = self
            .by_meter
            .get(&shape.meter)
            .and_then(|known| known.iter().find(|(known, _)| known == shape))
        {
            return Ok(*id);
        }
        let definition =
            serde_json::to_string(shape).map_err(|error| Failure::runtime(error.to_string()))?;
        let id = match database.value(
            "SELECT id FROM shape WHERE meter = ? AND definition = ?",
            (&shape.meter, &definition),
        )? {
            Some(id) => id,
            None => {
                database.execute(
                    "INSERT INTO shape (meter, definition) VALUES (?, ?)",
                    (&shape.meter, &definition),
                )?;
                database.sql.last_insert_rowid()
            }
        };
        self.by_meter
            .entry(shape.meter.clone())
            .or_default()
            .push((shape.clone(), id));
        Ok(id)
    }
}
