//! Which records of a stream have been stored.

use std::collections::BTreeMap;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Received {
    /// The first and last `seq` of each run. The first run starts at 0, which no record has.
    runs: BTreeMap<i64, i64>,
}

impl Received {
    pub fn new(confirmed: i64, beyond: &[i64]) -> Self {
        let later = beyond
            .as_chunks()
            .0
            .iter()
            .map(|&[first, last]| (first, last));
        Self {
            runs: [(0, confirmed)].into_iter().chain(later).collect(),
        }
    }

    /// Everything up to this is there.
    pub fn confirmed(&self) -> i64 {
        self.runs.get(&0).copied().unwrap_or(0)
    }

    pub fn beyond(&self) -> Vec<i64> {
        self.runs
            .range(1..)
            .flat_map(|(&first, &last)| [first, last])
            .collect()
    }

    pub fn holes(&self) -> usize {
        self.runs.len() - 1
    }

    /// The first and last `seq` that are missing in front of later records.
    pub fn first_hole(&self) -> Option<(i64, i64)> {
        self.runs
            .range(1..)
            .next()
            .map(|(next, _)| (self.confirmed() + 1, next - 1))
    }

    /// Says whether it is new.
    pub fn add(&mut self, seq: i64) -> bool {
        let Some((&first, &last)) = self
            .runs
            .range(..=seq)
            .next_back()
            .filter(|(_, last)| **last < seq)
        else {
            return false;
        };
        let end = seq
            .checked_add(1)
            .and_then(|next| self.runs.remove(&next))
            .unwrap_or(seq);
        self.runs
            .insert(if last + 1 == seq { first } else { seq }, end);
        true
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn in_any_order_each_record_is_new_once_and_no_hole_is_confirmed() {
        let mut chance = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let mut received = Received::new(0, &[]);
            let mut truth = BTreeSet::new();
            for _ in 0..80 {
                let seq = chance.i64(1..30);
                assert_eq!(received.add(seq), truth.insert(seq));
                assert_eq!(
                    received.confirmed(),
                    (1..).take_while(|seq| truth.contains(seq)).count() as i64
                );
                assert_eq!(
                    received,
                    Received::new(received.confirmed(), &received.beyond())
                );
            }
        }
    }
}
