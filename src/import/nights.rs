//! The repeated hour in a file of intervals or of a known layout. Of two rows for one time, the earlier in the file's own
//! direction is summer time, whether the two hours follow one another or are interleaved.

use std::{collections::HashMap, hash::Hash};

use jiff::civil::Date;

use super::{RepeatedHour, moments::Repeated};
use crate::model::Time;

#[derive(Default)]
struct Series {
    last: Option<Time>,
    /// Steps forward, less steps back.
    forward: i64,
    /// The time of its last row, if that lay in the repeated hour.
    in_the_hour: Option<Time>,
    /// Joined downloads may hold a night more than once. Each copy has the time of the row before it.
    nights: HashMap<Date, Vec<Copy>>,
}

struct Copy {
    after: Option<Time>,
    rows: Vec<(u64, Repeated)>,
}

pub struct Nights<Key>(HashMap<Key, Series>);

impl<Key: Hash + Eq> Nights<Key> {
    pub fn new() -> Self {
        Self(HashMap::new())
    }

    pub fn see_certain(&mut self, key: Key, time: Time) {
        let series = self.0.entry(key).or_default();
        let before = series.in_the_hour.take().or(series.last);
        series.forward += before.map_or(0, |before| (time - before).signum());
        series.last = Some(time);
    }

    pub fn see_repeated(&mut self, key: Key, row: u64, repeated: Repeated) {
        let series = self.0.entry(key).or_default();
        let goes_on = series.in_the_hour.replace(repeated.first).is_some();
        series.forward += series
            .last
            .filter(|_| !goes_on)
            .map_or(0, |last| (repeated.first - last).signum());
        let copies = series.nights.entry(repeated.night).or_default();
        match copies.last_mut() {
            Some(copy) if goes_on || copy.after != series.last => copy.rows.push((row, repeated)),
            _ => copies.push(Copy {
                after: series.last,
                rows: vec![(row, repeated)],
            }),
        }
    }

    /// Each row's hour. `alone` is that of an hour which comes only once.
    pub fn settle(self, alone: RepeatedHour) -> HashMap<u64, RepeatedHour> {
        let mut hours = HashMap::new();
        let of_file: i64 = self.0.values().map(|series| series.forward).sum();
        for series in self.0.into_values() {
            for Copy { mut rows, .. } in series.nights.into_values().flatten() {
                if (series.forward, of_file) < (0, 0) {
                    rows.reverse();
                }
                hours.extend(
                    rows.iter()
                        .map(|(row, _)| *row)
                        .zip(settle_night(&rows, alone)),
                );
            }
        }
        hours
    }
}

fn settle_night(rows: &[(u64, Repeated)], alone: RepeatedHour) -> Vec<RepeatedHour> {
    let hour = |is_second| {
        if is_second {
            RepeatedHour::Second
        } else {
            RepeatedHour::First
        }
    };
    let turns =
        Vec::from_iter((1..rows.len()).filter(|it| rows[*it].1.first < rows[it - 1].1.first));
    if let [turn] = turns[..] {
        return (0..rows.len()).map(|place| hour(place >= turn)).collect();
    }
    let mut counts = HashMap::<Time, usize>::new();
    rows.iter()
        .for_each(|(_, it)| *counts.entry(it.first).or_default() += 1);
    let comes_twice = counts.len() < rows.len();
    let mut seen = HashMap::<Time, usize>::new();
    let settle = |(_, it): &(u64, Repeated)| {
        let before = seen.entry(it.first).or_default();
        *before += 1;
        match counts[&it.first] {
            1 if it.is_closing && (comes_twice || rows.len() == 1) => RepeatedHour::Second,
            1 if !comes_twice => alone,
            _ => hour(before.is_multiple_of(2)),
        }
    };
    rows.iter().map(settle).collect()
}
