//! Stores batches in PostgreSQL, many to a transaction.

use std::collections::{BTreeMap, BTreeSet};

use tokio_postgres::{Client, Error, Transaction};

use super::{
    batch::{Batch, LONGEST_NAME, Table},
    connect::explain,
    received::Received,
};

/// Bounds a stream's row. A logger makes one hole for each batch that the broker drops, and mends it soon.
const MOST_HOLES: usize = 1000;

/// Every collector locks streams in the same order, so none waits for another in a circle.
const LOCK_STREAMS: &str = "
    INSERT INTO meterlog.streams (site, stream) SELECT * FROM unnest($1::text[], $2::text[])
    ON CONFLICT (site, stream) DO UPDATE SET heard = now() RETURNING site, stream, confirmed, beyond";
const UPDATE_STREAMS: &str = "
    UPDATE meterlog.streams SET confirmed = new.confirmed, beyond = new.beyond::bigint[]
    FROM unnest($1::text[], $2::text[], $3::bigint[], $4::text[]) AS new (site, stream, confirmed, beyond)
    WHERE (streams.site, streams.stream) = (new.site, new.stream)";
const COUNT_BAD_BATCH: &str = "
    INSERT INTO meterlog.bad_batches VALUES ($1, 1, now(), $2)
    ON CONFLICT (site) DO UPDATE SET count = bad_batches.count + 1, last_time = now(), last_error = $2 RETURNING count";

/// Each table, with its columns after `seq` as taken from the record `r`.
const TABLES: [(Table, &str, &str); 3] = [
    (
        Table::Readings,
        "readings",
        "r->>'meter', r->>'job', (r->>'time')::timestamptz, (r->>'delay_ms')::bigint, r->'values', r->'suspect'",
    ),
    (
        Table::Gaps,
        "gaps",
        "r->>'meter', r->>'job', (r->>'from')::timestamptz, (r->>'to')::timestamptz, (r->>'slots')::bigint, r->>'cause'",
    ),
    (
        Table::Events,
        "events",
        "r->>'meter', (r->>'time')::timestamptz, r->>'kind', r->>'message', r - '{seq,type,meter,time,kind,message}'::text[]",
    ),
];

/// A site and one of its streams.
type Key = (String, String);

#[derive(Default)]
pub struct Stored {
    pub streams: Vec<(Key, Received)>,
    /// Streams whose logger sends again what is stored, which cannot be confirmed for a hole in front of it.
    pub stuck: Vec<(String, (i64, i64))>,
    pub new: usize,
    pub repeated: usize,
    /// Each with its site and the reason.
    pub refused: Vec<(String, String)>,
}

/// Everything that it gives is committed.
pub async fn store(client: &mut Client, batches: &[Batch]) -> Result<Stored, Error> {
    let mut stored = Stored::default();
    match commit(client, batches, &mut stored).await {
        Err(error) if is_the_datas_fault(&error) => {}
        outcome => return outcome.map(|()| stored),
    }
    // One batch must not take the others down with it.
    for batch in batches {
        match commit(client, std::slice::from_ref(batch), &mut stored).await {
            Err(error) if is_the_datas_fault(&error) => {
                stored.refused.push((
                    batch.site.clone(),
                    format!("PostgreSQL refuses it ({})", explain(&error)),
                ));
            }
            outcome => outcome?,
        }
    }
    Ok(stored)
}

/// The classes "data exception", "integrity constraint violation" and "program limit exceeded".
fn is_the_datas_fault(error: &Error) -> bool {
    error.code().is_some_and(|state| {
        ["22", "23", "54"]
            .iter()
            .any(|class| state.code().starts_with(class))
    })
}

async fn commit(client: &mut Client, batches: &[Batch], stored: &mut Stored) -> Result<(), Error> {
    let transaction = client.transaction().await?;
    let mut streams = lock(&transaction, batches).await?;
    let mut rows = Vec::new();
    let mut stuck = Vec::new();
    let mut refused = Vec::new();
    let mut repeated = 0;
    for batch in batches {
        let Some(received) = streams.get_mut(&(batch.site.clone(), batch.stream.clone())) else {
            continue;
        };
        let mut after = received.clone();
        let new: Vec<_> = batch
            .rows
            .iter()
            .filter(|row| after.add(row.seq))
            .map(|row| (batch, row))
            .collect();
        if after.holes() > MOST_HOLES {
            refused.push((
                batch.site.clone(),
                format!("it would leave over {MOST_HOLES} holes in its stream"),
            ));
            continue;
        }
        let is_beyond = batch
            .rows
            .first()
            .is_some_and(|row| row.seq > after.confirmed());
        stuck.extend(
            after
                .first_hole()
                .filter(|_| new.is_empty() && is_beyond)
                .map(|hole| (batch.site.clone(), hole)),
        );
        repeated += batch.rows.len() - new.len();
        rows.extend(new);
        *received = after;
    }
    for (table, name, columns) in TABLES {
        let (sites, streams, records): (Vec<&str>, Vec<&str>, Vec<&str>) = rows
            .iter()
            .filter(|(_, row)| row.table == table)
            .map(|(batch, row)| {
                (
                    batch.site.as_str(),
                    batch.stream.as_str(),
                    row.json.as_str(),
                )
            })
            .collect();
        if !records.is_empty() {
            let insert = format!(
                "INSERT INTO meterlog.{name} SELECT site, stream, (r->>'seq')::bigint, {columns}
                 FROM unnest($1::text[], $2::text[], $3::text[]::jsonb[]) AS new (site, stream, r)"
            );
            transaction
                .execute(&insert, &[&sites, &streams, &records])
                .await?;
        }
    }
    update(&transaction, &streams).await?;
    transaction.commit().await?;
    stored.streams.extend(streams);
    stored.stuck.extend(stuck);
    stored.refused.extend(refused);
    stored.new += rows.len();
    stored.repeated += repeated;
    Ok(())
}

async fn lock(
    transaction: &Transaction<'_>,
    batches: &[Batch],
) -> Result<BTreeMap<Key, Received>, Error> {
    let keys: BTreeSet<(&str, &str)> = batches
        .iter()
        .map(|batch| (&*batch.site, &*batch.stream))
        .collect();
    let (sites, streams): (Vec<&str>, Vec<&str>) = keys.into_iter().unzip();
    let read = |row: tokio_postgres::Row| {
        Ok((
            (row.try_get(0)?, row.try_get(1)?),
            Received::new(row.try_get(2)?, &row.try_get::<_, Vec<i64>>(3)?),
        ))
    };
    transaction
        .query(LOCK_STREAMS, &[&sites, &streams])
        .await?
        .into_iter()
        .map(read)
        .collect()
}

async fn update(
    transaction: &Transaction<'_>,
    streams: &BTreeMap<Key, Received>,
) -> Result<(), Error> {
    // As text, since an array of arrays must be rectangular.
    let array = |seqs: Vec<i64>| {
        format!(
            "{{{}}}",
            seqs.iter()
                .map(i64::to_string)
                .collect::<Vec<_>>()
                .join(",")
        )
    };
    let (sites, names, confirmed, beyond): (Vec<&String>, Vec<&String>, Vec<i64>, Vec<String>) =
        streams
            .iter()
            .map(|((site, stream), received)| {
                (site, stream, received.confirmed(), array(received.beyond()))
            })
            .collect();
    transaction
        .execute(UPDATE_STREAMS, &[&sites, &names, &confirmed, &beyond])
        .await
        .map(drop)
}

/// Counts it, and logs a site's first, second, fourth, eighth and so on.
pub async fn report_bad_batch(client: &Client, site: &str, why: &str) -> Result<(), Error> {
    let tame = |text: &str, most| {
        text.replace(char::is_control, " ")
            .chars()
            .take(most)
            .collect::<String>()
    };
    let site = tame(site, LONGEST_NAME);
    let why = tame(why, 300);
    let count: i64 = client
        .query_one(COUNT_BAD_BATCH, &[&site, &why])
        .await?
        .try_get(0)?;
    if count.count_ones() == 1 {
        tracing::warn!(site, "bad batch number {count} was not stored: {why}");
    }
    Ok(())
}
