//! Reading the ledger's quarter-hours and breaks.

use std::collections::HashMap;

use rusqlite::Row;

use super::Database;
use crate::{
    ledger::{Break, Micro, Quality, Quarter, Usage},
    model::{Named, Result, Span, Time, time::QUARTER},
};

/// The numbers of the quarter-hours that start in `span`.
fn numbers(span: Span) -> (i64, i64) {
    (
        span.from.ceil(QUARTER).0 / QUARTER,
        span.to.ceil(QUARTER).0 / QUARTER,
    )
}

fn ledger_id(database: &Database, meter: &str) -> Result<Option<i64>> {
    database.value("SELECT id FROM ledger WHERE meter = ?", [meter])
}

/// Every meter that has a ledger, configured or not.
pub fn meters(database: &Database) -> Result<Vec<String>> {
    database.rows("SELECT meter FROM ledger ORDER BY id", [], |row| row.get(0))
}

/// Why each meter's counters are not being counted.
pub fn troubles(database: &Database) -> Result<HashMap<String, String>> {
    Ok(database
        .rows(
            "SELECT meter, trouble FROM ledger WHERE trouble IS NOT NULL",
            [],
            |row| row.try_into(),
        )?
        .into_iter()
        .collect())
}

/// From the first quarter-hour of one meter, or of any, to the end of its last.
pub fn extent(database: &Database, meter: Option<&str>) -> Result<Option<Span>> {
    let edge = |order: &str| {
        let sql = format!(
            "SELECT number FROM quarter WHERE ?1 IS NULL OR ledger = (SELECT id FROM ledger WHERE meter = ?1) ORDER BY number {order} LIMIT 1"
        );
        database.value::<i64>(&sql, [meter])
    };
    Ok(edge("ASC")?.zip(edge("DESC")?).map(|(first, last)| Span {
        from: Time(first * QUARTER),
        to: Time((last + 1) * QUARTER),
    }))
}

/// For each meter, every quarter-hour that starts in `span`, with no holes. One pass serves all the meters;
/// ask for a month at a time, so that memory stays flat.
pub fn quarters(database: &Database, meters: &[&str], span: Span) -> Result<Vec<Vec<Quarter>>> {
    let (first, end) = numbers(span);
    let blank: Vec<Quarter> = (first..end)
        .map(|number| Quarter {
            start: Time(number * QUARTER),
            ..Quarter::default()
        })
        .collect();
    let (mut found, mut places) = (vec![blank; meters.len()], HashMap::<i64, Vec<usize>>::new());
    for (place, meter) in meters.iter().enumerate() {
        if let Some(id) = ledger_id(database, meter)? {
            places.entry(id).or_default().push(place);
        }
    }
    let mut statement = database.sql.prepare_cached(
        "SELECT * FROM quarter WHERE number >= ? AND number < ? AND ledger BETWEEN ? AND ?",
    )?;
    let mut rows = statement.query((first, end, places.keys().min(), places.keys().max()))?;
    while let Some(row) = rows.next()? {
        for &place in places.get(&row.get(1)?).into_iter().flatten() {
            let quarter = quarter(row)?;
            found[place][(quarter.start.0 / QUARTER - first) as usize] = quarter;
        }
    }
    Ok(found)
}

fn quarter(row: &Row<'_>) -> rusqlite::Result<Quarter> {
    let mut usage = [None; 4];
    for (counter, usage) in usage.iter_mut().enumerate() {
        if let Some(quality) = row.get::<_, Option<u8>>(3 + 2 * counter)? {
            let quality = Quality::ALL
                .get(usize::from(quality))
                .copied()
                .unwrap_or(Quality::Missing);
            *usage = Some(Usage {
                energy: row.get::<_, Option<Micro>>(2 + 2 * counter)?.unwrap_or(0),
                quality,
            });
        }
    }
    Ok(Quarter {
        start: Time(row.get::<_, i64>(0)? * QUARTER),
        usage,
        closing: row.get(10)?,
        squeezed: row.get::<_, Option<bool>>(11)? == Some(true),
    })
}

/// The active energy that each meter is known to have imported in the quarter-hours that start in `span`.
pub fn imported(database: &Database, span: Span) -> Result<HashMap<String, Micro>> {
    let sql = "SELECT meter, total(energy0) FROM quarter JOIN ledger ON id = ledger
               WHERE number >= ? AND number < ? AND quality0 < 3 GROUP BY id";
    // `sum` would fail where absurd imports overflow it.
    Ok(database
        .rows(sql, numbers(span), |row| {
            Ok((row.get(0)?, row.get::<_, f64>(1)? as Micro))
        })?
        .into_iter()
        .collect())
}

/// The most active energy that a meter imported in any measured quarter-hour.
pub fn highest_measured(database: &Database, meter: &str) -> Result<Option<Micro>> {
    database.value(
        "SELECT max(energy0) FROM quarter WHERE ledger = ? AND quality0 = 0",
        [ledger_id(database, meter)?],
    )
}

/// The breaks that touch `span`, in order of time.
pub fn breaks(database: &Database, meter: &str, span: Span) -> Result<Vec<Break>> {
    database.rows(
        "SELECT counter, kind, time_before, level_before, time_after, level_after FROM counter_break
         WHERE ledger = ?1 AND (time_after > ?2 OR time_before = ?2) AND time_before < ?3 ORDER BY time_after, counter",
        (ledger_id(database, meter)?, span.from, span.to),
        |row| {
            Ok(Break {
                counter: row.get::<_, u8>(0)?.min(3).into(),
                kind: row.get(1)?,
                before: (row.get(2)?, row.get(3)?),
                after: (row.get(4)?, row.get(5)?),
            })
        },
    )
}
