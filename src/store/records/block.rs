//! Readings of one shape as compressed columns, without loss.
//!
//! A block is a format byte, streams of integers, and a CRC-32. The streams are `seq`, time and delay,
//! then for each channel its states, exponents and digits.

use crate::{
    model::{Cell, Exact, Failure, Result, Time},
    store::varint::{put_number, take_number},
};

const FORMAT: u8 = 1;
pub static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI);
/// Bounds the memory that an open block takes.
pub const MOST_READINGS: usize = 2048;

const ABSENT: i64 = 0;
const VALUE: i64 = 1;
const SUSPECT: i64 = 2;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Block {
    pub seqs: Vec<i64>,
    pub times: Vec<Time>,
    pub delays: Vec<u32>,
    pub columns: Vec<Vec<Cell>>,
}

impl Block {
    pub fn push(&mut self, seq: i64, time: Time, delay_ms: u32, cells: &[Cell]) {
        self.seqs.push(seq);
        self.times.push(time);
        self.delays.push(delay_ms);
        self.columns.resize_with(cells.len(), Vec::new);
        self.columns
            .iter_mut()
            .zip(cells)
            .for_each(|(column, cell)| column.push(*cell));
    }

    pub fn cells(&self, row: usize) -> impl Iterator<Item = Cell> {
        self.columns
            .iter()
            .map(move |column| column.get(row).copied().unwrap_or(Cell::Absent))
    }

    pub(super) fn encode(&self) -> Result<Vec<u8>> {
        let mut out = vec![FORMAT];
        put_number(self.seqs.len() as i64, &mut out);
        put_stream(self.seqs.iter().copied(), &mut out)?;
        put_stream(self.times.iter().map(|time| time.0), &mut out)?;
        put_stream(self.delays.iter().map(|delay| i64::from(*delay)), &mut out)?;
        for column in &self.columns {
            let values = || column.iter().filter_map(|cell| cell.raw());
            let state = |cell: &Cell| match cell {
                Cell::Absent => ABSENT,
                Cell::Value(_) => VALUE,
                Cell::Suspect(_) => SUSPECT,
            };
            put_stream(column.iter().map(state), &mut out)?;
            // On one exponent, neighbouring values differ little; where that overflows, each keeps its own.
            let finest = values()
                .filter(|value| !value.is_zero())
                .map(Exact::exponent)
                .min()
                .unwrap_or(0);
            let shared = values().all(|value| value.in_units_of(finest).is_some());
            let exponent = |value: Exact| if shared { finest } else { value.exponent() };
            put_stream(values().map(|value| exponent(value).into()), &mut out)?;
            put_stream(
                values().filter_map(|value| value.in_units_of(exponent(value))),
                &mut out,
            )?;
        }
        out.extend(CRC.checksum(&out).to_le_bytes());
        Ok(out)
    }

    /// `wanted` has a flag for each column; the others are left empty, which is quicker.
    pub(in crate::store) fn decode(
        bytes: &[u8],
        wanted: impl Iterator<Item = bool>,
    ) -> Result<Self> {
        let read = || {
            let mut rest = checked(bytes)?;
            let count = usize::try_from(take_number(&mut rest)?)
                .ok()
                .filter(|count| *count <= MOST_READINGS)?;
            let seqs = Stream::take(&mut rest)?.numbers(count)?;
            let times = Stream::take(&mut rest)?
                .numbers(count)?
                .into_iter()
                .map(Time)
                .collect();
            let delays = Stream::take(&mut rest)?
                .numbers(count)?
                .into_iter()
                .map(|delay| delay.try_into().ok())
                .collect::<Option<_>>()?;
            let columns = wanted.map(|wanted| {
                let streams = [
                    Stream::take(&mut rest)?,
                    Stream::take(&mut rest)?,
                    Stream::take(&mut rest)?,
                ];
                if wanted {
                    column(streams, count)
                } else {
                    Some(Vec::new())
                }
            });
            let columns = columns.collect::<Option<_>>()?;
            rest.is_empty().then_some(Self {
                seqs,
                times,
                delays,
                columns,
            })
        };
        read().ok_or_else(|| Failure::damage("a block of sealed readings fails its check"))
    }
}

/// What lies between the format byte and the CRC, if both are right.
pub(super) fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (body, crc) = bytes.split_last_chunk::<4>()?;
    body.strip_prefix(&[FORMAT])
        .filter(|_| CRC.checksum(body).to_le_bytes() == *crc)
}

fn column([states, exponents, digits]: [Stream<'_>; 3], count: usize) -> Option<Vec<Cell>> {
    let states = states.numbers(count)?;
    let present = states.iter().filter(|state| **state != ABSENT).count();
    let mut values = digits
        .numbers(present)?
        .into_iter()
        .zip(exponents.numbers(present)?)
        .map(|(units, exponent)| Exact::new(units, exponent.try_into().ok()?));
    let cell = |state| match state {
        ABSENT => Some(Cell::Absent),
        VALUE => values.next()?.map(Cell::Value),
        SUSPECT => values.next()?.map(Cell::Suspect),
        _ => None,
    };
    states.into_iter().map(cell).collect()
}

/// Stored as a length and that many bytes of pco, or as length 0 and the one number that repeats.
enum Stream<'a> {
    Constant(i64),
    Compressed(&'a [u8]),
}

fn put_stream(numbers: impl Iterator<Item = i64>, out: &mut Vec<u8>) -> Result<()> {
    let numbers: Vec<i64> = numbers.collect();
    if numbers.windows(2).all(|pair| pair[0] == pair[1]) {
        put_number(0, out);
        put_number(numbers.first().copied().unwrap_or(0), out);
    } else {
        let packed = pco::standalone::simple_compress(&numbers, &pco::ChunkConfig::default())
            .map_err(|error| Failure::runtime(format!("cannot compress readings: {error}")))?;
        put_number(packed.len() as i64, out);
        out.extend(packed);
    }
    Ok(())
}

impl<'a> Stream<'a> {
    fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        match usize::try_from(take_number(bytes)?).ok()? {
            0 => take_number(bytes).map(Self::Constant),
            length => bytes.split_off(..length).map(Self::Compressed),
        }
    }

    fn numbers(self, count: usize) -> Option<Vec<i64>> {
        match self {
            Self::Constant(number) => Some(vec![number; count]),
            Self::Compressed(packed) => {
                let mut numbers = vec![0; count];
                let progress =
                    pco::standalone::simple_decompress_into(packed, &mut numbers).ok()?;
                (progress.n_processed == count).then_some(numbers)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{store::records::cells, testing::seeded};

    fn cell() -> impl Strategy<Value = Cell> {
        let value = prop_oneof![(0..5000i64, -3..1), (-i64::MAX..i64::MAX, -40..40)]
            .prop_map(|(units, exponent)| Exact::new(units, exponent).unwrap());
        prop_oneof![
            Just(Cell::Absent),
            value.clone().prop_map(Cell::Value),
            value.prop_map(Cell::Suspect)
        ]
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn both_forms_lose_nothing_and_damage_shows(rows in prop::collection::vec((any::<i64>(), any::<u32>(), [cell(), cell()]), 1..40), flip: usize) {
            let mut block = Block::default();
            for (seq, delay, row) in &rows {
                block.push(*seq, Time(*seq / 2), *delay, row);
                let mut bytes = Vec::new();
                cells::put(*row, &mut bytes);
                prop_assert_eq!(cells::take(&bytes, 2), Some(row.to_vec()));
            }
            let mut bytes = block.encode().unwrap();
            prop_assert_eq!(Block::decode(&bytes, [true; 2].into_iter()).unwrap(), block);
            let at = flip % bytes.len();
            bytes[at] ^= 4;
            prop_assert!(Block::decode(&bytes, [true; 2].into_iter()).is_err());
        }
    }
}
