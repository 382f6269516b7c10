//! One set of prices laid over some quarter-hours: which of them each charge holds in, and at what price from its file.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::Date;

use crate::{
    config::billing::{Charge, Moment, Prices},
    import::PriceRow,
    model::{Span, Zone, time::QUARTER},
    tree::{Quarters, runs},
};

pub struct Timetable {
    pub moments: Vec<Moment>,
    pub bands: Vec<usize>,
    /// By the charge's place.
    pub charges: BTreeMap<usize, Schedule>,
    /// Why a file of named days could not be used.
    pub faults: Vec<String>,
}

#[derive(Default)]
pub struct Schedule {
    pub runs: Vec<Quarters>,
    /// Of each quarter-hour, for a charge that has a file.
    pub prices: Vec<Option<i64>>,
    /// The one that the file names.
    pub currency: Option<&'static str>,
    /// Why that file could not be used.
    pub fault: Option<String>,
}

impl Schedule {
    pub fn holds(&self, quarter: usize) -> bool {
        let next = self.runs.partition_point(|run| run.end <= quarter);
        self.runs
            .get(next)
            .is_some_and(|run| run.contains(&quarter))
    }

    /// None where its file has none, or it has no file.
    pub fn price(&self, quarter: usize) -> Option<i64> {
        self.prices.get(quarter).copied().flatten()
    }

    /// Its runs, cut to these quarter-hours.
    pub fn within(&self, quarters: &Quarters) -> impl Iterator<Item = Quarters> {
        let cut = |run: &Quarters| run.start.max(quarters.start)..run.end.min(quarters.end);
        self.runs.iter().map(cut).filter(|run| !run.is_empty())
    }
}

/// Each quarter-hour's mean price, if the rows cover all of it.
pub fn by_quarter(rows: &[PriceRow], span: Span) -> Vec<Option<i64>> {
    let mut rest = &rows[rows.partition_point(|row| row.span.to <= span.from)..];
    let price = |quarter: Span| {
        while rest.first().is_some_and(|row| row.span.to <= quarter.from) {
            rest = &rest[1..];
        }
        let mut covered = 0;
        let mut weighted = 0;
        for row in rest.iter().take_while(|row| row.span.from < quarter.to) {
            let Span { from, to } = row.span.within(quarter);
            covered += to - from;
            weighted += i128::from(row.price) * i128::from(to - from);
        }
        (covered == QUARTER).then_some((weighted / i128::from(QUARTER)) as i64)
    };
    span.pieces(QUARTER).map(price).collect()
}

impl Timetable {
    /// `filed` has the dates in the file of each set of named days. The prices from files are left to the caller.
    pub fn new(prices: &Prices, span: Span, zone: Zone, filed: &[Option<&BTreeSet<Date>>]) -> Self {
        let is_in_file =
            |place: usize, date| filed[place].is_some_and(|dates| dates.contains(&date));
        let moments = Vec::from_iter(
            span.pieces(QUARTER)
                .map(|it| prices.special.moment(it.from.local(zone), is_in_file)),
        );
        let bands = Vec::from_iter(moments.iter().map(|moment| prices.bands.at(*moment)));
        let both = Vec::from_iter(moments.iter().zip(&bands));
        let schedule = |(place, charge): (usize, &Charge)| {
            let holds = |(moment, band): &(&Moment, &usize)| charge.times.holds(**moment, **band);
            (
                place,
                Schedule {
                    runs: runs(&both, holds),
                    ..Schedule::default()
                },
            )
        };
        let charges = prices.charges().map(schedule).collect();
        Self {
            moments,
            bands,
            charges,
            faults: Vec::new(),
        }
    }
}
