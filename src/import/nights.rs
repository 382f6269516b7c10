//! The repeated hour in a file of intervals or of a known layout. Of two rows for one time, the earlier in the file's own
//! direction is summer time, whether the two hours follow one another or are interleaved.

use std::{
    collections::{BTreeMap, HashMap},
    hash::Hash,
};

use jiff::civil::Date;

use super::{RepeatedHour, moments::Repeated};
use crate::model::Time;

#[derive(Default)]
struct Series {
    last: Option<Time>,
    /// Steps forward, less steps back.
    forward: i64,
    /// Above 0 if most of its rows are given twice in a row.
    doubled: i64,
    /// The time of its last row, if that lay in the repeated hour.
    in_the_hour: Option<Time>,
    /// Joined downloads may hold a night more than once. Each copy has the time of the row before it.
    nights: HashMap<Date, Vec<Copy>>,
}

struct Copy {
    after: Option<Time>,
    rows: Vec<Row>,
}

#[derive(Clone, Copy)]
struct Row {
    number: u64,
    moment: Repeated,
    /// A hash of them.
    cells: u64,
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
        series.doubled += series
            .last
            .replace(time)
            .map_or(0, |last| if last == time { 2 } else { -1 });
    }

    pub fn see_repeated(&mut self, key: Key, number: u64, repeated: Repeated, cells: u64) {
        let row = Row {
            number,
            moment: repeated,
            cells,
        };
        let series = self.0.entry(key).or_default();
        let goes_on = series.in_the_hour.replace(repeated.first).is_some();
        series.forward += series
            .last
            .filter(|_| !goes_on)
            .map_or(0, |last| (repeated.first - last).signum());
        let copies = series.nights.entry(repeated.night).or_default();
        match copies.last_mut() {
            Some(copy) if goes_on || copy.after != series.last => copy.rows.push(row),
            _ => copies.push(Copy {
                after: series.last,
                rows: vec![row],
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
                hours.extend(rows.iter().map(|row| row.number).zip(settle_night(
                    &rows,
                    alone,
                    series.doubled > 0,
                )));
            }
        }
        hours
    }
}

fn settle_night(rows: &[Row], alone: RepeatedHour, is_doubled: bool) -> Vec<RepeatedHour> {
    let hour = |is_second| {
        if is_second {
            RepeatedHour::Second
        } else {
            RepeatedHour::First
        }
    };
    let turns = Vec::from_iter(
        (1..rows.len()).filter(|it| rows[*it].moment.first < rows[it - 1].moment.first),
    );
    if let [turn] = turns[..] {
        return (0..rows.len()).map(|place| hour(place >= turn)).collect();
    }
    let mut by_time = BTreeMap::<Time, Vec<Row>>::new();
    rows.iter()
        .for_each(|row| by_time.entry(row.moment.first).or_default().push(*row));
    let differs = |same: &[Row]| same.iter().any(|it| it.cells != same[0].cells);
    let settled = by_time
        .values()
        .map(|same| (differs(same), same.len() > 1 + usize::from(is_doubled)));
    let settled = BTreeMap::from_iter(by_time.keys().copied().zip(settled));
    let others_come_twice = by_time
        .iter()
        .any(|(time, same)| !same[0].moment.is_closing && settled[time] != (false, false));
    let settle = |row: &Row| {
        let same = &by_time[&row.moment.first];
        let is_last_alone = row.moment.is_closing && (others_come_twice || by_time.len() == 1);
        match settled[&row.moment.first] {
            // A row that is like the first is a copy of it.
            (true, _) => hour(row.cells != same[0].cells),
            _ if is_last_alone && (same.len() == 1 || by_time.len() > 2) => RepeatedHour::Second,
            (_, true) => hour(row.number != same[0].number),
            _ if is_last_alone => RepeatedHour::Second,
            _ if others_come_twice => RepeatedHour::First,
            _ => alone,
        }
    };
    rows.iter().map(settle).collect()
}
