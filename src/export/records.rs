//! Readings, gaps and events. As JSON they are the very records that go over MQTT.

use std::collections::{BTreeSet, HashMap};

use super::{Field, Format, JsonList, Sheet, Style, destination::Out};
use crate::{
    config::Config,
    model::{Body, Result, Span, channel},
    store::{
        Database,
        records::{Order, Readings, Selection, gaps_events},
    },
};

/// Which records a user asks for.
#[derive(Clone, Debug)]
pub struct Query {
    pub meter: Option<String>,
    pub span: Span,
}

impl Query {
    /// A meter that has left the configuration keeps its history.
    pub fn check(&self, config: &Config, database: &Database) -> Result<()> {
        match &self.meter {
            Some(meter) if !gaps_events::knows_meter(database, meter)? => {
                config.meter(meter).map(drop)
            }
            _ => Ok(()),
        }
    }
}

pub fn readings(database: &Database, query: &Query, style: Style, out: Out<'_>) -> Result<()> {
    let selection = Selection {
        through_seq: database.head()?,
        ..Selection::new(query.meter.as_deref(), query.span)
    };
    let mut readings = Readings::new(selection, Order::Time);
    let shapes = readings.shapes(database)?;
    let mut each = |visit: &mut gaps_events::Visitor<'_>| {
        while let Some((seq, reading)) = readings.next(database)? {
            // Retention may have taken all its values.
            if !reading.is_empty() {
                visit(Some(seq), &Body::Reading(reading))?;
            }
        }
        Ok(())
    };
    let channels: BTreeSet<&str> = shapes
        .iter()
        .flat_map(|(_, shape)| &shape.columns)
        .map(|column| column.channel.as_str())
        .collect();
    let mut channels = Vec::from_iter(channels);
    channels.sort_by_cached_key(|name| channel::display_order(name));
    let columns = [&["time", "meter", "job"], &channels[..]].concat();
    let places: HashMap<&str, usize> = columns.iter().copied().zip(0..).skip(3).collect();
    list("Readings", &columns, style, out, &mut each, |_, body| {
        let Body::Reading(reading) = body else {
            return Vec::new();
        };
        let mut row = vec![
            Field::Utc(reading.time),
            Field::text(reading.meter()),
            Field::text(&reading.shape.job),
        ];
        row.resize(columns.len(), Field::Empty);
        for (place, value) in reading
            .values()
            .filter_map(|(channel, value)| Some((*places.get(channel)?, value)))
        {
            row[place] = Field::Number(value);
        }
        row
    })
}

pub fn gaps(database: &Database, query: &Query, style: Style, out: Out<'_>) -> Result<()> {
    let mut each = |visit: &mut gaps_events::Visitor<'_>| {
        gaps_events::gaps(database, query.meter.as_deref(), query.span, visit)
    };
    list(
        "Gaps",
        &[
            "seq", "meter", "job", "from", "to", "slots", "cause", "open",
        ],
        style,
        out,
        &mut each,
        |seq, body| {
            let Body::Gap(gap) = body else {
                return Vec::new();
            };
            let names = [
                Field::maybe(seq, Field::count),
                Field::text(&gap.meter),
                Field::text(&gap.job),
            ];
            names
                .into_iter()
                .chain([
                    Field::Utc(gap.from),
                    Field::Utc(gap.to),
                    Field::count(gap.slots),
                    Field::text(gap.cause),
                    Field::Flag(seq.is_none()),
                ])
                .collect()
        },
    )
}

pub fn events(database: &Database, query: &Query, style: Style, out: Out<'_>) -> Result<()> {
    let mut each = |visit: &mut gaps_events::Visitor<'_>| {
        gaps_events::events(database, query.meter.as_deref(), query.span, visit)
    };
    list(
        "Events",
        &["seq", "time", "meter", "kind", "message"],
        style,
        out,
        &mut each,
        |seq, body| {
            let Body::Event(event) = body else {
                return Vec::new();
            };
            vec![
                Field::maybe(seq, Field::count),
                Field::Utc(event.time),
                Field::maybe(event.meter.as_ref(), Field::text),
                Field::text(event.kind),
                Field::text(&event.message),
            ]
        },
    )
}

fn list(
    title: &str,
    columns: &[&str],
    style: Style,
    out: Out<'_>,
    each: &mut dyn FnMut(&mut gaps_events::Visitor<'_>) -> Result<()>,
    row: impl Fn(Option<i64>, &Body) -> Vec<Field>,
) -> Result<()> {
    if style.format == Format::Json {
        let mut list = JsonList::new(out);
        each(&mut |seq, body| list.push(|json| body.write_json(seq, json)))?;
        return list.finish();
    }
    let mut sheet = Sheet::new(title, columns, style, out)?;
    each(&mut |seq, body| sheet.row(&row(seq, body)))?;
    sheet.finish()
}
