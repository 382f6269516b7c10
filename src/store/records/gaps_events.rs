//! Reading gaps and events.

use rusqlite::Row;

use crate::{
    model::{Body, Event, EventKind, Gap, Record, Result, Span},
    store::Database,
};

pub(super) const PAGE: i64 = 256;

pub(super) fn gap(row: &Row<'_>) -> rusqlite::Result<Gap> {
    Ok(Gap {
        meter: row.get("meter")?,
        job: row.get("job")?,
        from: row.get("first_slot")?,
        to: row.get("last_slot")?,
        slots: row.get("slots")?,
        cause: row.get("cause")?,
    })
}

fn gap_record(row: &Row<'_>) -> rusqlite::Result<Record> {
    Ok(Record {
        seq: row.get("seq")?,
        body: Body::Gap(gap(row)?),
    })
}

pub(super) fn event(row: &Row<'_>) -> rusqlite::Result<Event> {
    Ok(Event {
        meter: row.get("meter")?,
        time: row.get("time")?,
        kind: row.get("kind")?,
        message: row.get("message")?,
        details: serde_json::from_str(&row.get::<_, String>("details")?).unwrap_or_default(),
    })
}

fn event_record(row: &Row<'_>) -> rusqlite::Result<Record> {
    Ok(Record {
        seq: row.get("seq")?,
        body: Body::Event(event(row)?),
    })
}

/// A record, with no `seq` if it is a gap that is still open.
pub type Visitor<'a> = dyn FnMut(Option<i64>, &Body) -> Result<()> + 'a;

/// Visits the gaps that touch `span`: closed ones in order of `seq`, then the open ones.
pub fn gaps(
    database: &Database,
    meter: Option<&str>,
    span: Span,
    visit: &mut Visitor<'_>,
) -> Result<()> {
    const MATCHES: &str = "(?1 IS NULL OR meter = ?1) AND last_slot >= ?2 AND first_slot < ?3";
    // Taken together, so that a gap that closes meanwhile is listed once.
    let (head, open) = database.snapshot(|| {
        Ok((
            database.head()?,
            database.rows(
                &format!("SELECT * FROM progress WHERE {MATCHES}"),
                (meter, span.from, span.to),
                gap,
            )?,
        ))
    })?;
    let sql = format!(
        "SELECT * FROM gap WHERE {MATCHES} AND seq > ?4 AND seq <= ?5 ORDER BY seq LIMIT {PAGE}"
    );
    in_pages(
        |after| database.rows(&sql, (meter, span.from, span.to, after, head), gap_record),
        visit,
    )?;
    open.into_iter()
        .try_for_each(|gap| visit(None, &Body::Gap(gap)))
}

pub fn events(
    database: &Database,
    meter: Option<&str>,
    span: Span,
    visit: &mut Visitor<'_>,
) -> Result<()> {
    let sql = format!(
        "SELECT * FROM event WHERE (?1 IS NULL OR meter = ?1) AND time >= ?2 AND time < ?3 AND seq > ?4 ORDER BY seq LIMIT {PAGE}"
    );
    in_pages(
        |after| database.rows(&sql, (meter, span.from, span.to, after), event_record),
        visit,
    )
}

/// All the events of a kind that is rare.
pub fn of_kind(database: &Database, kind: EventKind) -> Result<Vec<Event>> {
    database.rows(
        "SELECT * FROM event WHERE kind = ? ORDER BY seq",
        [kind],
        event,
    )
}

fn in_pages(
    page_after: impl Fn(i64) -> Result<Vec<Record>>,
    visit: &mut Visitor<'_>,
) -> Result<()> {
    let mut page = page_after(0)?;
    while let Some(last) = page.last().map(|record| record.seq) {
        page.iter()
            .try_for_each(|record| visit(Some(record.seq), &record.body))?;
        page = page_after(last)?;
    }
    Ok(())
}

/// The first gaps and events after one `seq` and before another, in order.
pub(super) fn between(database: &Database, after: i64, before: i64) -> Result<Vec<Record>> {
    let page = |table| {
        format!("SELECT * FROM {table} WHERE seq > ? AND seq < ? ORDER BY seq LIMIT {PAGE}")
    };
    let mut records = database.rows(&page("gap"), [after, before], gap_record)?;
    for record in &mut records {
        // The released schema of a batch allows no gap without a slot.
        if let Body::Gap(gap @ Gap { slots: 0, .. }) = &record.body {
            let message = format!(
                "a gap of job {} was made on a wrong clock, and has no slot left",
                gap.job
            );
            record.body = Body::Event(Event::new(
                EventKind::GapOverruled,
                Some(&gap.meter),
                gap.from,
                message,
            ));
        }
    }
    records.extend(database.rows(&page("event"), [after, before], event_record)?);
    records.sort_unstable_by_key(|record| record.seq);
    records.truncate(PAGE as usize);
    Ok(records)
}

/// Whether the database has ever held anything of this meter.
pub fn knows_meter(database: &Database, meter: &str) -> Result<bool> {
    Ok(database
        .value::<i64>(
            "SELECT 1 FROM shape WHERE meter = ?1 UNION ALL SELECT 1 FROM gap WHERE meter = ?1 LIMIT 1",
            [meter],
        )?
        .is_some())
}
