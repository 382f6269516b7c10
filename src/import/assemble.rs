//! Makes intervals of a file's rows, in whatever order they came: sorts them, drops those given twice, finds their
//! lengths, turns power into energy, and adds up the registers of one counter.

use std::collections::{BTreeMap, VecDeque};

use super::{
    Settings, Stamps, in_row,
    lengths::{STEPS_AROUND, Steps},
};
use crate::{
    ledger::{Interval, Quality, Usage},
    model::{
        Exact, Failure, Named, Result, Span, Time, Zone,
        time::{DAY, HOUR},
    },
    policy::{CONFLICT_ADVICE, OnConflict},
    store::{StagedRows, Staging, records::intervals::LONGEST_INTERVAL},
};

const MOST_REGISTERS: usize = 64;
/// Amounts are worked out to twelve places, so that rounding them to six loses nothing of their total.
const PLACES: i32 = 12;
const PER_MILLIONTH: i128 = 1_000_000;
const LARGEST_AMOUNT: i64 = 1_000_000_000;

/// What one row says of one register.
#[derive(Clone, Copy, Debug)]
pub struct Given {
    pub row: u64,
    /// Its start if it has a `length`, and else the end that the file stamps.
    pub time: Time,
    pub length: Option<i64>,
    /// None for a hole, which still shows how long its neighbours are.
    pub amount: Option<Exact>,
    /// `missing` says that the register's share of the total is unknown.
    pub quality: Quality,
    /// The amount is for each hour.
    pub is_power: bool,
}

/// The meter, the counter, and the register that is a part of it.
pub type Register<'a> = (&'a str, &'a str, &'a str);

pub struct Assembler<'a> {
    settings: &'a Settings,
    rows: Staging,
    /// By meter and counter: each register's name, and that of its series in `rows`.
    registers: BTreeMap<String, BTreeMap<String, Vec<(String, String)>>>,
    series: usize,
    pub stamps: Stamps,
    pub stated_length: Option<i64>,
    pub zone: Zone,
}

#[derive(Default)]
pub struct Assembled {
    pub span: Option<Span>,
    pub values: u64,
    /// Values that an earlier row gave too, and those among them that differ from it.
    pub repeats: u64,
    pub conflicts: u64,
}

impl<'a> Assembler<'a> {
    pub fn new(settings: &'a Settings) -> Result<Self> {
        Ok(Self {
            settings,
            rows: Staging::new()?,
            registers: BTreeMap::new(),
            series: 0,
            stamps: Stamps::Start,
            stated_length: None,
            zone: Zone::UTC,
        })
    }

    pub fn add(&mut self, (meter, channel, register): Register<'_>, given: Given) -> Result<()> {
        let Some(given) = self
            .checked(channel, given)
            .map_err(|why| in_row(given.row, why))?
        else {
            return Ok(());
        };
        let marks = [
            given.length.unwrap_or(0),
            given.quality as i64,
            given.is_power.into(),
        ]
        .map(Exact::from);
        let values = [
            ("length", marks[0]),
            ("quality", marks[1]),
            ("is_power", marks[2]),
            ("amount", given.amount.unwrap_or_default()),
        ];
        let values = &values[..3 + usize::from(given.amount.is_some())];
        let known = self.registers.get(meter).and_then(|it| it.get(channel));
        if let Some((_, series)) = known
            .into_iter()
            .flatten()
            .find(|(name, _)| name == register)
        {
            return self.rows.add(given.row, series, given.time, values);
        }
        let known = self
            .registers
            .entry(meter.to_owned())
            .or_default()
            .entry(channel.to_owned())
            .or_default();
        if known.len() >= MOST_REGISTERS {
            return Err(in_row(
                given.row,
                "it names a 65th register of one counter; check the file's columns",
            ));
        }
        self.series += 1;
        known.push((register.to_owned(), self.series.to_string()));
        self.rows
            .add(given.row, &self.series.to_string(), given.time, values)
    }

    /// None for a row that has no value, and no time that could have one.
    fn checked(&self, channel: &str, given: Given) -> Result<Option<Given>, String> {
        let amount = given.amount.filter(|_| given.quality != Quality::Missing);
        if let Some(why) = self.settings.objection_to(given.time) {
            return amount.map_or(Ok(None), |_| Err(format!("its time {why}")));
        } else if given
            .length
            .is_some_and(|it| !(1..=LONGEST_INTERVAL).contains(&it))
        {
            return Err("it must end after its start, and within 400 days; correct it".to_owned());
        }
        match amount {
            Some(amount) if amount.is_negative() => Err(format!(
                "{channel} is {amount}, and no use is negative; if negative values are export, give the column as `HEADER=net` with --column"
            )),
            Some(amount) if amount > Exact::from(LARGEST_AMOUNT) => Err(format!(
                "{channel} is above 1e9; correct it, or empty the cell"
            )),
            _ => Ok(Some(given)),
        }
    }

    pub fn finish(mut self, out: &mut Staging) -> Result<Assembled> {
        self.rows.finish()?;
        let mut assembled = Assembled::default();
        let staged = BTreeMap::from_iter(
            self.rows
                .meters()
                .filter_map(|(name, it)| Some((name, it.readings.as_ref()?))),
        );
        for (meter, counters) in &self.registers {
            for (channel, registers) in counters {
                let open = |(_, series): &(String, String)| {
                    Some(Parts::new(&self, self.rows.rows_of(staged.get(&**series)?)))
                };
                let mut registers = Vec::from_iter(registers.iter().filter_map(open));
                let mut store = |row, interval: Interval| {
                    assembled.span = Some(
                        assembled
                            .span
                            .map_or(interval.span, |it| it.joined(interval.span)),
                    );
                    out.add_interval(row, meter, channel, interval)
                };
                add_up(&mut registers, &mut store)?;
                for register in registers {
                    assembled.values += register.values;
                    assembled.repeats += register.repeats;
                    assembled.conflicts += register.conflicts;
                }
            }
        }
        Ok(assembled)
    }
}

/// One register's amount in some time.
#[derive(Clone, Copy)]
struct Part {
    row: u64,
    span: Span,
    amount: i128,
    quality: Quality,
}

/// One register's parts, in order of time and without overlaps.
struct Parts<'a> {
    assembler: &'a Assembler<'a>,
    rows: StagedRows<'a>,
    /// Rows of different times around the one at `place`.
    window: VecDeque<Given>,
    place: usize,
    waiting: Option<Part>,
    values: u64,
    repeats: u64,
    conflicts: u64,
}

impl<'a> Parts<'a> {
    fn new(assembler: &'a Assembler<'a>, rows: StagedRows<'a>) -> Self {
        Self {
            assembler,
            rows,
            window: VecDeque::new(),
            place: 0,
            waiting: None,
            values: 0,
            repeats: 0,
            conflicts: 0,
        }
    }

    /// Of two rows that say different things of one time: whether the first stands.
    fn first_stands(&mut self, first: u64, second: u64, time: Time) -> Result<bool> {
        self.conflicts += 1;
        match self.assembler.settings.on_conflict {
            OnConflict::Keep => Ok(first <= second),
            OnConflict::Replace => Ok(first > second),
            OnConflict::Refuse => Err(in_row(
                first.max(second),
                format!(
                    "it differs from row {}, which also has a value for {time}. Check --timezone, and that the rows are of one \
                     meter (--column HEADER=meter tells several apart). Then {CONFLICT_ADVICE}",
                    first.min(second)
                ),
            )),
        }
    }

    fn read_row(&mut self) -> Result<Option<Given>> {
        Ok(self.rows.read()?.map(|staged| {
            let cell = |place: usize| staged.cells.get(place).and_then(|cell| cell.raw());
            let mark = |place| cell(place).and_then(|it| it.in_units_of(0)).unwrap_or(0);
            Given {
                row: staged.row,
                time: staged.time,
                length: Some(mark(0)).filter(|length| *length > 0),
                quality: Quality::ALL
                    .get(mark(1) as usize)
                    .copied()
                    .unwrap_or(Quality::Missing),
                is_power: mark(2) == 1,
                amount: cell(3),
            }
        }))
    }

    fn fill_window(&mut self) -> Result<()> {
        // The last one is beyond the steps that count, since another row of its time may follow.
        while self.window.len() <= self.place + STEPS_AROUND + 2
            && let Some(new) = self.read_row()?
        {
            let says = |it: &Given| {
                it.amount
                    .filter(|_| it.quality != Quality::Missing)
                    .map(|amount| (amount, it.length, it.is_power))
            };
            self.values += u64::from(says(&new).is_some());
            let Some(earlier) = self.window.pop_back_if(|it| it.time == new.time) else {
                self.window.push_back(new);
                continue;
            };
            let earlier_stands = match says(&earlier).zip(says(&new)) {
                None => says(&new).is_none(),
                Some((first, second)) => {
                    self.repeats += 1;
                    match first == second {
                        true => earlier.quality <= new.quality,
                        false => self.first_stands(earlier.row, new.row, new.time)?,
                    }
                }
            };
            self.window
                .push_back(if earlier_stands { earlier } else { new });
        }
        Ok(())
    }

    fn span_of(&self, given: Given) -> Result<Span> {
        let Assembler {
            stamps,
            stated_length,
            zone,
            ..
        } = *self.assembler;
        if let Some(length) = given.length {
            return Ok(Span {
                from: given.time,
                to: given.time + length,
            });
        }
        let step = |later: usize| self.window[later].time - self.window[later - 1].time;
        let before = Vec::from_iter((1..=self.place).rev().map(step));
        let after = Vec::from_iter(
            (self.place + 1..self.window.len())
                .take(STEPS_AROUND + 1)
                .map(step),
        );
        let (across, behind) = match stamps {
            Stamps::Start => (&after, &before),
            Stamps::End => (&before, &after),
        };
        let span = Steps { across, behind }.span(given.time, stamps, stated_length, zone);
        span.filter(|span| (1..=LONGEST_INTERVAL).contains(&(span.to - span.from)) && span.from >= Time::EARLIEST - DAY)
            .ok_or_else(|| in_row(given.row, "no row near it shows how long it is; add a column with its end, and give that as `HEADER=end` with --column"))
    }

    fn next_given(&mut self) -> Result<Option<Part>> {
        loop {
            self.fill_window()?;
            let Some(&given) = self.window.get(self.place) else {
                return Ok(None);
            };
            let span = given.amount.map(|_| self.span_of(given)).transpose()?;
            match self.place > STEPS_AROUND {
                true => drop(self.window.pop_front()),
                false => self.place += 1,
            }
            if let Some((amount, span)) = given.amount.zip(span) {
                let seconds = if given.is_power {
                    span.to - span.from
                } else {
                    HOUR
                };
                return Ok(Some(Part {
                    row: given.row,
                    span,
                    amount: finely(amount) * i128::from(seconds) / i128::from(HOUR),
                    quality: given.quality,
                }));
            }
        }
    }

    fn next(&mut self) -> Result<Option<Part>> {
        while let Some(new) = self.next_given()? {
            let Some(mut earlier) = self.waiting.replace(new) else {
                continue;
            };
            // Some files call every day 24 hours long.
            let are_days = [earlier, new]
                .iter()
                .all(|it| it.span.to - it.span.from == DAY);
            if are_days && (new.span.from - earlier.span.to).abs() == HOUR {
                earlier.span.to = new.span.from;
            }
            if earlier.span.to <= new.span.from {
                return Ok(Some(earlier));
            } else if earlier.quality != Quality::Missing
                && (new.quality == Quality::Missing
                    || self.first_stands(earlier.row, new.row, new.span.from)?)
            {
                self.waiting = Some(earlier);
            }
        }
        Ok(self.waiting.take())
    }
}

fn finely(amount: Exact) -> i128 {
    let units = i128::from(amount.units());
    let shift = amount.exponent() + PLACES;
    let factor = 10i128.checked_pow(shift.unsigned_abs());
    factor.map_or(0, |factor| {
        if shift >= 0 {
            units * factor
        } else {
            units / factor
        }
    })
}

/// Where one register has half-hours and another quarter-hours, the half-hours are split, and so estimated.
fn add_up(
    registers: &mut [Parts<'_>],
    store: &mut dyn FnMut(u64, Interval) -> Result<()>,
) -> Result<()> {
    let mut fronts = registers
        .iter_mut()
        .map(Parts::next)
        .collect::<Result<Vec<_>>>()?;
    let mut left_over = 0;
    while let Some(first) = fronts
        .iter()
        .flatten()
        .min_by_key(|part| part.span.from)
        .copied()
    {
        let from = first.span.from;
        let edges = fronts
            .iter()
            .flatten()
            .flat_map(|part| [part.span.from, part.span.to]);
        let to = edges
            .filter(|edge| *edge > from)
            .min()
            .unwrap_or(first.span.to);
        let mut amount = left_over;
        let mut quality = first.quality;
        for (front, register) in fronts.iter_mut().zip(&mut *registers) {
            let Some(part) = front.as_mut().filter(|part| part.span.from == from) else {
                continue;
            };
            let share = part.amount * i128::from(to - from) / i128::from(part.span.to - from);
            if part.span.to > to && part.amount > 0 {
                part.quality = part.quality.max(Quality::Estimated);
            }
            amount += share;
            quality = quality.and(part.quality);
            part.amount -= share;
            part.span.from = to;
            if part.span.is_empty() {
                *front = register.next()?;
            }
        }
        if quality != Quality::Missing {
            let energy = (amount + PER_MILLIONTH / 2) / PER_MILLIONTH;
            left_over = amount - energy * PER_MILLIONTH;
            let energy = energy.try_into().map_err(|_| {
                Failure::input(format!(
                    "row {}: its amount is too large; correct it",
                    first.row
                ))
            })?;
            store(
                first.row,
                Interval {
                    span: Span { from, to },
                    usage: Usage { energy, quality },
                },
            )?;
        }
    }
    Ok(())
}
