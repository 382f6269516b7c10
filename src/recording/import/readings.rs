//! Walks one meter's staged rows and its stored readings side by side.

use super::Terms;
use crate::{
    model::{Basis, Column, Exact, Reading, Result, Shape, Source, channel},
    policy::{Merge, Sifted},
    store::{
        Database, StagedRow, StagedRows, StagedSeries, Staging,
        held::{Held, Series},
        records::{Order, Readings, Selection},
    },
};

pub struct NewRows<'a> {
    database: &'a Database,
    terms: &'a Terms,
    rows: StagedRows<'a>,
    pub merge: Merge,
    stored: Readings,
    next_stored: Option<(i64, Reading)>,
    held: Held<'a>,
    is_judged: Vec<bool>,
    /// The values so far that the ledger judges, or has judged.
    pub counter_values: u64,
}

impl<'a> NewRows<'a> {
    pub fn open(
        database: &'a Database,
        terms: &'a Terms,
        staging: &'a Staging,
        meter: &'a str,
        series: &StagedSeries,
    ) -> Result<Self> {
        let column = |(channel, finest_place): &(String, i32)| Column {
            count: Exact::new(1, *finest_place).filter(|_| channel::is_counter(channel)),
            ..Column::plain(channel)
        };
        let shape = Shape {
            meter: meter.to_owned(),
            job: "import".to_owned(),
            source: Source::Imported,
            basis: Basis::default(),
            columns: series.channels.iter().map(column).collect(),
        };
        let channels = Vec::from_iter(series.channels.iter().map(|(name, _)| name.clone()));
        let mut stored = Readings::new(Selection::new(Some(meter), series.span), Order::Time);
        Ok(Self {
            database,
            terms,
            rows: staging.rows_of(series),
            merge: Merge::new(shape, terms.on_conflict),
            next_stored: stored.next(database)?,
            stored,
            is_judged: channels
                .iter()
                .map(|name| channel::is_judged(name))
                .collect(),
            held: Held::new(database, terms.holds_for, meter, Series::Readings(channels)),
            counter_values: 0,
        })
    }

    /// None after the last row.
    pub fn sift_next(&mut self) -> Result<Option<Sifted>> {
        let Some(StagedRow { time, row, cells }) = self.rows.read()? else {
            return self.held.flush().map(|()| None);
        };
        while let Some((seq, reading)) = self
            .next_stored
            .take_if(|(_, reading)| reading.time <= time)
        {
            self.merge.see_stored(&reading, self.terms.may_replace(seq));
            self.next_stored = self.stored.next(self.database)?;
        }
        let judged = cells
            .iter()
            .zip(&self.is_judged)
            .filter(|(cell, is_judged)| **is_judged && cell.raw().is_some());
        self.counter_values += judged.count() as u64;
        let sifted = self.merge.sift(time, row, cells)?;
        if !sifted.held.is_empty() {
            self.held.add(time, &sifted.held)?;
        }
        Ok(Some(sifted))
    }
}
