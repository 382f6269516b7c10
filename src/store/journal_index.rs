//! Where one shape's rows are in the journal. The table has no index by shape, since a sweep would
//! then write a page for each meter; so whoever needs one makes it in memory.

use std::collections::HashMap;

use super::varint::{put_number, take_number};
use crate::model::{Span, Time};

const ROWS_IN_A_LIST: usize = 256;

/// The bounds of some readings of one shape, with their times as they were stamped.
#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub shape: i64,
    pub first_seq: i64,
    pub last_seq: i64,
    pub stamped: Span,
}

/// Some of one shape's rows, in order of `seq`, in a byte or two each.
#[derive(Clone, Debug)]
pub struct RowList {
    pub extent: Extent,
    pub rows: usize,
    distances: Vec<u8>,
}

impl RowList {
    pub fn new(shape: i64, seq: i64, time: Time) -> Self {
        let stamped = Span {
            from: time,
            to: time + 1,
        };
        Self {
            extent: Extent {
                shape,
                first_seq: seq,
                last_seq: seq,
                stamped,
            },
            rows: 1,
            distances: Vec::new(),
        }
    }

    pub fn push(&mut self, seq: i64, time: Time) {
        let Extent {
            last_seq, stamped, ..
        } = &mut self.extent;
        put_number(seq - *last_seq, &mut self.distances);
        *last_seq = seq;
        stamped.from = stamped.from.min(time);
        stamped.to = stamped.to.max(time + 1);
        self.rows += 1;
    }

    pub fn seqs(&self) -> impl Iterator<Item = i64> {
        let mut distances = &self.distances[..];
        std::iter::successors(Some(self.extent.first_seq), move |seq| {
            Some(seq + take_number(&mut distances)?)
        })
    }
}

/// Covers the rows after one `seq` and up to another.
pub struct JournalIndex {
    pub generation: i64,
    pub after_seq: i64,
    pub through_seq: i64,
    by_shape: HashMap<i64, Vec<RowList>>,
}

impl JournalIndex {
    pub fn empty(generation: i64, after_seq: i64) -> Self {
        Self {
            generation,
            after_seq,
            through_seq: after_seq,
            by_shape: HashMap::new(),
        }
    }

    pub fn add(&mut self, shape: i64, seq: i64, time: Time) {
        let lists = self.by_shape.entry(shape).or_default();
        match lists.last_mut().filter(|list| list.rows < ROWS_IN_A_LIST) {
            Some(list) => list.push(seq, time),
            None => lists.push(RowList::new(shape, seq, time)),
        }
    }

    pub fn of_shape(&self, shape: i64) -> &[RowList] {
        self.by_shape.get(&shape).map_or(&[], Vec::as_slice)
    }
}
